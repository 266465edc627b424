"""Few dense columns: Newton's method with the exact Hessian, from its own answer on a sample."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from cubic_newton.arrays import Indices, Vector
from cubic_newton.engine.oracle import Iterate, Stalled
from cubic_newton.linalg import narrow_kernels
from cubic_newton.linalg.convert import NARROW_UP_TO, dense_array
from cubic_newton.linalg.jit import kernel
from cubic_newton.linalg.threads import sum_slices
from cubic_newton.methods.fast.search import ROUNDING, line_search
from cubic_newton.problems.base import Work
from cubic_newton.problems.logistic import LogisticPoint, LogisticProblem
from cubic_newton.problems.weighted_logistic import WeightedLogisticProblem

THINNING = 8
LEAST_ROWS, LEAST_ROWS_PER_COLUMN = 400, 12
MOST_STEPS = 25
# Shares of f. Under the first a full step is tried without a search; under the second the old factor will do.
TRUSTED_DECREMENT, TINY_DECREMENT = 0.03, 1e-7
SLOPE_SHARE, LEAST_STEP = 0.1, 0.05


def applies(problem: LogisticProblem) -> bool:
    array = dense_array(problem.matrix)
    return array is not None and array.shape[1] <= min(NARROW_UP_TO, len(array))


def few_columns(start: LogisticPoint, most_steps: int) -> Iterator[Iterate]:
    """It ends where Newton's method struggles, and the general loop takes over."""
    problem, point = start.problem, start
    if not start.x.any() and most_steps > 1 and (guess := _from_sample(problem, start.work)) is not None:
        point = problem.at(guess, start.work)
    hessian = _evaluate(point, True)
    if not point.value <= start.value:
        point, hessian = start, _evaluate(start, True)
    for t, reached, _ in _newton(point, hessian):
        yield Iterate(reached, 0.0, 0.0, t)


def _newton(point: LogisticPoint, hessian: Vector) -> Iterator[tuple[float, LogisticPoint, float]]:
    """Each step's length, its point, and its squared Newton decrement as a share of f."""
    problem, work = point.problem, point.work
    factor, failed = lapack.dpotrf(hessian, lower=1, clean=0)
    for _ in range(MOST_STEPS):
        h = lapack.dpotrs(factor, -point.gradient, lower=1)[0]
        descent = -float(point.gradient @ h)
        if failed or not descent > 0:
            return
        t, decrement, following = 1.0, descent / (point.value or 1.0), None
        if decrement < TRUSTED_DECREMENT:
            following = problem.at(point.x + h, work)
            hessian = _evaluate(following, decrement > TINY_DECREMENT)
            is_lower = following.value <= point.value * (1 + ROUNDING)
            following = following if is_lower and abs(following.gradient @ h) <= 0.5 * descent else None
        if following is None:
            if decrement <= TINY_DECREMENT:
                return
            work.passes += 0.5
            try:
                t, following = line_search(point, h, problem.scores_of(h), SLOPE_SHARE)
            except Stalled:
                return
            following = problem.at(following.x, work)
            hessian = _evaluate(following, True)
        yield t, following, decrement
        if t < LEAST_STEP:
            return
        point = following
        if decrement > TINY_DECREMENT:
            factor, failed = lapack.dpotrf(hessian, lower=1, clean=0)


def _evaluate(point: LogisticPoint, full: bool) -> Vector:
    """Fill in the point from one read of the data. Returns the Hessian's lower triangle, if `full`."""
    problem, n = point.problem, len(point.x)
    array, scores = dense_array(problem.matrix), np.empty(problem.n_terms)
    assert array is not None

    def task(rows: slice) -> Vector:
        signs, weights = problem.signs[rows], problem.weights[rows]
        return narrow_kernels.evaluate(array[rows], point.x, signs, weights, scores[rows], full)

    out = sum_slices(task, len(scores), len(scores) * (5 + n + (0.04 * n * n if full else 0)))
    point.fill(scores, out[-1, -1], out[-1, :n])
    point.intercept_column = out[n - 1, :n].copy()
    out.reshape(-1)[: n * (len(out) + 1) : len(out) + 1] += problem.penalty
    return out[:n, :n]


def _from_sample(problem: LogisticProblem, work: Work) -> Vector | None:
    """The minimiser on every eighth row, found the same way, to about the accuracy that the sample has."""
    m, n = problem.n_terms, problem.dim
    if m < THINNING * max(LEAST_ROWS, LEAST_ROWS_PER_COLUMN * n):
        return None
    rows, weights = _thinned(problem.signs, problem.weights)
    if not (total := weights.sum()) > 0:
        return None
    # The penalty keeps its weight against one row, so that a sample which happens to separate does no harm.
    l2, own_work = problem.l2 * m / len(rows), Work()
    sample = WeightedLogisticProblem(
        problem.matrix.take(rows), problem.signs[rows], weights / total, l2, problem.has_intercept
    )
    guess = _from_sample(sample, own_work)
    point = sample.at(np.zeros(n) if guess is None else guess, own_work)
    for _, reached, decrement in _newton(point, _evaluate(point, True)):
        point = reached
        if decrement < min(TRUSTED_DECREMENT, 4 * n / len(rows)):
            break
    work.passes += (own_work.passes + 0.5) * len(rows) / m
    return point.x


@kernel
def _thinned(signs: Vector, weights: Vector) -> tuple[Indices, Vector]:
    """A row from each run of eight in its class, or more of a rare class, with weights to make up for it."""
    positives = 0
    for sign in signs:
        positives += sign > 0
    m, kept = len(signs), 0
    strides = [max(1, min(THINNING, 4 * THINNING * count // m)) for count in (m - positives, positives)]
    left = [1, 1]
    rows, reweighted = np.empty(m // 2 + 8, np.intp), np.empty(m // 2 + 8)
    for i in range(m):
        side = int(signs[i] > 0)
        left[side] -= 1
        if left[side] == 0 and kept < len(rows):
            rows[kept], reweighted[kept] = i, weights[i] * strides[side]
            kept += 1
            # Gaps of one more and one less in turn keep a period in the rows from matching the stride.
            left[side] = strides[side] + (kept * 2654435761 >> 16) % 3 - 1 if strides[side] > 1 else 1
    return rows[:kept], reweighted[:kept]
