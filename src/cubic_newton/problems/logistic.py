"""L2-regularised logistic regression: f(x) = (1/m) Σ ln(1 + exp(−v_i u_i·x)) + λ‖x‖²/2."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from cubic_newton.arrays import Indices, Vector, check_number, finite_vector
from cubic_newton.linalg import logistic_kernels
from cubic_newton.linalg.convert import as_matrix
from cubic_newton.linalg.matrix import Matrix
from cubic_newton.linalg.spectrum import spectral_norm
from cubic_newton.problems.base import Point, Problem, Work
from cubic_newton.subproblem.model import Hessian

EIGENVALUE_TOL = 1e-6
# The largest third derivative of the logistic loss.
THIRD_DERIVATIVE = 1 / (6 * math.sqrt(3))


class LogisticProblem(Problem):
    """The mean logistic loss of the rows of `X`, dense or sparse, plus l2‖x‖²/2.

    `y` has two labels, and the larger is +1. `l2=None` is 1/m.
    """

    is_linear_model = True

    def __init__(self, X: Any, y: Any, l2: float | None = None) -> None:
        self.matrix = as_matrix(X)
        self.n_terms, self.dim = self.matrix.shape
        self.signs = self._signs(np.asarray(y))
        if l2 is not None:
            check_number("l2", l2, zero_allowed=True)
        self.l2 = self.strong_convexity = 1 / self.n_terms if l2 is None else float(l2)
        self.weights: Vector = np.full(self.n_terms, 1 / self.n_terms)
        self.penalty: float | Vector = self.l2

    def _signs(self, y: np.ndarray[Any, Any]) -> Vector:
        if y.shape != (self.n_terms,):
            raise ValueError(
                f"y must have one label for each of X's {self.n_terms} rows, but has shape {y.shape}"
            )
        if y.dtype.kind == "f" and not np.isfinite(y).all():
            raise ValueError("y contains NaN or infinity")
        is_first = y == y[0]
        other = y[np.argmin(is_first)]
        if is_first.all() or not (is_first | (y == other)).all():
            labels = list(dict.fromkeys(y.tolist()))
            shown = ", ".join(map(repr, labels[:10])) + (", …" if len(labels) > 10 else "")
            raise ValueError(f"y must have exactly two labels, but has {len(labels)}: {shown}")
        try:
            first_sign = 1.0 if y[0] > other else -1.0
        except TypeError:
            raise ValueError(f"y's labels {y[0]!r} and {other!r} cannot be ordered") from None
        return is_first * (2 * first_sign) - first_sign

    def at(self, x: Vector, work: Work | None = None) -> "LogisticPoint":
        return LogisticPoint(self, x, work or Work())

    @cached_property
    def _top_eigenvalue(self) -> float:
        """σ², the top eigenvalue of XᵀX/m, rounded up by its own tolerance."""
        top = spectral_norm(lambda v: self.matrix.normal_matvec(self.weights, v), self.dim, EIGENVALUE_TOL)
        return top * (1 + EIGENVALUE_TOL)

    @cached_property
    def _row_squares(self) -> Vector:
        return self.matrix.row_squares(np.ones(self.dim))

    @property
    def smoothness(self) -> float:
        return self._top_eigenvalue / 4 + self.l2

    @property
    def term_smoothness(self) -> float:
        return float((self._row_squares * self.weights).max()) * self.n_terms / 4 + self.l2

    @property
    def hessian_lipschitz(self) -> float:
        return THIRD_DERIVATIVE * self._top_eigenvalue * math.sqrt(self._row_squares.max())

    @property
    def entries(self) -> float:
        return self.matrix.entries

    def column_scales(self, work: Work) -> Vector:
        work.passes += 1
        means, spreads = self.matrix.column_moments(self.weights)
        diagonal = (spreads + means * means) / 4 + self.penalty
        return np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))

    def term_curvatures(self, work: Work, scales: Vector | None) -> Callable[[Point], Vector]:
        work.passes += 0.5
        squares = self.matrix.row_squares(np.ones(self.dim) if scales is None else scales**-2.0)

        def curvatures(point: Point) -> Vector:
            assert isinstance(point, LogisticPoint)
            return point.derivatives[1] * squares

        return curvatures

    def distance_bound(self, point: Point) -> float | None:
        bound = super().distance_bound(point)
        # λ‖x − x*‖²/2 ≤ f(x) − f* ≤ f(x), since the objective is positive.
        return None if bound is None else min(bound, math.sqrt(2 * point.value / self.strong_convexity))


class LogisticPoint(Point):
    def __init__(self, problem: LogisticProblem, x: Vector, work: Work) -> None:
        super().__init__(x, work)
        self.problem = problem

    @cached_property
    def scores(self) -> Vector:
        """Xx, shared by the value, the gradient and the Hessian."""
        if not self.x.any():
            return np.zeros(self.problem.n_terms)
        self.work.passes += 0.5
        return self.problem.matrix.matvec(self.x)

    @cached_property
    def _loss(self) -> float:
        losses = np.empty(self.problem.n_terms)
        logistic_kernels.losses(self.scores, self.problem.signs, losses)
        return float(self.problem.weights @ losses)

    @cached_property
    def derivatives(self) -> tuple[Vector, Vector]:
        """The slope and the curvature of each weighted loss with respect to its score."""
        slopes, curvatures = np.empty(self.problem.n_terms), np.empty(self.problem.n_terms)
        logistic_kernels.derivatives(
            self.scores, self.problem.signs, self.problem.weights, slopes, curvatures
        )
        return slopes, curvatures

    @cached_property
    def value(self) -> float:
        self.work.values += 1
        return self._loss + 0.5 * float(self.x @ (self.problem.penalty * self.x))

    @cached_property
    def gradient(self) -> Vector:
        self.work.gradients += 1
        self.work.passes += 0.5
        return self.problem.matrix.rmatvec(self.derivatives[0]) + self.problem.penalty * self.x

    def _sample(self, terms: Indices | None, weights: Vector | None) -> tuple[Matrix, Vector]:
        matrix, curvatures = self.problem.matrix, self.derivatives[1]
        if terms is not None:
            matrix, curvatures = matrix.take(terms), curvatures[terms] * (len(curvatures) / len(terms))
        return matrix, curvatures if weights is None else curvatures * weights

    def hessian_array(self, terms: Indices | None = None, weights: Vector | None = None) -> Vector:
        matrix, curvatures = self._sample(terms, weights)
        self.work.passes += len(curvatures) / self.problem.n_terms
        array = matrix.normal_matrix(curvatures)
        array.flat[:: len(array) + 1] += self.problem.penalty
        return array

    def hessian(self, terms: Indices | None = None, weights: Vector | None = None) -> Hessian:
        (matrix, curvatures), penalty = self._sample(terms, weights), self.problem.penalty
        work, share = self.work, len(curvatures) / self.problem.n_terms

        def matvec(v: Vector) -> Vector:
            work.hessian_products += 1
            work.passes += share
            product = matrix.normal_matvec(curvatures, v)
            product += penalty * v
            return product

        return matvec

    def loss(self) -> float:
        return self._loss

    def misclassification(self) -> float:
        return float(np.mean((self.scores > 0) != (self.problem.signs > 0)))


class SignedLogisticProblem(LogisticProblem):
    """For labels that are ±1 already. One of them may be absent, as from a small test set."""

    def _signs(self, y: np.ndarray[Any, Any]) -> Vector:
        return finite_vector("y", y, self.n_terms)
