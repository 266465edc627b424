"""What a method is given (the Oracle) and what it yields (an Iterate)."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from cubic_newton.arrays import Vector, norm
from cubic_newton.engine.assemble import assemble
from cubic_newton.engine.box import Box
from cubic_newton.engine.settings import Settings
from cubic_newton.hessians.base import HessianApproximation, Part
from cubic_newton.problems.base import Point, Problem, Work, certifies
from cubic_newton.subproblem.model import CubicModel

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Iterate:
    point: Point | Vector
    """A Point is evaluated on the method's clock. Yield a bare x that the method has no use for."""
    eta: float | None = None
    shift: float | None = None
    alpha: float | None = None
    lanczos_steps: int = 0
    stage: int = 1
    metrics: Mapping[str, float] | None = None
    """The method's own numbers, each a column of the trace."""


class Oracle:
    """A problem, the parts chosen for it, and the count of work done. It never holds x* or f*."""

    def __init__(self, problem: Problem, x0: Vector, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.work, self.evaluations = Work(), 0
        self.box = Box.of(settings.bounds, problem.dim)
        self.start = self.at(x0 if self.box is None else self.box.project(x0))
        self.solver = settings.subproblem
        self.used: dict[str, float] = {}
        """The constants that the method asked for, for the run's summary."""

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)

    def at(self, x: Vector) -> Point:
        self.evaluations += 1
        return self.problem.at(x, self.work)

    def after(self, point: Point, h: Vector) -> Point:
        """The point that a model's step leads to."""
        return self.at(point.x + h if self.box is None else self.box.move(point.x, h))

    def gradient_norm(self, point: Point) -> float:
        """Of the projected gradient, if there are bounds."""
        if self.box is None:
            return point.gradient_norm
        return norm(self.box.projected_gradient(point.x, point.gradient))

    @property
    def is_certified(self) -> bool:
        """Whether `tol` is on the relative gap. Within bounds that needs strong convexity."""
        return self.problem.has_certificate and (self.box is None or self.problem.strong_convexity > 0)

    def meets_tol(self, point: Point) -> bool:
        problem, tol = self.problem, self.settings.tol
        if self.box is None:
            return problem.meets(point, tol)
        if self.is_certified:
            bound = self.box.gap_bound(point.x, point.gradient, problem.strong_convexity)
            return certifies(point.value, bound, tol)
        return self.gradient_norm(point) + point.gradient_error <= tol

    def hessian(self, default_shift: int = 0) -> Part:
        """The configured approximation. `default_shift` is in multiples of δ."""
        return assemble(self, self.settings.hessian, default_shift)

    def model(self, point: Point, hessian: HessianApproximation, tol: float = 0.0) -> CubicModel:
        """The cubic model at `point`. A `tol` above the configured one loosens its relative residual."""
        room = None if self.box is None else (self.box.lower - point.x, self.box.upper - point.x)
        return self.solver.model(point.gradient, hessian(point), tol, room)

    @property
    def sample_size(self) -> int:
        """The terms in a Hessian sample, by the config."""
        return self.settings.hessian.sample_size(self.problem)

    @property
    def smoothness(self) -> float:
        """L, the Lipschitz constant of the gradient."""
        given = self.settings.constants.smoothness
        return self._constant("smoothness", lambda: given or self.problem.smoothness)

    @property
    def gamma(self) -> float:
        """γ, the Lipschitz constant of the Hessian."""
        return self._constant(
            "gamma", lambda: self.settings.constants.gamma or self.problem.hessian_lipschitz
        )

    @property
    def radius(self) -> float:
        """R₀ ≥ ‖x₀ − x*‖."""
        given = self.settings.constants.radius
        return self._constant("radius", lambda: given or self.problem.distance_bound(self.start))

    def _constant(self, name: str, find: Callable[[], float | None]) -> float:
        if name not in self.used:
            if not (value := find()):
                raise ValueError(
                    f"this method needs constants.{name}: the problem gives no positive bound for it"
                )
            self.used[name] = float(value)
        return self.used[name]


Method = Callable[[Oracle], Iterator[Iterate]]
"""Yields x₁, x₂, … from `oracle.start` for as long as it is asked to."""


def takes_bounds(method: F) -> F:
    """Marks a method that keeps within `oracle.box`. The driver refuses bounds for any other."""
    method.takes_bounds = True  # type: ignore[attr-defined]
    return method


class Stalled(Exception):
    """Rounding or noise leaves the method no step to take."""


class Diverged(Exception):
    """The method has reached a point where f is not finite, and cannot step back."""
