"""What the logistic and the softmax loss share: scores Xx, row weights, and an L2 penalty."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from cubic_newton.arrays import Indices, Vector, check_number
from cubic_newton.linalg.convert import as_matrix, with_ones_column
from cubic_newton.linalg.counted import MULTIPLICATIONS_PER_SCORE, CountedMatrix
from cubic_newton.linalg.matrix import Matrix
from cubic_newton.linalg.spectrum import spectral_norm
from cubic_newton.problems.base import Point, Problem
from cubic_newton.subproblem.model import Operator
from cubic_newton.work import spend, tally

# L and γ are bounds, so a few more digits would change no step.
EIGENVALUE_TOL = 1e-6
# The intercept's correction hardly ever lowers the bound by this factor, and it takes half a pass.
FAR_FROM_CERTIFIED = 100


def design_matrix(X: Any, intercept: bool) -> Matrix:
    """X, and for an intercept a column of ones after it."""
    if not isinstance(intercept, bool | np.bool_):
        raise ValueError(f"intercept must be true or false, got {intercept!r}")
    return with_ones_column(as_matrix(X)) if intercept else as_matrix(X)


class LinearModel(Problem):
    """x holds `outputs` coefficients for each column in turn. `weights` sum to 1.

    With an `intercept`, the matrix's last column is all ones, and its coefficients have no penalty.
    """

    is_linear_model = is_convex = True
    outputs = 1
    # Bounds on the loss's second and third derivatives in the scores.
    most_curvature: float
    most_third_derivative: float

    def _pose(
        self, matrix: Matrix | CountedMatrix, l2: float | None, weights: Vector | None, intercept: bool
    ) -> None:
        self.matrix = matrix if isinstance(matrix, CountedMatrix) else CountedMatrix(matrix)
        self.has_intercept = bool(intercept)
        self.n_terms, self.dim = matrix.shape[0], matrix.shape[1] * self.outputs
        if l2 is not None:
            check_number("l2", l2, zero_allowed=True)
        self.l2 = 1 / self.n_terms if l2 is None else float(l2)
        self.strong_convexity = 0.0 if intercept else self.l2
        self.weights: Vector = np.full(self.n_terms, 1 / self.n_terms) if weights is None else weights
        self.penalty: float | Vector = self.l2
        if intercept:
            self.penalty = np.full(self.dim, self.l2)
            self.penalty[-self.outputs :] = 0.0

    @abstractmethod
    def at(self, x: Vector) -> "LinearPoint": ...

    @abstractmethod
    def scores_of(self, x: Vector) -> Vector: ...

    @abstractmethod
    def slopes_of(self, scores: Vector, terms: Indices, weights: Vector) -> Vector:
        """Of those terms' losses, with these weights, in their scores."""

    def batch_gradient(self, x: Vector, terms: Indices) -> Vector:
        batch, weights = self.matrix.take(terms), self.weights[terms] * (self.n_terms / len(terms))
        scores = batch.matvec(x.reshape(-1, self.outputs) if self.outputs > 1 else x)
        return batch.rmatvec(self.slopes_of(scores, terms, weights)).reshape(-1) + self.penalty * x

    # The constants of the theorems read the layout itself: finding them is no part of a method's work.
    @cached_property
    def _top_eigenvalue(self) -> float:
        """σ², the top eigenvalue of XᵀX/m, rounded up by its own tolerance."""
        layout = self.matrix.layout
        top = spectral_norm(lambda v: layout.normal_matvec(self.weights, v), layout.shape[1], EIGENVALUE_TOL)
        return top * (1 + EIGENVALUE_TOL)

    @cached_property
    def _row_squares(self) -> Vector:
        return self.matrix.layout.row_squares(np.ones(self.matrix.shape[1]))

    @property
    def smoothness(self) -> float:
        return self.most_curvature * self._top_eigenvalue + self.l2

    @property
    def term_smoothness(self) -> float:
        return float((self._row_squares * self.weights).max()) * self.n_terms * self.most_curvature + self.l2

    @property
    def hessian_lipschitz(self) -> float:
        return self.most_third_derivative * self._top_eigenvalue * math.sqrt(self._row_squares.max())

    @property
    def entries(self) -> float:
        return self.matrix.layout.entries * self.outputs

    @property
    def gradient_cost(self) -> float:
        return 2 * self.matrix.read_cost * self.outputs

    def mean_squares(self) -> Vector:
        """Of the column that each coefficient multiplies."""
        return np.repeat(self.matrix.column_squares(self.weights), self.outputs)

    def column_scales(self) -> Vector:
        diagonal = self.mean_squares() / 4 + self.penalty  # The logistic Hessian's, at 0.
        return np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))

    def term_curvatures(self, scales: Vector | None) -> Callable[[Point], Vector]:
        squares = self.matrix.row_squares(
            np.ones(self.matrix.shape[1]) if scales is None else scales[:: self.outputs] ** -2.0
        )

        def curvatures(point: Point) -> Vector:
            assert isinstance(point, LinearPoint)
            return point.curvatures * squares

        return curvatures

    def distance_bound(self, point: Point) -> float | None:
        bound = super().distance_bound(point)
        # λ‖x − x*‖²/2 ≤ f(x) − f* ≤ f(x), since the objective is positive.
        return None if bound is None else min(bound, math.sqrt(2 * point.value / self.strong_convexity))

    @property
    def has_certificate(self) -> bool:
        return self.l2 > 0

    def gap_bound(self, point: Point, wanted: float = math.inf) -> float:
        """With an intercept it is a duality gap, since ‖∇f‖²/(2λ) is no bound along the intercept."""
        assert isinstance(point, LinearPoint)
        if point.proven_gap is not None:
            return point.proven_gap
        if point.is_rough:
            return math.inf
        if not self.has_intercept:
            return super().gap_bound(point)
        penalised = point.gradient[: -self.outputs]
        is_far = penalised @ penalised / (2 * self.l2) > FAR_FROM_CERTIFIED * wanted
        return math.inf if is_far else point.duality_gap


