"""L2-regularised logistic regression: f(x) = (1/m) Σ ln(1 + exp(−v_i u_i·x)) + λ‖x‖²/2."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from cubic_newton.arrays import Indices, Vector, finite_vector
from cubic_newton.linalg import logistic_kernels
from cubic_newton.linalg.matrix import Matrix
from cubic_newton.problems.base import Work
from cubic_newton.problems.linear_model import LinearModel, LinearPoint, design_matrix
from cubic_newton.subproblem.model import Hessian


class LogisticProblem(LinearModel):
    """The mean logistic loss of the rows of `X`, dense or sparse, plus l2‖x‖²/2.

    `y` has two labels, and the larger is +1. `l2=None` is 1/m. An `intercept` is the last entry of x,
    and has no penalty.
    """

    most_curvature, most_third_derivative = 0.25, 1 / (6 * math.sqrt(3))

    def __init__(self, X: Any, y: Any, l2: float | None = None, *, intercept: bool = False) -> None:
        self._pose(design_matrix(X, intercept), l2, None, intercept)
        self.signs = self._signs(np.asarray(y))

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

    def scores_of(self, x: Vector) -> Vector:
        return self.matrix.matvec(x)


class LogisticPoint(LinearPoint):
    problem: LogisticProblem
    intercept_column: Vector | None = None
    """The Hessian's last column, where it came with the gradient."""

    def __init__(self, problem: LogisticProblem, x: Vector, work: Work) -> None:
        super().__init__(x, work)
        self.problem = problem

    def fill(self, scores: Vector, loss: float, loss_gradient: Vector) -> None:
        """Take what one read of the data has given."""
        self.scores, self._loss, self.gradient = scores, loss, loss_gradient + self.problem.penalty * self.x
        self.work.gradients += 1
        self.work.passes += 1

    @cached_property
    def _loss(self) -> float:
        if not self.x.any():
            return math.log(2)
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

    @property
    def curvatures(self) -> Vector:
        return self.derivatives[1]

    @cached_property
    def gradient(self) -> Vector:
        problem = self.problem
        self.work.gradients += 1
        self.work.passes += 0.5
        if not self.x.any():
            return problem.matrix.rmatvec(problem.signs * problem.weights) / -2
        if "scores" not in vars(self) and (
            both := problem.matrix.logistic_pass(self.x, problem.signs, problem.weights)
        ):
            self.scores, gradient = both
            self.work.passes += 0.5
        else:
            gradient = problem.matrix.rmatvec(self.derivatives[0])
        return gradient + problem.penalty * self.x

    @property
    def is_finite(self) -> bool:
        # The gradient first, since it may bring the scores in the same read.
        return math.isfinite(self.gradient_norm) and math.isfinite(self.value)

    def along(self, h: Vector, h_scores: Vector, t: float) -> tuple[Self, float, float]:
        problem, there = self.problem, type(self)(self.problem, self.x + t * h, self.work)
        scores, slopes, curvatures = np.empty((3, problem.n_terms))
        there.scores, there.derivatives = scores, (slopes, curvatures)
        slope, curvature = logistic_kernels.along_line(
            self.scores, h_scores, t, problem.signs, problem.weights, scores, slopes, curvatures
        )
        return there, slope, curvature

    def intercept_step(self) -> tuple[Vector, Vector] | None:
        column = (
            self.problem.matrix.rmatvec(self.curvatures)
            if self.intercept_column is None
            else self.intercept_column
        )
        if not abs(slope := self.gradient[-1]) <= column[-1]:
            return None
        delta = -slope / column[-1] if slope else 0.0
        return np.array([delta]), delta * column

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
