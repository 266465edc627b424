"""`fast`: an opening that suits the data's shape, and a general Newton loop that finishes what it leaves."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from cubic_newton.engine.oracle import Iterate, Oracle, Stalled
from cubic_newton.methods.fast.certificate import newton_gap
from cubic_newton.methods.fast.newton import newton
from cubic_newton.methods.fast.openings import dual, few_columns, few_rows
from cubic_newton.problems.linear_model import LinearPoint
from cubic_newton.problems.logistic import LogisticPoint

# What the general loop usually costs, in products with X.
USUAL_PRODUCTS = 200
# With a Hessian this close to λI, the general loop's few products beat the dual method's scattered reads.
EASY_STIFFNESS, PROBED_ROWS = 20.0, 128


def fast(oracle: Oracle) -> Iterator[Iterate]:
    point = oracle.start
    if not isinstance(point, LinearPoint):
        raise ValueError("fast solves softmax and logistic regression only; use incr for this problem")
    problem = point.problem
    if point.value > math.log(max(problem.outputs, 2)) * (1 + 1e-9):  # 0 is a better start than this.
        point = problem.at(0 * point.x, oracle.work)
        yield Iterate(point, 0.0, 0.0, 1.0)
    with suppress(Stalled):
        for stage in (_opening, newton):
            for iterate in stage(oracle, point):
                assert isinstance(iterate.point, LinearPoint)
                point = iterate.point
                yield iterate
    if problem.has_certificate:
        point = problem.at(point.x, oracle.work)
        point.proven_gap = newton_gap(point)
        if point.proven_gap is not None and oracle.settings.tol > 0 and oracle.meets_tol(point):
            yield Iterate(point, 0.0, 0.0, 0.0)
    raise Stalled


def _opening(oracle: Oracle, start: LinearPoint) -> Iterator[Iterate]:
    """The cheapest by counted cost. It may end short of `tol`, or have nothing to offer."""
    if not isinstance(start, LogisticPoint):
        return
    problem, tol, most_steps = start.problem, oracle.settings.tol, oracle.settings.max_iter
    if few_columns.applies(problem):
        yield from few_columns.few_columns(start, most_steps)
        return
    by_gram, by_dual = few_rows.cost(problem), dual.cost(problem)
    if problem.l2 == 0 or (by_dual == math.inf and by_gram > USUAL_PRODUCTS * problem.matrix.cost):
        return
    # The dual method is the less sure of the two, so it must promise half the cost.
    if by_gram <= 2 * by_dual:
        candidates = few_rows.few_rows(problem, tol, most_steps, oracle.work)
    elif _stiffness(start) < EASY_STIFFNESS:
        return
    else:
        candidates = dual.dual_descent(problem, tol, most_steps, oracle.work, oracle.rng)
    lowest = start.value
    for x in candidates:
        if (point := problem.at(x, oracle.work)).is_finite and point.value <= lowest:
            lowest = point.value
            yield Iterate(point, 0.0, 0.0, 1.0)


def _stiffness(point: LogisticPoint) -> float:
    """The curvature along the penalised part of the gradient, in units of λ, from a few rows."""
    problem, m = point.problem, point.problem.n_terms
    direction = point.gradient * np.sign(problem.penalty)
    rows = np.arange(0, m, math.ceil(m / PROBED_ROWS))
    point.work.passes += 0.5 * len(rows) / m
    curvature = point.curvatures[rows] @ problem.matrix.take(rows).matvec(direction) ** 2 * m / len(rows)
    return 1 + float(curvature / (problem.l2 * (direction @ direction) or 1.0))
