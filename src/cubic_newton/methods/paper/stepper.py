"""The paper's methods as objects that take one step from a given x_t, so that they can be combined."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from cubic_newton.engine.oracle import Iterate
from cubic_newton.problems.base import Point


class Reached(NamedTuple):
    point: Point
    iterate: Iterate
    """The same point, with what the trace shows of the step."""


class Stepper(Protocol):
    def step(self, x: Point) -> Reached:
        """`x` is the point that the last step reached, or one of no higher value."""


def iterates_of(stepper: Stepper, x: Point) -> Iterator[Iterate]:
    while True:
        x, iterate = stepper.step(x)
        yield iterate
