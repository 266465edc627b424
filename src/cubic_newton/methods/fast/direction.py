"""The step's direction: the regularised Newton system, solved no better than is of use."""

import math
from typing import NamedTuple

import numpy as np

from cubic_newton.arrays import Vector
from cubic_newton.methods.fast.krylov import conjugate_gradients
from cubic_newton.methods.fast.planner import Planner
from cubic_newton.problems.logistic import LogisticPoint

LOOSEST_FORCING = 0.3
FORCING_SCALE = 2.0
# Rounding a product disturbs the system by at most the Hessian's trace times the rounding unit.
# This is the largest trace, in units of λ, at which float32 will do.
FLOAT32_TRACE = 3e6
# Skipping a row cheaper than this saves less than the branch costs.
LONG_ROW_COST = 40
FIRST_FLAT_SHARE = 0.04


class Direction(NamedTuple):
    h: Vector
    krylov_steps: int
    is_enough: bool
    """Whether the model's gradient at h is as small as was asked."""


class NewtonSystem:
    def __init__(self, planner: Planner) -> None:
        self.planner, self.matrix = planner, planner.matrix
        # Rows under this share of the mean curvature are left out of Hessian products.
        self.flat_share = FIRST_FLAT_SHARE if self.matrix.cost > LONG_ROW_COST * self.matrix.shape[0] else 0.0
        self._left_out: Vector | None = None
        self._forcing = LOOSEST_FORCING

    def solve(self, point: LogisticPoint, shift: float | Vector, enough: float) -> Direction:
        g, curvatures = point.gradient, point.derivatives[1]
        preconditioner = self.planner.preconditioner(curvatures, shift)
        first = preconditioner.solve(-g)
        # The Newton decrement estimates the gap, and so how good the quadratic model is.
        decrement = max(-float(g @ first), 0.0) / (point.value or 1.0)
        self._forcing = min(LOOSEST_FORCING, FORCING_SCALE * math.sqrt(decrement))
        self._left_out = None
        if self._forcing == LOOSEST_FORCING and self.planner.is_sharp:
            return Direction(first, 0, False)
        matrix = self.matrix.rounded(FLOAT32_TRACE * point.problem.l2 / (curvatures.sum() or 1.0))
        kept, share = self._without_flat_rows(curvatures)

        def multiply(v: Vector) -> Vector:
            product = matrix.normal_matvec(kept, v)
            product += shift * v
            return product

        h, steps, is_enough = conjugate_gradients(
            multiply, preconditioner.solve, g, first, self._forcing, enough, self.planner.patience
        )
        self.planner.charge(steps, share)
        if g @ h < 0:
            return Direction(h, steps, is_enough)
        return Direction(self._by_diagonal(g, curvatures, shift), steps, False)

    def review(self, h_scores: Vector, descent: float) -> None:
        """Leave fewer rows out from now on, if they mattered along the last direction."""
        if (
            self._left_out is not None
            and self._left_out @ (h_scores * h_scores) > 0.3 * self._forcing * descent
        ):
            self.flat_share *= 0.1

    def _without_flat_rows(self, curvatures: Vector) -> tuple[Vector, float]:
        if self.flat_share == 0:
            return curvatures, 1.0
        keep = curvatures > self.flat_share * curvatures.mean()
        kept = curvatures * keep
        self._left_out = curvatures - kept
        return kept, np.count_nonzero(keep) / len(keep)

    def _by_diagonal(self, g: Vector, curvatures: Vector, shift: float | Vector) -> Vector:
        """Where the Hessian's condition number nears 1e16, rounding can turn h uphill. This never is."""
        means, spreads = self.matrix.column_moments(curvatures)
        diagonal = spreads + means * means * curvatures.sum() + shift
        return -g / np.where(diagonal > 0, diagonal, 1.0)
