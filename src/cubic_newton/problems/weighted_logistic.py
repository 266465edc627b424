"""Logistic regression with row weights and an unpenalised intercept, as scikit-learn poses it."""

import math

import numpy as np

from cubic_newton.arrays import Indices, Vector
from cubic_newton.linalg.matrix import Matrix
from cubic_newton.problems.base import Point
from cubic_newton.problems.logistic import LogisticPoint, SignedLogisticProblem


class WeightedLogisticProblem(SignedLogisticProblem):
    """`weights` sum to 1."""

    def __init__(self, matrix: Matrix, signs: Vector, weights: Vector, l2: float) -> None:
        super().__init__(matrix, signs, l2)
        self.weights = weights


class InterceptLogisticProblem(WeightedLogisticProblem):
    """The last column of `matrix` is all ones, and its coefficient has no penalty."""

    def __init__(self, matrix: Matrix, signs: Vector, weights: Vector, l2: float) -> None:
        super().__init__(matrix, signs, weights, l2)
        self.penalty = np.append(np.full(self.dim - 1, l2), 0.0)
        self.strong_convexity = 0.0

    @property
    def has_certificate(self) -> bool:
        return self.l2 > 0

    def gap_bound(self, point: Point, wanted: float = math.inf) -> float:
        """A duality gap, since ‖∇f‖²/(2λ) is no bound along the intercept.

        The dual point p = σ(−z) is feasible only where the intercept's slope vanishes. Scaling p
        by 1 − ε on the class that pulls harder makes it so, and adds a relative entropy to the gap.
        """
        assert isinstance(point, LogisticPoint)
        gradient, slopes = point.gradient, point.derivatives[0]
        if gradient[:-1] @ gradient[:-1] > 100 * 2 * self.l2 * wanted:
            return math.inf  # Not worth the pass below.
        entropy = 0.0
        if gradient[-1] != 0:
            harder = slopes * np.sign(gradient[-1]) > 0
            pull = slopes * harder
            epsilon = float(gradient[-1] / pull.sum())
            if not 0 < epsilon < 1:
                return math.inf
            gradient = gradient - epsilon * self.matrix.rmatvec(pull)
            entropy = self._relative_entropy(point, np.flatnonzero(harder), epsilon)
        return entropy + float(gradient[:-1] @ gradient[:-1]) / (2 * self.l2)

    def _relative_entropy(self, point: LogisticPoint, rows: Indices, epsilon: float) -> float:
        """The weighted sum of KL((1 − ε)p ‖ p); p/(1 − p) is e^(−z)."""
        margins = self.signs[rows] * point.scores[rows]
        scaled = (1 - epsilon) * np.abs(point.derivatives[0][rows])
        log_ratios = np.logaddexp(0.0, math.log(epsilon) - margins)
        entropy = scaled.sum() * math.log1p(-epsilon) + (self.weights[rows] - scaled) @ log_ratios
        return max(float(entropy), 0.0)
