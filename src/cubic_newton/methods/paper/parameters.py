"""The parameters that the paper's theorems prescribe, as functions of four constants.

γ is the Lipschitz constant of ∇²f, λ the strong convexity, μ_u a bound on the error of H, and R a bound on
the distance to x*. docs/departures.md lists the misprints that are corrected here.

An input that the user gives overrules its formula, and the constants in that formula are then not asked for.

The paper numbers its formulas anew in each section. Here (2.11) means formula 11 of section 2.
"""

import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat
from typing import NamedTuple

from cubic_newton.engine.oracle import Oracle
from cubic_newton.hessians.base import HessianEstimator

# The multiple of δ to add to a sampled Hessian Ĥ for INCR. If ‖Ĥ − ∇²f‖ ≤ δ, then H = Ĥ + δI meets
# Assumption 1, 0 ≼ H − ∇²f ≼ μ (2.3), with μ = 2δ.
INCR_SHIFT = 1
# The same for AINCR. H = Ĥ + 3δI meets Assumption 4, μ/2 ≼ H − ∇²f ≼ μ (3.5), with μ = 4δ.
AINCR_SHIFT = 3


def contraction(gamma: float, lam: float, mu: float, radius: float) -> float:
    """Return INCR's α for λ > 0: each step shrinks f − f* by the factor 1 − α.

    This is (2.13) for the radius ‖x_t − x*‖, and (2.20) for R. It has √(λ/(2γR)) where the paper misprints
    √(2λ/(γR)).
    """
    return min(1 / 3, lam / (6 * mu) if mu else math.inf, math.sqrt(lam / (2 * gamma * radius)))


def relaxed_eta(
    gamma: float, lam: float, mu_u: float, radius: float, t: int, alpha: float | None = None
) -> float:
    """Return INCR's η_t of (2.29), for the relaxed Assumption 3, ‖H − ∇²f‖ ≤ μ (2.26).

    Unless it is given, α_t is (2.20) if λ > 0, and else (2.22).
    """
    alpha = alpha or (contraction(gamma, lam, mu_u, radius) if lam > 0 else 3 / (t + 3))
    return gamma + 2 * mu_u / (alpha * radius)


class AincrParameters(NamedTuple):
    """The input of Algorithm 2. α and μ̄ are functions of t."""

    gamma: float
    eta: float
    beta: float
    alpha: Callable[[int], float]
    mu_bar: Callable[[int], float]
    lam: float


def given_or(oracle: Oracle, name: str, formula: Callable[[], float]) -> float:
    """Return `constants.NAME` if it is set, and else the value of its formula."""
    value = oracle.given(name)
    return formula() if value is None else value


def incr_eta(oracle: Oracle) -> Callable[[int], float]:
    """Return INCR's η_t under Assumption 1, which is γ (2.11)."""
    eta = given_or(oracle, "eta", lambda: oracle.gamma)
    return lambda t: eta


def relaxed_incr_eta(oracle: Oracle, hessian: HessianEstimator) -> Callable[[int], float]:
    """Return INCR's η_t under the relaxed assumption. A search keeps this formula, since it was asked for."""
    if oracle.given("eta", is_tunable=False):
        return incr_eta(oracle)
    constants = oracle.gamma, oracle.problem.strong_convexity, hessian.mu_u, oracle.radius
    return partial(relaxed_eta, *constants, alpha=oracle.given("alpha", is_tunable=False))


def strongly_convex_parameters(oracle: Oracle, hessian: HessianEstimator, lam: float) -> AincrParameters:
    """Return the parameters (3.19), from part (a) of AINCR's theorem, for λ > 0."""
    alpha = given_or(oracle, "alpha", lambda: alpha_hat(oracle.gamma, hessian.mu_u, lam, oracle.radius))
    mu_bar = given_or(oracle, "mu_bar", lambda: lam / 4)
    return AincrParameters(
        gamma=oracle.gamma,
        eta=given_or(oracle, "eta", lambda: 4 * oracle.gamma),
        beta=given_or(oracle, "beta", lambda: 3 * lam / (2 * oracle.radius)),
        alpha=lambda t: alpha,
        mu_bar=lambda t: mu_bar,
        lam=lam,
    )


def alpha_hat(gamma: float, mu_u: float, lam: float, radius: float) -> float:
    """Return α̂ of (3.19), which is AINCR's constant α for λ > 0."""
    from_error = math.sqrt(lam / (18 * math.sqrt(3) * mu_u)) if mu_u else math.inf
    return min(8 / 9, from_error, (lam / (gamma * radius)) ** (1 / 3) / 4)


def convex_parameters(oracle: Oracle, hessian: HessianEstimator) -> AincrParameters:
    """Return the parameters (3.21), from part (b) of AINCR's theorem, for λ = 0."""
    alpha = oracle.given("alpha", is_tunable=False)  # No constant α suits λ = 0.
    mu_bar = given_or(oracle, "mu_bar", lambda: 2 * hessian.mu_u)
    return AincrParameters(
        gamma=oracle.gamma,
        eta=given_or(oracle, "eta", lambda: 4 * oracle.gamma),
        beta=given_or(oracle, "beta", lambda: 96 * oracle.gamma),
        alpha=lambda t: alpha or 3 / (t + 3),
        mu_bar=lambda t: mu_bar * (t + 2),
        lam=0.0,
    )


def stage_lengths(oracle: Oracle, hessian: HessianEstimator) -> Iterator[int]:
    """Yield Algorithm 3's T₁, T₂, … of (3.26), rounded up and capped at `islice`'s limit."""
    if length := oracle.given("stage_length"):
        yield from repeat(min(length, sys.maxsize))
    if (lam := oracle.problem.strong_convexity) == 0:
        raise ValueError(
            "multi_aincr with rule=theory needs a strongly convex problem; "
            "set constants.stage_length, or use rule=adaptive"
        )
    radius = oracle.radius  # In stage s, this is R_{s−1} = R₀/2^{s−1}.
    while True:
        length = 2 * max(
            (196 * oracle.gamma * radius / lam) ** (1 / 3), 2 * math.sqrt(6 * hessian.mu_u / lam)
        )
        yield max(1, math.ceil(min(length, sys.maxsize)))
        radius /= 2
