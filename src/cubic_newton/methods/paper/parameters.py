"""The parameters that the paper's theorems prescribe, as functions of four constants.

γ is the Lipschitz constant of ∇²f, λ the strong convexity, μ_u a bound on the error of H, and R a bound on
the distance to x*. docs/departures.md lists the misprints that are corrected here.
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

# Where ‖Ĥ − ∇²f‖ ≤ δ, H = Ĥ + δI meets INCR's assumption 0 ≼ H − ∇²f ≼ μ, with μ = 2δ.
INCR_SHIFT = 1
# Likewise H = Ĥ + 3δI meets AINCR's assumption μ/2 ≼ H − ∇²f ≼ μ, with μ = 4δ.
AINCR_SHIFT = 3


def contraction(gamma: float, lam: float, mu: float, radius: float) -> float:
    """INCR's α for λ > 0, with √(λ/(2γR)) where the paper misprints √(2λ/(γR))."""
    return min(1 / 3, lam / (6 * mu) if mu else math.inf, math.sqrt(lam / (2 * gamma * radius)))


def relaxed_eta(gamma: float, lam: float, mu_u: float, radius: float, t: int) -> float:
    """INCR's η_t under the relaxed assumption ‖H − ∇²f‖ ≤ μ. Under the first assumption it is γ."""
    alpha = contraction(gamma, lam, mu_u, radius) if lam > 0 else 3 / (t + 3)
    return gamma + 2 * mu_u / (alpha * radius)


class AincrParameters(NamedTuple):
    """The input of Algorithm 2. α and μ̄ are functions of t."""

    gamma: float
    eta: float
    beta: float
    alpha: Callable[[int], float]
    mu_bar: Callable[[int], float]
    lam: float


def strongly_convex_parameters(gamma: float, mu_u: float, lam: float, radius: float) -> AincrParameters:
    """Part (a) of AINCR's theorem, for λ > 0."""
    alpha = alpha_hat(gamma, mu_u, lam, radius)
    return AincrParameters(
        gamma=gamma,
        eta=4 * gamma,
        beta=3 * lam / (2 * radius),
        alpha=lambda t: alpha,
        mu_bar=lambda t: lam / 4,
        lam=lam,
    )


def alpha_hat(gamma: float, mu_u: float, lam: float, radius: float) -> float:
    """AINCR's constant α for λ > 0."""
    from_error = math.sqrt(lam / (18 * math.sqrt(3) * mu_u)) if mu_u else math.inf
    return min(8 / 9, from_error, (lam / (gamma * radius)) ** (1 / 3) / 4)


def convex_parameters(gamma: float, mu_u: float) -> AincrParameters:
    """Part (b) of AINCR's theorem, for λ = 0."""
    return AincrParameters(
        gamma=gamma,
        eta=4 * gamma,
        beta=96 * gamma,
        alpha=lambda t: 3 / (t + 3),
        mu_bar=lambda t: 2 * mu_u * (t + 2),
        lam=0.0,
    )


def stage_length(gamma: float, mu_u: float, lam: float, radius: float) -> int:
    """Algorithm 3's T_s for radius = R_{s−1}, rounded up. It is capped at the most that `islice` counts."""
    length = 2 * max((196 * gamma * radius / lam) ** (1 / 3), 2 * math.sqrt(6 * mu_u / lam))
    return max(1, math.ceil(min(length, sys.maxsize)))
