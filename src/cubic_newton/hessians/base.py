"""What an approximation of the Hessian is."""

import math
from abc import ABC, abstractmethod
from typing import Any, Literal, Protocol

from cubic_newton.arrays import Vector
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import Hessian, as_array


class HessianApproximation(Protocol):
    """Called at each point where a method builds a model, in order. It may keep state between calls.

    Used where present: the numbers `shift`, a multiple of I that methods add to H, and `mu_u`, a
    bound on ‖H + shift·I − ∇²f‖ for `rule=theory`.
    """

    def __call__(self, point: Point) -> Any:
        """A symmetric H: an array, a sparse matrix, a LinearOperator or a function of v."""


class Part(ABC):
    """The protocol, with all that a method may ask. The shift stays apart from H and its Krylov basis."""

    quality: Literal["rough", "sharp", "unknown"] = "unknown"
    """A rough H keeps its error. A sharp one corrects itself as the method goes."""
    rank: float = math.inf
    """How many terms H knows of."""

    def __call__(self, point: Point) -> Hessian:
        self.learn(point)
        return self.at(point)

    def learn(self, point: Point) -> None:  # noqa: B027
        """Take in an iterate."""

    @abstractmethod
    def at(self, point: Point) -> Hessian:
        """H at a point, which is not remembered."""

    def array_at(self, point: Point) -> Vector:
        return as_array(self.at(point), len(point.x))

    @property
    def shift(self) -> float:
        return 0.0

    @property
    def mu_u(self) -> float:
        """The paper's bound μ_u on ‖H − ∇²f‖."""
        raise ValueError(
            "this method needs a bound on the Hessian's error under rule=theory: set hessian.delta"
        )


class Wrapper(Part):
    """A part that changes another."""

    def __init__(self, inner: Part) -> None:
        self.inner, self.quality, self.rank = inner, inner.quality, inner.rank

    def learn(self, point: Point) -> None:
        self.inner.learn(point)

    def at(self, point: Point) -> Hessian:
        return self.inner.at(point)


class WithBound(Wrapper):
    """A part whose error the user says is at most δ, shifted by a multiple of that."""

    def __init__(self, inner: Part, delta: float, shift_in_deltas: int) -> None:
        super().__init__(inner)
        self.delta, self.shift_in_deltas = delta, shift_in_deltas

    @property
    def shift(self) -> float:
        return self.shift_in_deltas * self.delta

    @property
    def mu_u(self) -> float:
        return self.shift + self.delta
