"""An approximation that is kept for several steps (Doikov, Chayti and Jaggi, 2023)."""

from functools import cache

from cubic_newton.hessians.base import Part, Wrapper
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import Hessian, Operator


class Lazy(Wrapper):
    """`inner` sees only the points at which it is asked anew."""

    def __init__(self, inner: Part, every: int) -> None:
        super().__init__(inner)
        self.every, self._points_seen = every, 0
        self._kept: Hessian | None = None

    def learn(self, point: Point) -> None:
        if self._points_seen % self.every == 0:
            self._kept = _formed_at_most_once(self.inner(point))
        self._points_seen += 1

    def at(self, point: Point) -> Hessian:
        return self.inner.at(point) if self._kept is None else self._kept

    @property
    def shift(self) -> float:
        return self.inner.shift


def _formed_at_most_once(hessian: Hessian) -> Hessian:
    if not isinstance(hessian, Operator):
        return hessian
    array = cache(hessian.array)
    return Operator(hessian.multiply, lambda: array().copy())
