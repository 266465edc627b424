"""The two ends of the paper's range: ∇²f itself, and L·I."""

from cubic_newton.hessians.base import Part
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import Hessian


class ExactHessian(Part):
    """Whatever the problem calls its Hessian. A user's may be inexact, so its accuracy is unknown."""

    knows_its_error = True

    def at(self, point: Point) -> Hessian:
        return point.hessian()

    @property
    def mu_u(self) -> float:
        return 0.0


class LipschitzHessian(Part):
    is_accurate, knows_its_error = False, True

    def __init__(self, smoothness: float) -> None:
        self.smoothness = smoothness

    def at(self, point: Point) -> Hessian:
        return lambda v: self.smoothness * v

    @property
    def mu_u(self) -> float:
        return self.smoothness
