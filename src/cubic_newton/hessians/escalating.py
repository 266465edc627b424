"""Secant pairs alone for as long as the problem looks well conditioned, and a costlier H from then on.

Where the Hessian is near a multiple of I, a sample's noise only does harm: without this, `auto` takes
two to three times the work on Gaussian data, and up to a quarter less on raw tables.
"""

from collections.abc import Callable

from cubic_newton.hessians.base import Part, Wrapper
from cubic_newton.hessians.secant import SecantAlone
from cubic_newton.problems.base import Point

# Of the angle between a step and its change of gradient. Below it the condition number is over 4.
LEAST_COSINE = 0.8


class Escalating(Wrapper):
    def __init__(self, first: SecantAlone, make_second: Callable[[], Part]) -> None:
        super().__init__(first)
        self._first, self._make_second, self._calls = first, make_second, 0

    def learn(self, point: Point) -> None:
        self.inner.learn(point)
        self._calls += 1
        if self.inner is self._first and self._calls > 1:
            cosines = self._first.pairs.cosines
            if not len(cosines) or cosines[-1] < LEAST_COSINE:
                self.inner = self._make_second()
                self.inner.learn(point)
