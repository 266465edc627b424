"""Acceleration pays only where the Hessian is rough. Where it is not, INCR's plain steps do the work.

AINCR's invariant survives when x_t is replaced by any point of lower value. So the accelerated steps go
on beside the plain ones, on a share of the evaluations, and their guarantee still holds.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from cubic_newton.arrays import check_choice
from cubic_newton.engine.oracle import Diverged, Iterate, Oracle, Stalled
from cubic_newton.hessians.accuracy import Accuracy
from cubic_newton.hessians.base import Part, Wrapper
from cubic_newton.methods.paper import incr
from cubic_newton.methods.paper.stepper import Reached, Stepper, iterates_of
from cubic_newton.problems.base import Point

# So a run takes at most a sixth more evaluations than INCR, and seven times as many as AINCR alone.
PLAIN_FOR_EACH_ACCELERATED = 6

Accelerate = Callable[[Point, Part], Stepper]
"""Begins the accelerated steps at a point."""


def with_plain_steps(oracle: Oracle, accelerate: Accelerate, allowed: bool) -> Iterator[Iterate]:
    check_choice("algorithm.plain_steps", allowed, (True, False))
    hessian = oracle.hessian()
    stepper = Alternation(oracle, hessian, accelerate) if allowed else accelerate(oracle.start, hessian)
    return iterates_of(stepper, oracle.start)


class Alternation:
    def __init__(self, oracle: Oracle, hessian: Part, accelerate: Accelerate) -> None:
        self.oracle, self.hessian, self.accelerate = oracle, hessian, accelerate
        self.accuracy = Accuracy(hessian, oracle.at)
        self.plain = incr.adaptive_steps(oracle, hessian)
        self.accelerated: Stepper | None = None
        self.credit = 0.0
        """The evaluations that the accelerated steps may spend."""
        self.stage = 1
        self.previous: Point | None = None

    def step(self, x: Point) -> Reached:
        self._review_accuracy(x)
        if not self.accuracy.is_high:
            self.hessian.learn(x)
            return self._accelerated_step(x)
        if self.credit >= 1 and (reached := self._accelerated_trial(x)) and reached.point.value < x.value:
            return reached
        return self._plain_step(x)

    def _review_accuracy(self, x: Point) -> None:
        was_high = self.accuracy.is_high
        if self.previous is not None:
            self.accuracy.review(self.previous, x)
        if was_high and not self.accuracy.is_high:  # On its small share, φ has fallen far behind.
            self.accelerated = None
        self.previous = x

    def _accelerated_step(self, x: Point) -> Reached:
        self.accelerated = self.accelerated or self.accelerate(x, _Aside(self.hessian))
        reached = self.accelerated.step(x)
        self.stage = reached.iterate.stage
        return reached

    def _accelerated_trial(self, x: Point) -> Reached | None:
        """It is paid for from the credit. If it fails, the accelerated steps begin anew next time."""
        before = self.oracle.evaluations
        try:
            return self._accelerated_step(x)
        except (Stalled, Diverged):
            self.accelerated = None
            return None
        finally:
            self.credit -= self.oracle.evaluations - before

    def _plain_step(self, x: Point) -> Reached:
        point, iterate = self.plain.step(x)
        self.credit += 1 / PLAIN_FOR_EACH_ACCELERATED
        return Reached(point, replace(iterate, alpha=0.0, stage=self.stage))


class _Aside(Wrapper):
    """The same H, which does not learn from the far points that the accelerated steps visit."""

    def learn(self, point: Point) -> None:
        pass

    @property
    def shift(self) -> float:
        return self.inner.shift
