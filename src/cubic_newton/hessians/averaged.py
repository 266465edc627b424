"""A running mean of another approximation over the iterations (Na, Dereziński and Mahoney, 2022)."""

import numpy as np

from cubic_newton.arrays import Vector
from cubic_newton.hessians.base import Part, Wrapper
from cubic_newton.problems.base import Point

MOST_VARIABLES = 5000
# A mean this many times the newest draws is left over from a far steeper place, and no chance.
STALE_FROM = 30.0


class Averaged(Wrapper):
    """An n × n array, with weight 3/(t + 2) on the t-th draw, so that early ones fade."""

    def __init__(self, inner: Part, dim: int) -> None:
        if dim > MOST_VARIABLES:
            raise ValueError(
                f"hessian.average keeps an n × n array, for at most {MOST_VARIABLES} variables, not {dim}"
            )
        super().__init__(inner)
        self.quality, self.rank = "sharp", Part.rank
        self.mean, self.draws = np.zeros((dim, dim)), 0

    def learn(self, point: Point) -> None:
        self.inner.learn(point)
        newest = self.inner.array_at(point)
        self.draws += 1
        weight, before = 3 / (self.draws + 2), float(np.trace(self.mean))
        fading = min(1.0, STALE_FROM * abs(float(np.trace(newest))) / before) if before > 0 else 1.0
        self.mean = (1 - weight) * fading * self.mean + weight * newest

    def at(self, point: Point) -> Vector:
        return self.mean if self.draws else self.inner.array_at(point)
