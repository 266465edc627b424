"""The Newton system of the softmax loss: which preconditioner, and which rows in a product.

Adding one vector to every class's coefficients changes no probability, so no step moves the classes' sum.
"""

import math

import numpy as np

from cubic_newton.arrays import TINY, Indices, Vector
from cubic_newton.linalg.jit import simd_kernel
from cubic_newton.linalg.krylov import LinearMap
from cubic_newton.linalg.matrix import BLAS_MULTIPLY_COST
from cubic_newton.linalg.square import Cholesky, add_to_diagonal, factor_cost
from cubic_newton.methods.fast.krylov_system import KrylovSystem, Preconditioner, Products
from cubic_newton.methods.fast.preconditioners import UNPENALISED_SHARE, sampled_normal
from cubic_newton.problems.softmax import ENTRY_COST, SoftmaxPoint, SoftmaxProblem
from cubic_newton.work import spend

# A trial takes an exponential for each class, so the search is rough: with 0.03, 9% more.
SLOPE_SHARE = 0.15
# With fewer, a sample's Hessian is all but singular.
ROWS_PER_UNKNOWN = 2
# Its array takes 72 MB, and the blocks of all classes together may take four times that.
LARGEST_SIDE = 3000
# The rows left out of the products hold this share of the curvature, times the forcing term. It saves 17%.
FLAT_SHARE = 0.05
# Unless this share of the rows is flat, copying the others costs more than it saves.
LEAST_FLAT_ROWS = 0.25


class SoftmaxSystem(KrylovSystem[SoftmaxPoint]):
    def __init__(self, problem: SoftmaxProblem, tol: float, rng: np.random.Generator) -> None:
        K = problem.outputs
        # Each class adds an eighth to each of the two reads, and half of a score's cost.
        product_cost = problem.matrix.layout.cost * (2 + K / 4) + ENTRY_COST * problem.n_terms * K / 2
        super().__init__(problem, tol, rng, product_cost)
        self.flat_share, self.slope_share = FLAT_SHARE, SLOPE_SHARE

    def products(self, point: SoftmaxPoint, shift: float | Vector) -> Products:
        rows = _curved_rows(point.curvatures, self.flat_share * self.forcing)
        share = 1.0 if rows is None else len(rows) / self.problem.n_terms
        hessian = point.hessian() if rows is None else point.hessian(rows, np.full(len(rows), share))
        extra = shift - self.problem.penalty
        return Products((lambda v: hessian(v) + extra * v) if np.any(extra) else hessian, share)

    def missed_curvature(self, point: SoftmaxPoint, h_scores: Vector, descent: float) -> bool:
        return point.curvature_along(h_scores) > (1 + self.forcing) * descent

    def preconditioner(self, point: SoftmaxPoint, shift: float | Vector) -> Preconditioner:
        K = self.problem.outputs
        shifts = np.broadcast_to(shift, self.problem.dim).reshape(-1, K)
        rough = (
            self._all_together(point, shifts)
            or self._by_class(point, shifts)
            or self._diagonal(point, shifts)
        )

        def solve(r: Vector) -> Vector:
            solved = rough(r)
            _centre(solved.reshape(-1, K))
            return solved

        return Preconditioner(solve)

    def _all_together(self, point: SoftmaxPoint, shifts: Vector) -> LinearMap | None:
        m, dim, K = self.problem.n_terms, self.problem.dim, self.problem.outputs
        size = (self.budget - factor_cost(dim)) / (dim * (3 + dim * BLAS_MULTIPLY_COST / 2))
        if dim > LARGEST_SIDE or size < min(m, ROWS_PER_UNKNOWN * dim):
            return None
        rows, inverse_chances = self.draw(point.curvatures, size)
        array = point.hessian(rows, inverse_chances * (len(inverse_chances) / m)).array()
        add_to_diagonal(array, shifts.ravel() - self.problem.penalty)
        # Along the classes' sum there may be no curvature, and any will do.
        for j, usual in enumerate(array.diagonal().reshape(-1, K).mean(axis=1)):
            array[j * K : (j + 1) * K, j * K : (j + 1) * K] += usual / K
        return Cholesky(array).solve

    def _by_class(self, point: SoftmaxPoint, shifts: Vector) -> LinearMap | None:
        (m, n), K = self.matrix.shape, self.problem.outputs
        size = m * (self.budget / K - factor_cost(n)) / self.matrix.layout.normal_matrix_cost()
        if n * math.sqrt(K) > 2 * LARGEST_SIDE or size < min(m, ROWS_PER_UNKNOWN * n):
            return None
        blocks = [
            sampled_normal(self.matrix, curvatures, shifts[:, k], *self.draw(curvatures, size))
            for k, curvatures in enumerate(np.ascontiguousarray(_class_curvatures(point).T))
        ]
        return lambda r: np.column_stack([block.solve(r[k::K]) for k, block in enumerate(blocks)]).ravel()

    def _diagonal(self, point: SoftmaxPoint, shifts: Vector) -> LinearMap:
        """Each class by its rows' mean and, in a pattern that the classes share, their variances."""
        curvatures = _class_curvatures(point)
        totals = curvatures.sum(axis=0) + TINY
        means = self.matrix.rmatvec(curvatures) / np.sqrt(totals)
        spreads = self.matrix.column_moments(curvatures.sum(axis=1))[1]
        diagonal = np.outer(spreads, totals / totals.sum()) + shifts
        inverse = 1 / np.where(diagonal > 0, diagonal, UNPENALISED_SHARE * means * means + TINY)
        scaled = inverse * means
        damping = 1 / (1 + np.einsum("jk,jk->k", scaled, means))

        def solve(r: Vector) -> Vector:
            spend(4 * len(r))
            return _woodbury(r.reshape(inverse.shape), inverse, scaled, damping).ravel()

        return solve


def _class_curvatures(point: SoftmaxPoint) -> Vector:
    """The diagonal of each row's Hessian in its scores."""
    return point.problem.weights[:, None] * point.probabilities * (1 - point.probabilities)


def _curved_rows(curvatures: Vector, flat_share: float) -> Indices | None:
    """None stands for all."""
    ascending = np.sort(curvatures)
    flat = int(np.searchsorted(np.cumsum(ascending), flat_share * ascending.sum()))
    if not LEAST_FLAT_ROWS * len(ascending) < flat < len(ascending):
        return None
    return np.flatnonzero(curvatures >= ascending[flat])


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
