"""A user's own approximation, or one of SciPy's update strategies, as a part."""

from typing import Any

from cubic_newton.hessians.base import HessianApproximation, Part
from cubic_newton.hessians.pairs import softer_change
from cubic_newton.problems.base import Point
from cubic_newton.subproblem import as_hessian
from cubic_newton.subproblem.model import Hessian


class OwnHessian(Part):
    def __init__(self, approximation: HessianApproximation) -> None:
        if not callable(approximation):
            raise ValueError(
                f"hessian.kind must return a function of a point, but returned {type(approximation).__name__}"
            )
        self.approximation = approximation

    def at(self, point: Point) -> Hessian:
        return as_hessian("hessian.kind's H", self.approximation(point), len(point.x))

    @property
    def shift(self) -> float:
        return float(getattr(self.approximation, "shift", 0.0))

    @property
    def mu_u(self) -> float:
        bound = getattr(self.approximation, "mu_u", None)
        return super().mu_u if bound is None else float(bound)


class UpdateStrategy(Part):
    """A `scipy.optimize.HessianUpdateStrategy`, such as BFGS() or SR1()."""

    is_accurate = True

    def __init__(self, strategy: Any, dim: int) -> None:
        self.strategy = strategy
        self._last: Point | None = None
        strategy.initialize(dim, "hess")

    def learn(self, point: Point) -> None:
        if self._last is not None and (s := point.x - self._last.x).any():
            change = point.gradient - self._last.gradient
            self.strategy.update(s, change if change.any() else softer_change(self._last, s))
        self._last = point

    def at(self, point: Point) -> Hessian:
        return self.strategy.get_matrix()
