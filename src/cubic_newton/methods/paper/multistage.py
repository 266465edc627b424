"""Multi-stage AINCR, the paper's Algorithm 3: AINCR with λ = 0, restarted from its own output."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count

from cubic_newton.engine.oracle import Iterate, Oracle
from cubic_newton.hessians.base import Part
from cubic_newton.methods.paper import aincr
from cubic_newton.methods.paper.plain_steps import Steps, with_plain_steps
from cubic_newton.problems.base import Point

ADAPTIVE_GRADIENT_DROP = 8.0


def stage_length(gamma: float, mu_u: float, lam: float, radius: float) -> int:
    """T_s for radius = R_{s−1}, rounded up."""
    return max(1, math.ceil(2 * max((196 * gamma * radius / lam) ** (1 / 3), 2 * math.sqrt(6 * mu_u / lam))))


def multi_aincr(oracle: Oracle, *, plain_steps: bool = True) -> Iterator[Iterate]:
    """A stage ends after T_s steps under `rule=theory`, else when ‖∇f‖ has fallen eightfold."""
    if oracle.settings.rule == "adaptive":
        yield from with_plain_steps(
            oracle,
            lambda z, H: stages(oracle, z, H, aincr.AdaptiveRule(z, lam=0.0), _gradient_fell),
            plain_steps,
        )
        return
    if (lam := oracle.problem.strong_convexity) == 0:
        raise ValueError("multi_aincr with rule=theory needs a strongly convex problem; use rule=adaptive")
    hessian = oracle.hessian(aincr.THEORY_SHIFT)

    def is_long_enough(s: int, t: int, z: Point, x: Point) -> bool:
        return t >= stage_length(oracle.gamma, hessian.mu_u, lam, oracle.radius * 0.5 ** (s - 1))

    yield from stages(
        oracle, oracle.start, hessian, aincr.ConvexRule(oracle.gamma, hessian.mu_u), is_long_enough
    )


def stages(
    oracle: Oracle,
    z: Point,
    hessian: Part,
    rule: aincr.Rule,
    is_over: Callable[[int, int, Point, Point], bool],
) -> Steps:
    for s in count(1):
        steps, better = aincr.iterate(oracle, z, hessian, rule), None
        for t in count(1):
            iterate = steps.send(better)
            better = yield replace(iterate, stage=s)
            x = better or iterate.point
            assert isinstance(x, Point)
            if is_over(s, t, z, x):
                z = x
                break


def _gradient_fell(s: int, t: int, z: Point, x: Point) -> bool:
    return x.gradient_norm <= z.gradient_norm / ADAPTIVE_GRADIENT_DROP
