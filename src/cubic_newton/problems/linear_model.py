"""What the logistic and the softmax loss share: scores Xx, row weights, and an L2 penalty."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from cubic_newton.arrays import Vector, check_number
from cubic_newton.linalg.convert import as_matrix, with_ones_column
from cubic_newton.linalg.matrix import Matrix
from cubic_newton.linalg.spectrum import spectral_norm
from cubic_newton.problems.base import Point, Problem, Work

EIGENVALUE_TOL = 1e-6


def design_matrix(X: Any, intercept: bool) -> Matrix:
    """X, and for an intercept a column of ones after it."""
    if not isinstance(intercept, bool | np.bool_):
        raise ValueError(f"intercept must be true or false, got {intercept!r}")
    return with_ones_column(as_matrix(X)) if intercept else as_matrix(X)


class LinearModel(Problem):
    """x holds `outputs` coefficients for each column in turn. `weights` sum to 1.

    With an `intercept`, the matrix's last column is all ones, and its coefficients have no penalty.
    """

    is_linear_model = True
    outputs = 1
    # Bounds on the loss's second and third derivatives in the scores.
    most_curvature: float
    most_third_derivative: float

    def _pose(self, matrix: Matrix, l2: float | None, weights: Vector | None, intercept: bool) -> None:
        self.matrix, self.has_intercept = matrix, bool(intercept)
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
    def at(self, x: Vector, work: Work | None = None) -> "LinearPoint": ...

    @abstractmethod
    def scores_of(self, x: Vector) -> Vector: ...

    @cached_property
    def _top_eigenvalue(self) -> float:
        """σ², the top eigenvalue of XᵀX/m, rounded up by its own tolerance."""
        n = self.matrix.shape[1]
        top = spectral_norm(lambda v: self.matrix.normal_matvec(self.weights, v), n, EIGENVALUE_TOL)
        return top * (1 + EIGENVALUE_TOL)

    @cached_property
    def _row_squares(self) -> Vector:
        return self.matrix.row_squares(np.ones(self.matrix.shape[1]))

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
        return self.matrix.entries * self.outputs

    def mean_squares(self) -> Vector:
        """Of the column that each coefficient multiplies."""
        means, spreads = self.matrix.column_moments(self.weights)
        return np.repeat(spreads + means * means, self.outputs)

    def column_scales(self, work: Work) -> Vector:
        work.passes += 1
        diagonal = self.mean_squares() / 4 + self.penalty
        return np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))

    def term_curvatures(self, work: Work, scales: Vector | None) -> Callable[[Point], Vector]:
        work.passes += 0.5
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
        """With an intercept it is a duality gap, since ‖∇f‖²/(2λ) is no bound along the intercept.

        The dual point is the rows' probabilities, moved to first order by the intercept's Newton step δ.
        That makes it feasible, and adds a relative entropy of at most δ·Hδ to the gap.
        """
        assert isinstance(point, LinearPoint)
        if point.proven_gap is not None:
            return point.proven_gap
        if not self.has_intercept:
            return super().gap_bound(point)
        K, gradient = self.outputs, point.gradient
        # Far from the optimum it is not worth the pass that the correction takes.
        if gradient[:-K] @ gradient[:-K] > 100 * 2 * self.l2 * wanted:
            return math.inf
        if (correction := point.intercept_step()) is None:
            return math.inf
        delta, change = correction
        moved = gradient[:-K] + change[:-K]
        point.proven_gap = abs(float(delta @ gradient[-K:])) + float(moved @ moved) / (2 * self.l2)
        return point.proven_gap


class LinearPoint(Point):
    problem: LinearModel
    proven_gap: float | None = None
    """A bound on f − f* that is known already, or that a solver has found by other means."""

    @cached_property
    def scores(self) -> Vector:
        """Xx, shared by the value, the gradient and the Hessian."""
        if not self.x.any():
            K = self.problem.outputs
            return np.zeros((self.problem.n_terms, K) if K > 1 else self.problem.n_terms)
        self.work.passes += 0.5
        return self.problem.scores_of(self.x)

    @cached_property
    def value(self) -> float:
        self.work.values += 1
        return self.loss() + 0.5 * float(self.x @ (self.problem.penalty * self.x))

    @property
    @abstractmethod
    def curvatures(self) -> Vector:
        """The trace of each weighted loss's Hessian in its scores."""

    @abstractmethod
    def along(self, h: Vector, h_scores: Vector, t: float) -> tuple[Self, float, float]:
        """The point x + th, from the scores alone, and the loss's two derivatives in t there."""

    @abstractmethod
    def intercept_step(self) -> tuple[Vector, Vector] | None:
        """The Newton step δ in the intercepts alone, and Hδ; None if it would move a probability past 0."""
