"""A scale for each column, in which a model measures its step. Raw tables need one."""

import numpy as np

from cubic_newton.arrays import Vector
from cubic_newton.hessians.base import Part, Wrapper
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import Hessian, as_array
from cubic_newton.subproblem.scaled import ScaledHessian


class Scaled(Wrapper):
    """Where the problem gives no scales, they follow the root of H's diagonal, and fall only slowly."""

    def __init__(self, inner: Part, scales: Vector | None) -> None:
        super().__init__(inner)
        self.scales, self.follows_diagonal = scales, scales is None

    def at(self, point: Point) -> Hessian:
        hessian = self.inner.at(point)
        if self.follows_diagonal:
            hessian = as_array(hessian, len(point.x))
            roots = np.sqrt(np.abs(np.diagonal(hessian)))
            if self.scales is not None:
                self.scales = np.maximum(roots, 0.7 * self.scales)
            elif (is_seen := roots > 1e-8 * roots.max()).any():
                self.scales = np.where(is_seen, roots, np.median(roots[is_seen]))
        if self.scales is None:
            return hessian
        return ScaledHessian.of(hessian, np.maximum(self.scales / self.scales.max(), 1e-50))
