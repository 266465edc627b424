"""The general loop: a direction, a search along it, and the certificate."""

import math
from collections.abc import Iterator
from typing import Any

from cubic_newton.engine.oracle import Iterate, Oracle, Stalled
from cubic_newton.methods.fast.cubic_term import CubicTerm
from cubic_newton.methods.fast.direction import NewtonSystem
from cubic_newton.methods.fast.planner import Planner
from cubic_newton.methods.fast.search import SLOPE_SHARE, line_search
from cubic_newton.methods.fast.softmax_system import SoftmaxSystem
from cubic_newton.problems.linear_model import LinearPoint
from cubic_newton.problems.softmax import SoftmaxProblem

# Aim under the gradient norm that the certificate needs: the model is not quite the function.
FIRST_AIM = 0.85
# A trial takes an exponential for each class, so the softmax search is rougher.
COSTLY_SLOPE_SHARE = 0.15
MOST_IDLE_STEPS = 8


def newton(oracle: Oracle, point: LinearPoint) -> Iterator[Iterate]:
    problem, tol, cubic = point.problem, oracle.settings.tol, CubicTerm(point.problem)
    system: Any
    if isinstance(problem, SoftmaxProblem):
        system, slope_share = SoftmaxSystem(problem, oracle.work, oracle.rng), COSTLY_SLOPE_SHARE
    else:
        system, slope_share = NewtonSystem(Planner(problem, oracle.work, oracle.rng)), SLOPE_SHARE
    aim, progress = FIRST_AIM, ProgressWatch()
    while True:
        eta, sigma = cubic.eta, cubic.sigma
        needed = math.sqrt(2 * problem.l2 * tol * point.value) if problem.has_certificate else tol
        h, krylov_steps, is_enough = system.solve(point, cubic.shift(), aim * needed)
        if is_enough:
            last = problem.at(point.x + h, oracle.work)
            if problem.meets(last, tol):
                yield Iterate(last, eta, sigma, 1.0, krylov_steps)
                return
            aim *= 0.5
        descent, h_scores = -float(point.gradient @ h), problem.scores_of(h)
        oracle.work.passes += 0.5
        t, point = line_search(point, h, h_scores, slope_share)
        cubic.adapt(t, h, descent)
        system.review(h_scores, descent)
        if problem.meets(point, tol):
            # The scores were carried along the steps; the certificate is to rest on x alone.
            point = problem.at(point.x, oracle.work)
        yield Iterate(point, eta, sigma, t, krylov_steps)
        progress.check(point)


class ProgressWatch:
    """At the limit of float64, steps go on but neither f nor ‖∇f‖ falls."""

    def __init__(self) -> None:
        self.value = self.gradient_norm = math.inf
        self.idle = 0

    def check(self, point: LinearPoint) -> None:
        if point.value < self.value * (1 - 1e-14) or point.gradient_norm < 0.9 * self.gradient_norm:
            self.value, self.gradient_norm, self.idle = point.value, point.gradient_norm, 0
        elif self.idle == MOST_IDLE_STEPS:
            raise Stalled
        else:
            self.idle += 1
