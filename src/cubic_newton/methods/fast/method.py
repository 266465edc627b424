"""`fast`: an opening that suits the data's shape, and a general Newton loop that finishes what it leaves.

Where rounding defeats both, exact steps in an orthogonal basis take over.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from cubic_newton.engine.oracle import Iterate, Oracle, Stalled
from cubic_newton.methods.fast.certificate import newton_gap
from cubic_newton.methods.fast.few_rounds import few_rounds
from cubic_newton.methods.fast.krylov_system import MIN_FELT_L2
from cubic_newton.methods.fast.logistic_system import LogisticSystem
from cubic_newton.methods.fast.newton import VALUE_NOISE, newton
from cubic_newton.methods.fast.openings.choice import opening
from cubic_newton.methods.fast.orthogonal import MAX_CHEAP_COST, MAX_COST, orthogonal_newton, step_cost
from cubic_newton.methods.fast.softmax_system import SoftmaxSystem
from cubic_newton.methods.margin_search import ROUNDING
from cubic_newton.problems.linear_model import LinearPoint
from cubic_newton.problems.regression import RegressionPoint
from cubic_newton.problems.softmax import SoftmaxProblem
from cubic_newton.problems.streamed_softmax import StreamedPoint

# After this many steps the orthogonal basis takes over, once a step in it costs less than has been spent.
# That leaves it most of scikit-learn's 100 iterations.
MAX_USUAL_STEPS = 40


def fast(oracle: Oracle) -> Iterator[Iterate]:
    point = oracle.start
    if not isinstance(point, RegressionPoint):
        raise ValueError("fast solves softmax and logistic regression only; use incr for this problem")
    problem = point.problem
    value_at_zero = math.log(max(problem.outputs, 2))
    if point.value > value_at_zero * (1 + ROUNDING) and point.x.any():
        point = problem.at(np.zeros(problem.dim))
        yield Iterate(point, 0.0, 0.0, 1.0)
    cost, last_value, is_watched = step_cost(problem), point.value, 0 < problem.l2 < MIN_FELT_L2
    for count, (point, iterate) in enumerate(_usual_steps(oracle, point), 1):  # noqa: B020
        yield iterate
        # Once f is level the steps follow the gradient's rounding, which only λ holds back where f is flat.
        if is_watched and last_value - point.value <= VALUE_NOISE * last_value:
            is_watched = False
            yield from _if_certified(oracle, point, allows_flat=cost > MAX_CHEAP_COST)
        last_value = point.value
        if count >= MAX_USUAL_STEPS and cost <= min(
            MAX_COST, max(MAX_CHEAP_COST, oracle.work.multiplications)
        ):
            break
    yield from _if_certified(oracle, point, allows_flat=cost > MAX_CHEAP_COST)
    if cost <= MAX_COST:
        for step in orthogonal_newton(problem, point.x, oracle.settings.tol):
            point = problem.at(step.x)
            if problem.has_certificate and oracle.settings.tol > 0 and step.gap < math.inf:
                point.proven_gap = step.gap
            yield Iterate(point, 0.0, 0.0, 1.0)
    raise Stalled


def _usual_steps(oracle: Oracle, point: RegressionPoint) -> Iterator[tuple[RegressionPoint, Iterate]]:
    stages: list[Any] = [few_rounds] if point.problem.is_distributed else [opening, general_loop]
    for stage in stages:
        with suppress(Stalled, np.linalg.LinAlgError):
            for point, iterate in stage(oracle, point):  # noqa: B020
                yield point, iterate


def _if_certified(oracle: Oracle, point: RegressionPoint, allows_flat: bool) -> Iterator[Iterate]:
    """The same point again, if the Newton step proves that it meets `tol`."""
    if point.problem.has_certificate and oracle.settings.tol > 0:
        point = point.problem.at(point.x)
        point.proven_gap = newton_gap(point, allows_flat)
        if point.proven_gap is not None and oracle.meets_tol(point):
            yield Iterate(point, 0.0, 0.0, 0.0)


def general_loop(oracle: Oracle, start: LinearPoint) -> Iterator[tuple[LinearPoint, Iterate]]:
    problem, tol = start.problem, oracle.settings.tol
    if isinstance(problem, SoftmaxProblem):
        start = start if isinstance(start, StreamedPoint) else StreamedPoint(problem, start.x)
        return newton(SoftmaxSystem(problem, tol, oracle.rng), start)
    return newton(LogisticSystem(problem, tol, oracle.rng), start)
