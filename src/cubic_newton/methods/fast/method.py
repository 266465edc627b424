"""`fast`: an opening that suits the data's shape, and a general Newton loop that finishes what it leaves."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from cubic_newton.engine.oracle import Iterate, Oracle, Stalled
from cubic_newton.methods.fast.certificate import newton_gap
from cubic_newton.methods.fast.few_rounds import few_rounds
from cubic_newton.methods.fast.logistic_system import LogisticSystem
from cubic_newton.methods.fast.newton import newton
from cubic_newton.methods.fast.openings.choice import opening
from cubic_newton.methods.fast.softmax_system import SoftmaxSystem
from cubic_newton.methods.margin_search import ROUNDING
from cubic_newton.problems.linear_model import LinearPoint
from cubic_newton.problems.regression import RegressionPoint
from cubic_newton.problems.softmax import SoftmaxProblem
from cubic_newton.problems.streamed_softmax import StreamedPoint


def fast(oracle: Oracle) -> Iterator[Iterate]:
    point = oracle.start
    if not isinstance(point, RegressionPoint):
        raise ValueError("fast solves softmax and logistic regression only; use incr for this problem")
    problem = point.problem
    value_at_zero = math.log(max(problem.outputs, 2))
    if point.value > value_at_zero * (1 + ROUNDING) and point.x.any():
        point = problem.at(np.zeros(problem.dim))
        yield Iterate(point, 0.0, 0.0, 1.0)
    stages: list[Any] = [few_rounds] if problem.is_distributed else [opening, general_loop]
    for stage in stages:
        with suppress(Stalled, np.linalg.LinAlgError):
            for point, iterate in stage(oracle, point):  # noqa: B007, B020
                yield iterate
    if problem.has_certificate:
        point = problem.at(point.x)
        point.proven_gap = newton_gap(point)
        if point.proven_gap is not None and oracle.settings.tol > 0 and oracle.meets_tol(point):
            yield Iterate(point, 0.0, 0.0, 0.0)
    raise Stalled


def general_loop(oracle: Oracle, start: LinearPoint) -> Iterator[tuple[LinearPoint, Iterate]]:
    problem, tol = start.problem, oracle.settings.tol
    if isinstance(problem, SoftmaxProblem):
        start = start if isinstance(start, StreamedPoint) else StreamedPoint(problem, start.x)
        return newton(SoftmaxSystem(problem, tol, oracle.rng), start)
    return newton(LogisticSystem(problem, tol, oracle.rng), start)
