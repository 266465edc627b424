"""The Newton system of the softmax loss, by conjugate gradients.

Adding one vector to every class's coefficients changes no probability, so no step moves the classes' sum.
"""

import math
from collections.abc import Callable

import numpy as np

from cubic_newton.arrays import Indices, Vector
from cubic_newton.linalg.jit import simd_kernel
from cubic_newton.linalg.matrix import BLAS_MULTIPLY_COST
from cubic_newton.linalg.sampling import weighted_sample
from cubic_newton.methods.fast.direction import FORCING_SCALE, LOOSEST_FORCING, Direction
from cubic_newton.methods.fast.krylov import conjugate_gradients
from cubic_newton.methods.fast.planner import factor_cost, leverages
from cubic_newton.methods.fast.preconditioners import Cholesky, SampledNormal
from cubic_newton.problems.base import Work
from cubic_newton.problems.softmax import ENTRY_COST, SoftmaxPoint, SoftmaxProblem
from cubic_newton.subproblem.model import as_matvec

Solve = Callable[[Vector], Vector]
BUDGET_PRODUCTS, BUDGET_SHARE_OF_SOLVE = 6.0, 0.5
LEAST_BUDGET = 3e6
ROWS_PER_UNKNOWN, ROWS_PER_COLUMN = 2, 2
LARGEST_SIDE = 3000
STALE_CHANGE = 0.3
# The rows left out of the products hold this share of the curvature, times the forcing term.
FLAT_SHARE = 0.05


