"""How much to spend on the preconditioner, and when to build a new one.

The budget starts near one pass over the data and grows with what conjugate gradients turn out to
cost, so an easy problem never pays for a large factorisation and a hard one ends with the exact
Hessian. Costs are counted, never timed, so a run repeats exactly.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dasum

from cubic_newton.arrays import Indices, Vector
from cubic_newton.linalg.matrix import BLAS_MULTIPLY_COST, Matrix
from cubic_newton.linalg.sampling import weighted_sample
from cubic_newton.methods.fast.preconditioners import HeavyRows, Preconditioner, SampledNormal
from cubic_newton.problems.base import Work
from cubic_newton.problems.linear_model import LinearModel

FIRST_BUDGET_PASSES = 1.0
LEAST_BUDGET = 4e5
BUDGET_SHARE_OF_SOLVE = 0.3
STALE_CHANGE, STALE_CHANGE_IF_ROUGH = 0.2, 0.8
LEAST_ROWS_PER_COLUMN = 2
SHARP_ROWS_PER_COLUMN = 10
LEAST_HEAVY_ROWS = 32
LEAST_HEAVY_SHARE = 0.15
SQUARE_COPIES = 4


def factor_cost(side: int) -> float:
    return side * side * (4.0 + side * BLAS_MULTIPLY_COST / 3)


@dataclass(frozen=True)
class _Built:
    preconditioner: Preconditioner
    curvatures: Vector
    shift: float
    budget: float


class Planner:
    is_sharp = False
    """Whether the preconditioner is new and close enough to the Hessian to stand in for it."""

    def __init__(self, problem: LinearModel, work: Work, rng: np.random.Generator) -> None:
        self.matrix, self.work, self.rng = problem.matrix, work, rng
        self.pass_cost = 2 * self.matrix.cost + 5 * problem.dim
        self.budget = max(FIRST_BUDGET_PASSES * self.pass_cost, LEAST_BUDGET)
        self.largest_side = int(math.sqrt(self.matrix.scratch_bytes / (8 * SQUARE_COPIES)))
        self._built: _Built | None = None

    def preconditioner(self, curvatures: Vector, shift: float | Vector) -> Preconditioner:
        self.is_sharp = False
        total_shift = shift if isinstance(shift, float) else float(shift.mean())
        if self._built is None or self._is_stale(self._built, curvatures, total_shift):
            self._built = None  # Frees the old factor before the new one is made.
            self._built = _Built(self._build(curvatures, shift), curvatures, total_shift, self.budget)
        return self._built.preconditioner

    def charge(self, products: int, share_of_rows: float) -> None:
        self.work.hessian_products += products
        self.work.passes += products * share_of_rows
        self.budget = max(self.budget, BUDGET_SHARE_OF_SOLVE * products * share_of_rows * self.pass_cost)

    @property
    def patience(self) -> int:
        """The Krylov steps after which a better preconditioner is the cheaper way on."""
        return int(min(20 + 6 * self.budget / self.pass_cost, 100 + 2 * min(self.matrix.shape)))

    def _is_stale(self, built: _Built, curvatures: Vector, shift: float) -> bool:
        if self.budget > 2 * built.budget or not built.shift / 2 <= shift <= 2 * built.shift:
            return True
        is_rough = isinstance(built.preconditioner, HeavyRows) and built.preconditioner.sample is None
        limit = STALE_CHANGE_IF_ROUGH if is_rough else STALE_CHANGE
        return dasum(curvatures - built.curvatures) > limit * dasum(curvatures)

    def _build(self, curvatures: Vector, shift: float | Vector) -> Preconditioner:
        m, n = self.matrix.shape
        self.work.passes += 0.5
        if n <= min(m, self.largest_side) and factor_cost(n) <= self.budget:
            size = m * self.budget / self.matrix.normal_matrix_cost()
            if size >= 0.7 * m or not curvatures.any():
                self.is_sharp = True
                return SampledNormal(self.matrix, curvatures, shift)
            if size >= LEAST_ROWS_PER_COLUMN * n:
                self.is_sharp = size >= SHARP_ROWS_PER_COLUMN * n
                rows, reweighted = weighted_sample(curvatures, self._leverage, size, self.rng)
                return SampledNormal(self.matrix.take(rows), reweighted, shift)
        return HeavyRows(self.matrix, curvatures, shift, self._heavy_rows(curvatures))

    def _heavy_rows(self, curvatures: Vector) -> Indices:
        """As many of the most curved rows as the budget allows, or none if they carry too little."""
        m = len(curvatures)
        count, least = min(m, self.largest_side), min(m, LEAST_HEAVY_ROWS)
        while count >= least and factor_cost(count) + self.matrix.gram_cost(count) > self.budget:
            count = count * 7 // 8
        if count >= least:
            rows = np.sort(np.argpartition(curvatures, m - count)[m - count :])
            if curvatures[rows].sum() >= LEAST_HEAVY_SHARE * curvatures.sum():
                return rows
        return np.empty(0, np.intp)

    @cached_property
    def _leverage(self) -> Vector:
        return leverages(self.matrix, self.work)


def leverages(matrix: Matrix, work: Work) -> Vector:
    """Each row's share of its columns' squares: a row with a rare feature is hard to stand in for."""
    m = matrix.shape[0]
    work.passes += 1
    means, spreads = matrix.column_moments(np.ones(m))
    squares = spreads + m * means * means
    return (
        matrix.row_squares(np.divide(1.0, squares, out=np.zeros_like(squares), where=squares > 0)) + 1e-6 / m
    )
