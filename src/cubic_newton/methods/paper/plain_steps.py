"""Acceleration pays only where the Hessian is rough. Where it is not, INCR's plain steps do the work.

AINCR's invariant survives when x_t is replaced by any point of lower value. So the accelerated steps go
on beside the plain ones, on a share of the evaluations, and their guarantee still holds.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from cubic_newton.arrays import Vector, check_choice, norm
from cubic_newton.engine.oracle import Diverged, Iterate, Oracle, Stalled
from cubic_newton.hessians.base import Part, Wrapper
from cubic_newton.methods.paper import incr
from cubic_newton.methods.paper.adaptive_incr import AdaptiveRule
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import as_matvec

Steps = Generator[Iterate, Point | None, None]
"""Accelerated steps. A point that is sent in takes the place of x_t, and must have no higher value."""

PLAIN_FOR_EACH_ACCELERATED = 6
PROBE_SPACING = 3
PROBE_LENGTHS = (1e-5, 1e-2)
PROBE_ERROR = 0.1


class _Aside(Wrapper):
    """The same H, which does not learn from the far points that the accelerated steps visit."""

    def learn(self, point: Point) -> None:
        pass

    @property
    def shift(self) -> float:
        return self.inner.shift


def with_plain_steps(
    oracle: Oracle, accelerate: Callable[[Point, Part], Steps], allowed: bool
) -> Iterator[Iterate]:
    check_choice("algorithm.plain_steps", allowed, (True, False))
    hessian = oracle.hessian()
    if hessian.quality == "rough" or not allowed:
        yield from accelerate(oracle.start, hessian)
        return
    x, rule, is_sharp = oracle.start, AdaptiveRule(oracle, hessian), True
    steps: Steps | None = None
    stage, next_probe, credit = 1, 1, 0.0
    for t in count():
        before, reached = x, None
        if not is_sharp or credit >= 1:
            spent = oracle.evaluations
            try:
                if not is_sharp:
                    hessian.learn(x)
                reached = steps.send(x) if steps else next(steps := accelerate(x, _Aside(hessian)))
                stage = reached.stage
            except (Stalled, Diverged):
                if not is_sharp:
                    raise
                steps = None
            credit -= oracle.evaluations - spent if is_sharp else 0
        if reached and isinstance(reached.point, Point) and not (is_sharp and reached.point.value >= x.value):
            x = reached.point
        else:
            x, reached = incr.advance(oracle, t, x, hessian, rule)
            reached, credit = (
                replace(reached, alpha=0.0, stage=stage),
                credit + 1 / PLAIN_FOR_EACH_ACCELERATED,
            )
        yield reached
        if hessian.quality == "unknown" and t + 1 == next_probe:
            was_sharp = is_sharp
            is_sharp, next_probe = (
                _is_accurate(oracle, hessian, x, before.x - x.x),
                PROBE_SPACING * next_probe,
            )
            if was_sharp and not is_sharp:  # Its φ has fallen far behind.
                steps = None


def _is_accurate(oracle: Oracle, hessian: Part, point: Point, back: Vector) -> bool:
    """Whether H predicts the gradient's change over a short way back along the last step."""
    unit = back / (norm(back) or 1.0)
    predicted = as_matvec(hessian.at(point))(unit)
    # The longer probe is for a noisy gradient, and the shorter for a Hessian that changes fast.
    for length in np.multiply(PROBE_LENGTHS, max(norm(back), 0.1 * norm(point.x))):
        if not (probe := oracle.at(point.x + length * unit)).is_finite:
            continue
        seen = (probe.gradient - point.gradient) / length
        error, unseen = seen - predicted, 1e-9 * point.gradient_norm / length
        if norm(error) <= PROBE_ERROR * norm(seen) + unseen and (
            abs(unit @ error) <= PROBE_ERROR * abs(unit @ seen) + unseen
        ):
            return True
    return False
