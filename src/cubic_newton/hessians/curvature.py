"""Terms drawn in proportion to the size of their Hessians, and reweighted (Xu et al., 2016)."""

import math
from collections.abc import Callable

import numpy as np

from cubic_newton.arrays import Indices, Vector
from cubic_newton.hessians.base import Part
from cubic_newton.hessians.uniform import draw_terms
from cubic_newton.linalg.sampling import weighted_sample
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import Hessian


class CurvatureSample(Part):
    """About `size` terms. Like the uniform sample it is unbiased."""

    def __init__(
        self, n_terms: int, size: int, curvatures: Callable[[Point], Vector], rng: np.random.Generator
    ) -> None:
        self.n_terms, self.size, self.curvatures, self.rng = n_terms, size, curvatures, rng
        self.quality, self.rank = "rough", size
        self._ones = np.ones(n_terms)

    def _draw(self, point: Point) -> tuple[Indices | None, Vector | None]:
        if self.size < self.n_terms and 1e-290 < (curvatures := self.curvatures(point)).sum() < math.inf:
            terms, inverse_chances = weighted_sample(self._ones, curvatures, self.size, self.rng)
            if len(terms):
                return terms, inverse_chances * (len(terms) / self.n_terms)
        return draw_terms(self.n_terms, self.size, self.rng), None

    def at(self, point: Point) -> Hessian:
        return point.hessian(*self._draw(point))

    def array_at(self, point: Point) -> Vector:
        return point.hessian_array(*self._draw(point))