class LinearPoint(Point):
    problem: LinearModel
    proven_gap: float | None = None
    """A bound on f − f* that a solver has found by other means."""
    is_rough = False
    """Whether its sums are in float32, so that no certificate may rest on it."""

    @property
    def gradient_error(self) -> float:
        return math.inf if self.is_rough else 0.0

    @cached_property
    def scores(self) -> Vector:
        """Xx, shared by the value, the gradient and the Hessian."""
        if not self.x.any():
            K = self.problem.outputs
            return np.zeros((self.problem.n_terms, K) if K > 1 else self.problem.n_terms)
        return self.problem.scores_of(self.x)

    @cached_property
    def value(self) -> float:
        tally().values += 1
        return self.loss() + 0.5 * float(self.x @ (self.problem.penalty * self.x))

    @cached_property
    def gradient(self) -> Vector:
        tally().gradients += 1
        return self._loss_gradient() + self.problem.penalty * self.x

    @cached_property
    def duality_gap(self) -> float:
        """The dual point is the rows' probabilities, moved to first order by the intercept's Newton step δ.

        That makes it feasible, and adds a relative entropy of at most δ·Hδ to the gap.
        """
        if (correction := self._intercept_step()) is None:
            return math.inf
        (delta, change), K = correction, self.problem.outputs
        moved = self.gradient[:-K] + change[:-K]
        return abs(float(delta @ self.gradient[-K:])) + float(moved @ moved) / (2 * self.problem.l2)

    def along(self, h: Vector, h_scores: Vector, t: float) -> tuple["LinearPoint", float, float]:
        """The point x + th, from the scores alone, and the loss's two derivatives in t there."""
        spend(MULTIPLICATIONS_PER_SCORE * h_scores.size + len(h))
        return self._along(h, h_scores, t)

    @property
    @abstractmethod
    def curvatures(self) -> Vector:
        """The trace of each weighted loss's Hessian in its scores."""

    @abstractmethod
    def hessian(self, terms: Indices | None = None, weights: Vector | None = None) -> Operator: ...

    @abstractmethod
    def _loss_gradient(self) -> Vector: ...

    @abstractmethod
    def _along(self, h: Vector, h_scores: Vector, t: float) -> tuple["LinearPoint", float, float]: ...

    @abstractmethod
    def _intercept_step(self) -> tuple[Vector, Vector] | None:
        """The Newton step δ in the intercepts alone, and Hδ; None if it would move a probability past 0."""
