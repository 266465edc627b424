"""The Newton loop of `fast`: a direction from some system, and a search along it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from cubic_newton.arrays import Vector
from cubic_newton.engine.oracle import Iterate, Stalled
from cubic_newton.methods.descent import PROGRESS_SHARE
from cubic_newton.methods.fast.cubic_term import CubicTerm
from cubic_newton.methods.margin_search import line_search
from cubic_newton.problems.linear_model import LinearPoint

# Rounding moves a sum of losses by some tens of units in its last place.
VALUE_NOISE = 1e-14
# A rough preconditioner may need a few steps to be replaced, in which little moves.
MOST_IDLE_STEPS = 8


class Direction(NamedTuple):
    h: Vector
    krylov_steps: int = 0


class NewtonSystem(ABC):
    """One way to solve (∇²loss + diag(shift))h = −g."""

    slope_share: float
    """How much of the first slope a search may leave."""

    @abstractmethod
    def solve(self, point: LinearPoint, shift: float | Vector) -> Direction: ...

    @abstractmethod
    def full_step(self, point: LinearPoint, h: Vector) -> LinearPoint | None:
        """x + h, if that is likely to need no search, and turns out so."""

    @abstractmethod
    def after_search(self, found: LinearPoint, h_scores: Vector, descent: float) -> LinearPoint:
        """The point to go on from. The one that was found has its scores from the step, and not from x."""


def newton(system: NewtonSystem, point: LinearPoint) -> Iterator[tuple[LinearPoint, Iterate]]:
    """It ends only by raising Stalled."""
    problem = point.problem
    cubic, progress = CubicTerm(problem), ProgressWatch()
    while True:
        eta, sigma = cubic.eta, cubic.sigma
        h, krylov_steps = system.solve(point, cubic.shift())
        t, descent = 1.0, -float(point.gradient @ h)
        if (following := system.full_step(point, h)) is None:
            h_scores = problem.scores_of(h)
            t, following = line_search(point, h, h_scores, system.slope_share)
            following = system.after_search(following, h_scores, descent)
        cubic.adapt(t, h, descent)
        point = following
        yield point, Iterate(point, eta, sigma, t, krylov_steps)
        progress.check(point)


class ProgressWatch:
    """At the limit of float64, steps go on but neither f nor ‖∇f‖ falls."""

    def __init__(self) -> None:
        self.value = self.gradient_norm = math.inf
        self.idle = 0

    def check(self, point: LinearPoint) -> None:
        has_fallen = point.value < self.value * (1 - VALUE_NOISE)
        if has_fallen or point.gradient_norm < PROGRESS_SHARE * self.gradient_norm:
            self.value, self.gradient_norm, self.idle = point.value, point.gradient_norm, 0
        elif self.idle == MOST_IDLE_STEPS:
            raise Stalled
        else:
            self.idle += 1
