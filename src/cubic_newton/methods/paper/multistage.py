"""Multi-stage AINCR, the paper's Algorithm 3: AINCR with λ = 0, restarted from its own output."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from cubic_newton.engine.oracle import Iterate, Oracle
from cubic_newton.methods.paper import aincr
from cubic_newton.problems.base import Point

ADAPTIVE_GRADIENT_DROP = 8.0


def stage_length(gamma: float, mu_u: float, lam: float, radius: float) -> int:
    """T_s for radius = R_{s−1}, rounded up."""
    return max(1, math.ceil(2 * max((196 * gamma * radius / lam) ** (1 / 3), 2 * math.sqrt(6 * mu_u / lam))))


def multi_aincr(oracle: Oracle) -> Iterator[Iterate]:
    """A stage ends after T_s steps under `rule=theory`, else when ‖∇f‖ has fallen eightfold."""
    lam, theory = oracle.problem.strong_convexity, oracle.settings.rule == "theory"
    if theory and lam == 0:
        raise ValueError("multi_aincr with rule=theory needs a strongly convex problem; use rule=adaptive")
    hessian = oracle.hessian(aincr.THEORY_SHIFT if theory else 0)
    rule = aincr.ConvexRule(oracle.gamma, hessian.mu_u) if theory else aincr.AdaptiveRule(lam=0.0)

    def stage_is_over(s: int, t: int, z: Point, x: Point) -> bool:
        if theory:
            return t >= stage_length(oracle.gamma, hessian.mu_u, lam, oracle.radius * 0.5 ** (s - 1))
        return x.gradient_norm <= z.gradient_norm / ADAPTIVE_GRADIENT_DROP

    z = oracle.start
    for s in count(1):
        for t, iterate in enumerate(aincr.iterate(oracle, z, hessian, rule), 1):
            yield replace(iterate, stage=s)
            assert isinstance(iterate.point, Point)
            if stage_is_over(s, t, z, iterate.point):
                z = iterate.point
                break
