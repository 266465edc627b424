"""What an approximation of the Hessian is."""

import math
from abc import ABC, abstractmethod
from typing import Any, Protocol

from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import Hessian


class HessianApproximation(Protocol):
    """Your own approximation of the Hessian, as the function that `hessian.kind` names returns it.

    It is called at each point where a method builds a model, in order, and may keep state between calls.

    Attributes
    ----------
    shift : float, optional
        A multiple of I that methods add to H.
    mu_u : float, optional
        A bound on ‖H + shift·I − ∇²f‖, for `rule=theory`.

    Examples
    --------
    >>> from cubic_newton import LogisticProblem, solve
    >>> def first_hessian(oracle):
    ...     kept = oracle.start.hessian()
    ...     return lambda point: kept
    >>> problem = LogisticProblem([[1.0], [-2.0], [0.5]], [0, 1, 1])
    >>> solve(problem, "incr", hessian={"kind": first_hessian}).success
    True
    """

    def __call__(self, point: Point) -> Any:
        """A symmetric H: an array, a sparse matrix, a LinearOperator or a function of v."""


class Part(ABC):
    """The protocol, with all that a method may ask. The shift stays apart from H and its Krylov basis."""

    is_accurate: bool | None = None
    """True if H corrects itself as the method goes, False if it keeps its error, and else None."""
    knows_its_error = False
    """Whether it has a `shift` and a `mu_u` of its own making."""
    rank: float = math.inf
    """How many terms H knows of."""

    @property
    def constants(self) -> dict[str, float]:
        """What it has settled on, for the run's summary."""
        return {}

    def __call__(self, point: Point) -> Hessian:
        self.learn(point)
        return self.at(point)

    def learn(self, point: Point) -> None:  # noqa: B027
        """Take in an iterate."""

    @abstractmethod
    def at(self, point: Point) -> Hessian:
        """H at a point, which is not remembered."""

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
        self.inner, self.is_accurate, self.rank = inner, inner.is_accurate, inner.rank

    @property
    def constants(self) -> dict[str, float]:
        return self.inner.constants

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
    def constants(self) -> dict[str, float]:
        return self.inner.constants | {"delta": self.delta}

    @property
    def shift(self) -> float:
        return self.shift_in_deltas * self.delta

    @property
    def mu_u(self) -> float:
        return self.shift + self.delta
