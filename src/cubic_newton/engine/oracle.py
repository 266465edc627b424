"""What a method is given (the Oracle) and what it yields (an Iterate)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from cubic_newton.arrays import Vector, check_choice, check_integer, check_number
from cubic_newton.hessians import uniform as hessians
from cubic_newton.hessians.uniform import HessianApproximation, HessianSettings
from cubic_newton.problems.base import Point, Problem, Work
from cubic_newton.subproblem import SubproblemSettings
from cubic_newton.subproblem.model import CubicModel


@dataclass(frozen=True)
class Iterate:
    point: Point | Vector
    """A Point is evaluated on the method's clock. Yield a bare x that the method has no use for."""
    eta: float | None = None
    shift: float | None = None
    alpha: float | None = None
    lanczos_steps: int = 0
    stage: int = 1


@dataclass
class Constants:
    """Values to use in place of the problem's own bounds."""

    smoothness: float | None = None
    gamma: float | None = None
    radius: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                check_number(f"constants.{name}", value)


@dataclass
class Settings:
    """The parts of a method and when it stops."""

    rule: str = "adaptive"
    seed: int = 0
    tol: float = 1e-8
    max_iter: int = 1000
    max_passes: float | None = None
    hessian: HessianSettings = field(default_factory=HessianSettings)
    subproblem: SubproblemSettings = field(default_factory=SubproblemSettings)
    constants: Constants = field(default_factory=Constants)

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, ("theory", "adaptive"))
        check_integer("seed", self.seed, 0)
        check_number("tol", self.tol, zero_allowed=True)
        check_integer("max_iter", self.max_iter, 0)
        if self.max_passes is not None:
            check_number("max_passes", self.max_passes)


class Oracle:
    """A problem, the parts chosen for it, and the count of work done. It never holds x* or f*."""

    def __init__(self, problem: Problem, x0: Vector, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.work = Work()
        self.rng = np.random.default_rng(settings.seed)
        self.start = self.at(x0)
        self.used: dict[str, float] = {}
        """The constants that the method asked for, for the run's summary."""

    def at(self, x: Vector) -> Point:
        return self.problem.at(x, self.work)

    def model(self, point: Point, hessian: HessianApproximation, tol: float = 0.0) -> CubicModel:
        """The cubic model at `point`. A `tol` above the configured one loosens its relative residual."""
        return self.settings.subproblem.model(point.gradient, hessian(point), tol)

    @property
    def smoothness(self) -> float:
        """L, the Lipschitz constant of the gradient."""
        return self._constant("smoothness", lambda: self.problem.constant("smoothness"))

    @property
    def gamma(self) -> float:
        """γ, the Lipschitz constant of the Hessian."""
        return self._constant("gamma", lambda: self.problem.constant("hessian_lipschitz"))

    @property
    def radius(self) -> float:
        """R₀ ≥ ‖x₀ − x*‖."""
        return self._constant("radius", lambda: self.problem.distance_bound(self.start))

    def _constant(self, name: str, from_problem: Callable[[], float | None]) -> float:
        if name not in self.used:
            value = getattr(self.settings.constants, name) or from_problem()
            if not value:
                raise ValueError(
                    f"this method needs constants.{name}: the problem gives no positive bound for it"
                )
            self.used[name] = float(value)
        return self.used[name]

    def hessian(self, default_shift: int = 0) -> HessianApproximation:
        """The configured approximation. `default_shift` is in multiples of δ."""
        settings = self.settings.hessian
        if settings.kind == "exact":
            return hessians.ExactHessian()
        if settings.kind == "lipschitz":
            return hessians.LipschitzHessian(self.smoothness)
        size = self.used["sample_size"] = self._sample_size()
        shift = default_shift if settings.shift is None else settings.shift
        return hessians.SampledHessian(self.problem.n_terms, size, shift, lambda: self._delta(size), self.rng)

    def _sample_size(self) -> int:
        settings, m = self.settings.hessian, self.problem.n_terms
        if settings.count is not None:
            if settings.count > m:
                raise ValueError(f"hessian.count is {settings.count}, but the problem has only {m} terms")
            return settings.count
        if settings.failure_probability is None or settings.delta is None:
            return hessians.size_from_fraction(settings.fraction, m)
        bound = self.problem.constant("term_smoothness")
        if bound is None:
            raise ValueError("hessian.failure_probability needs a problem that gives term_smoothness")
        return min(
            m,
            hessians.lemma_sample_size(bound, self.problem.dim, settings.delta, settings.failure_probability),
        )

    def _delta(self, size: int) -> float:
        if "delta" not in self.used:
            # A stream of its own, so that estimating δ leaves the method's samples as they are.
            rng = np.random.default_rng([self.settings.seed, 1])
            given = self.settings.hessian.delta
            self.used["delta"] = given or hessians.estimate_delta(self.start, self.problem.n_terms, size, rng)
        return self.used["delta"]


Method = Callable[[Oracle], Iterator[Iterate]]
"""Yields x₁, x₂, … from `oracle.start` for as long as it is asked to."""


class Stalled(Exception):
    """Rounding leaves the method no step to take."""


class Diverged(Exception):
    """The method has reached a point where f is not finite, and cannot step back."""