class SoftmaxSystem:
    def __init__(self, problem: SoftmaxProblem, work: Work, rng: np.random.Generator) -> None:
        self.problem, self.work, self.rng, K = problem, work, rng, problem.outputs
        self.product_cost = problem.matrix.cost * (2 + K / 4) + ENTRY_COST * problem.n_terms * K / 2
        self.budget = max(BUDGET_PRODUCTS * self.product_cost, LEAST_BUDGET)
        self.flat_share, self._forcing = FLAT_SHARE, LOOSEST_FORCING
        self._thinned_at: SoftmaxPoint | None = None
        self._leverage: Vector | None = None
        self._built: tuple[Solve, Vector, float] | None = None

    def solve(self, point: SoftmaxPoint, shift: float | Vector, enough: float) -> Direction:
        g, extra, curvatures = (
            point.gradient,
            0.0 if shift is self.problem.penalty else shift - self.problem.penalty,
            point.curvatures,
        )
        if self._built is None or np.any(extra) or self._is_stale(curvatures, *self._built[1:]):
            self._built = (self._preconditioner(point, shift), curvatures, self.budget)
        rough = self._built[0]

        def precondition(r: Vector) -> Vector:
            solved = rough(r)
            _centre(solved.reshape(-1, self.problem.outputs))
            return solved

        first = precondition(-g)
        forcing = min(
            LOOSEST_FORCING, FORCING_SCALE * math.sqrt(max(-float(g @ first), 0.0) / (point.value or 1.0))
        )
        rows = _curved_rows(curvatures, self.flat_share * forcing)
        self._thinned_at, self._forcing = None if rows is None else point, forcing
        share = 1.0 if rows is None else len(rows) / len(curvatures)
        multiply = as_matvec(point.hessian(rows, None if rows is None else np.full(len(rows), share)))
        h, steps, is_enough = conjugate_gradients(
            (lambda v: multiply(v) + extra * v) if np.any(extra) else multiply,
            precondition,
            g,
            first,
            forcing,
            enough,
            int(20 + 6 * self.budget / self.product_cost),
        )
        self.budget = max(self.budget, BUDGET_SHARE_OF_SOLVE * steps * share * self.product_cost)
        return Direction(h if g @ h < 0 else first, steps, is_enough)

    def review(self, h_scores: Vector, descent: float) -> None:
        """Leave fewer rows out from now on, if the last direction met more curvature than was kept."""
        if (
            self._thinned_at is not None
            and self._thinned_at.curvature_along(h_scores) > (1 + self._forcing) * descent
        ):
            self.flat_share *= 0.1

    def _is_stale(self, curvatures: Vector, then: Vector, budget: float) -> bool:
        return self.budget > 2 * budget or np.abs(curvatures - then).sum() > STALE_CHANGE * curvatures.sum()

    def _preconditioner(self, point: SoftmaxPoint, shift: float | Vector) -> Solve:
        """The best that the budget buys: of all the unknowns together, of each class apart, or diagonal."""
        problem = self.problem
        (m, n), K, dim = problem.matrix.shape, problem.outputs, problem.dim
        shifts = np.broadcast_to(shift, dim).reshape(n, K)
        size = (self.budget - factor_cost(dim)) / (dim * (3 + dim * BLAS_MULTIPLY_COST / 2))
        if dim <= LARGEST_SIDE and size >= min(m, ROWS_PER_UNKNOWN * dim):
            rows, inverse_chances = self._draw(point.curvatures, size)
            array = point.hessian_array(rows, inverse_chances * (len(rows) / m))
            diagonal = array.diagonal() + (shifts.ravel() - problem.penalty)
            np.fill_diagonal(array, diagonal)
            for j, size in enumerate(
                diagonal.reshape(n, K).mean(axis=1)
            ):  # Any stiffness will do along the sum.
                array[j * K : (j + 1) * K, j * K : (j + 1) * K] += size / K
            return Cholesky(array).solve
        curvatures = problem.weights[:, None] * point.probabilities * (1 - point.probabilities)
        size = m * (self.budget / K - factor_cost(n)) / problem.matrix.normal_matrix_cost()
        if n * math.sqrt(K) <= 2 * LARGEST_SIDE and size >= min(m, ROWS_PER_COLUMN * n):
            blocks = []
            for k, column in enumerate(np.ascontiguousarray(curvatures.T)):
                rows, inverse_chances = self._draw(column, size)
                blocks.append(
                    SampledNormal(problem.matrix.take(rows), column[rows] * inverse_chances, shifts[:, k])
                )
            self.work.passes += min(1.0, size / m) * K
            return lambda r: np.column_stack([b.solve(r[k::K]) for k, b in enumerate(blocks)]).ravel()
        return self._diagonal_and_mean(curvatures, shifts)

    def _diagonal_and_mean(self, curvatures: Vector, shifts: Vector) -> Solve:
        """Each class by its rows' mean and, in a pattern that the classes share, their variances."""
        matrix, totals = self.problem.matrix, curvatures.sum(axis=0) + 1e-300
        self.work.passes += 1
        means = matrix.rmatvec(curvatures) / np.sqrt(totals)
        diagonal = np.outer(matrix.column_moments(curvatures.sum(axis=1))[1], totals / totals.sum()) + shifts
        inverse = 1 / np.where(diagonal > 0, diagonal, 1e-5 * means * means + 1e-300)
        scaled = inverse * means
        damping = 1 / (1 + np.einsum("jk,jk->k", scaled, means))

        return lambda r: _woodbury(r.reshape(inverse.shape), inverse, scaled, damping).ravel()

    def _draw(self, curvatures: Vector, size: float) -> tuple[Indices, Vector]:
        m = len(curvatures)
        if size < 0.7 * m and curvatures.sum() > 1e-200:
            if self._leverage is None:
                self._leverage = leverages(self.problem.matrix, self.work)
            rows, inverse_chances = weighted_sample(np.ones(m), curvatures * self._leverage, size, self.rng)
            if len(rows):
                return rows, inverse_chances
        return np.arange(m), np.ones(m)


def _curved_rows(curvatures: Vector, flat_share: float) -> Indices | None:
    """None where too few rows are flat to be worth a copy of the others."""
    ascending = np.sort(curvatures)
    flat = int(np.searchsorted(np.cumsum(ascending), flat_share * ascending.sum()))
    return (
        np.flatnonzero(curvatures >= ascending[flat])
        if 0.25 * len(ascending) < flat < len(ascending)
        else None
    )


@simd_kernel
def _centre(table: Vector) -> None:
    for j in range(len(table)):
        mean = 0.0
        for k in range(table.shape[1]):
            mean += table[j, k]
        for k in range(table.shape[1]):
            table[j, k] -= mean / table.shape[1]


@simd_kernel
def _woodbury(r: Vector, inverse: Vector, scaled: Vector, damping: Vector) -> Vector:
    """For each class, the inverse of a diagonal plus one outer product, times its column of r."""
    along, out = np.zeros(len(damping)), np.empty(r.shape)
    for j in range(len(r)):
        for k in range(len(damping)):
            along[k] += damping[k] * scaled[j, k] * r[j, k]
    for j in range(len(r)):
        for k in range(len(damping)):
            out[j, k] = inverse[j, k] * r[j, k] - scaled[j, k] * along[k]
    return out
