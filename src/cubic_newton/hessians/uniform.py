"""The approximations H of ∇²f: exact, L·I, and a uniform sample plus a multiple of δ."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Protocol

import numpy as np

from cubic_newton.arrays import check_choice, check_integer, check_number
from cubic_newton.linalg.spectrum import spectral_norm
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import Hessian, as_matvec

DELTA_DRAWS = 3
DELTA_TOL = 1e-2


@dataclass
class HessianSettings:
    kind: str = "sampled"
    fraction: float = 0.005
    count: int | None = None
    failure_probability: float | None = None
    delta: float | None = None
    shift: int | None = None

    def __post_init__(self) -> None:
        check_choice("hessian.kind", self.kind, ("sampled", "exact", "lipschitz"))
        if not (isinstance(self.fraction, int | float) and 0 < self.fraction <= 1):
            raise ValueError(f"hessian.fraction must be above 0 and at most 1, got {self.fraction!r}")
        if self.count is not None:
            check_integer("hessian.count", self.count, 1)
        if self.delta is not None:
            check_number("hessian.delta", self.delta)
        if self.shift is not None:
            check_choice("hessian.shift (in multiples of delta)", self.shift, (0, 1, 3))
        if self.failure_probability is not None:
            if not 0 < self.failure_probability < 1:
                raise ValueError(
                    f"hessian.failure_probability must lie in (0, 1), got {self.failure_probability}"
                )
            if self.delta is None or self.count is not None:
                raise ValueError(
                    "hessian.failure_probability needs hessian.delta, and excludes hessian.count"
                )


class HessianApproximation(Protocol):
    """H = self(point) + shift·I. The shift stays apart so that the Krylov basis ignores it."""

    def __call__(self, point: Point) -> Hessian: ...

    @property
    def shift(self) -> float: ...

    @property
    def mu_u(self) -> float:
        """The paper's bound μ_u on ‖H − ∇²f‖."""


class ExactHessian:
    shift = mu_u = 0.0

    def __call__(self, point: Point) -> Hessian:
        return point.hessian()


class LipschitzHessian:
    def __init__(self, smoothness: float) -> None:
        self.mu_u = smoothness
        self.shift = 0.0

    def __call__(self, point: Point) -> Hessian:
        return lambda v: self.mu_u * v


class SampledHessian:
    """The mean Hessian of `size` terms, drawn without replacement at each call."""

    def __init__(
        self,
        n_terms: int,
        size: int,
        shift_in_deltas: int,
        delta: Callable[[], float],
        rng: np.random.Generator,
    ) -> None:
        self.n_terms, self.size, self.shift_in_deltas, self.rng = n_terms, size, shift_in_deltas, rng
        self._delta = delta

    def __call__(self, point: Point) -> Hessian:
        return draw_hessian(point, self.n_terms, self.size, self.rng)

    @cached_property
    def shift(self) -> float:
        return self.shift_in_deltas * self._delta() if self.shift_in_deltas else 0.0

    @cached_property
    def mu_u(self) -> float:
        return (self.shift_in_deltas + 1) * self._delta()


def draw_hessian(point: Point, n_terms: int, size: int, rng: np.random.Generator) -> Hessian:
    if size == n_terms:
        return point.hessian()
    return point.hessian(np.sort(rng.choice(n_terms, size, replace=False, shuffle=False)))


def size_from_fraction(fraction: float, n_terms: int) -> int:
    # In decimal, so that 0.07 of 100 is 7 and not the 8 that binary rounding gives.
    return math.ceil(Fraction(str(fraction)) * n_terms)


def lemma_sample_size(term_smoothness: float, dim: int, delta: float, failure_probability: float) -> int:
    """The sample that puts ‖Ĥ − ∇²f‖ under δ with probability 1 − Λ, for convex terms."""
    return math.ceil(4 * term_smoothness**2 * math.log(2 * dim / failure_probability) / delta**2)


def lemma_delta(term_smoothness: float, dim: int, size: int, failure_probability: float) -> float:
    """The δ that the lemma promises for a sample of `size`."""
    return 2 * term_smoothness * math.sqrt(math.log(2 * dim / failure_probability) / size)


def sampling_error(point: Point, n_terms: int, size: int, rng: np.random.Generator) -> float:
    """‖Ĥ − ∇²f‖ for one draw."""
    if size == n_terms:
        return 0.0
    sampled, exact = as_matvec(draw_hessian(point, n_terms, size, rng)), as_matvec(point.hessian())
    return spectral_norm(lambda v: sampled(v) - exact(v), len(point.x), DELTA_TOL)


def estimate_delta(point: Point, n_terms: int, size: int, rng: np.random.Generator) -> float:
    return max(sampling_error(point, n_terms, size, rng) for _ in range(DELTA_DRAWS))
