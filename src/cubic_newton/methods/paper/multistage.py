"""Multi-stage AINCR, the paper's Algorithm 3: AINCR with λ = 0, restarted from its own output."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from cubic_newton.engine.oracle import SECOND_ORDER, Iterate, Oracle
from cubic_newton.hessians.base import Part
from cubic_newton.methods.paper import aincr
from cubic_newton.methods.paper.plain_steps import with_plain_steps
from cubic_newton.methods.paper.stepper import Reached, iterates_of
from cubic_newton.problems.base import Point

# On mushrooms, a9a and w8a, 2 takes 52% more passes and 32 takes 5% more.
ADAPTIVE_GRADIENT_DROP = 8.0


def stage_length(gamma: float, mu_u: float, lam: float, radius: float) -> int:
    """T_s for radius = R_{s−1}, rounded up."""
    return max(1, math.ceil(2 * max((196 * gamma * radius / lam) ** (1 / 3), 2 * math.sqrt(6 * mu_u / lam))))


@SECOND_ORDER
def multi_aincr(oracle: Oracle, *, plain_steps: bool = True) -> Iterator[Iterate]:
    """A stage ends after T_s steps under `rule=theory`, else when ‖∇f‖ has fallen eightfold."""
    if oracle.settings.rule == "adaptive":
        yield from with_plain_steps(
            oracle,
            lambda z, H: Stages(oracle, H, aincr.AdaptiveRule(z, lam=0.0), _gradient_fell),
            plain_steps,
        )
        return
    if (lam := oracle.problem.strong_convexity) == 0:
        raise ValueError("multi_aincr with rule=theory needs a strongly convex problem; use rule=adaptive")
    hessian = oracle.hessian(aincr.THEORY_SHIFT)

    def is_long_enough(s: int, t: int, z: Point, x: Point) -> bool:
        return t >= stage_length(oracle.gamma, hessian.mu_u, lam, oracle.radius * 0.5 ** (s - 1))

    rule = aincr.ConvexRule(oracle.gamma, hessian.mu_u)
    yield from iterates_of(Stages(oracle, hessian, rule, is_long_enough), oracle.start)


class Stages:
    """`is_over(s, t, z, x)` tells whether stage s, which has gone from z to x in t steps, ends there."""

    def __init__(
        self,
        oracle: Oracle,
        hessian: Part,
        rule: aincr.Rule,
        is_over: Callable[[int, int, Point, Point], bool],
    ) -> None:
        self.oracle, self.hessian, self.rule, self.is_over = oracle, hessian, rule, is_over
        self.s = 0

    def step(self, x: Point) -> Reached:
        if self.s == 0 or self.is_over(self.s, self.t, self.z, x):
            self._begin_stage(x)
        self.t += 1
        point, iterate = self.steps.step(x)
        return Reached(point, replace(iterate, stage=self.s))

    def _begin_stage(self, z: Point) -> None:
        self.s += 1
        self.t, self.z, self.steps = 0, z, aincr.AcceleratedSteps(self.oracle, self.hessian, self.rule)


def _gradient_fell(s: int, t: int, z: Point, x: Point) -> bool:
    return x.gradient_norm <= z.gradient_norm / ADAPTIVE_GRADIENT_DROP
