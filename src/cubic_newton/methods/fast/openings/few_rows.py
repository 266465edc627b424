"""Few rows: the minimiser is Xᵀa, so Newton's method can run on the Gram matrix XXᵀ, in m dimensions."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from cubic_newton.arrays import Vector
from cubic_newton.linalg import logistic_kernels
from cubic_newton.linalg.convert import dense_array
from cubic_newton.linalg.matrix import BLAS_MULTIPLY_COST
from cubic_newton.linalg.threads import LARGEST_SLICE_WORK, sum_slices
from cubic_newton.methods.fast.planner import factor_cost
from cubic_newton.methods.fast.search import next_trial
from cubic_newton.problems.base import Work
from cubic_newton.problems.logistic import LogisticProblem

USUAL_STEPS, MOST_STEPS = 10, 60
MOST_TRIALS = 30


def cost(problem: LogisticProblem) -> float:
    m, n = problem.matrix.shape
    is_dense = dense_array(problem.matrix) is not None
    gram = m * m * n * BLAS_MULTIPLY_COST / 2 if is_dense else problem.matrix.gram_cost(m)
    return gram + USUAL_STEPS * factor_cost(m) if m < n else np.inf


def few_rows(problem: LogisticProblem, tol: float, most_steps: int, work: Work) -> Iterator[Vector]:
    """One x. With an intercept b the scores are Ga + b, and the other gradient is Xᵀr for r = slopes + λa."""
    gram, lam, m = _gram(problem), problem.l2, problem.n_terms
    a, b, scores, slopes, curvatures = np.zeros(m), 0.0, np.zeros(m), np.empty(m), np.empty(m)
    logistic_kernels.derivatives(scores, problem.signs, problem.weights, slopes, curvatures)
    for _ in range(min(most_steps, MOST_STEPS)):
        residual = slopes + lam * a
        pulled, b_slope, roots = gram @ residual, slopes.sum() * problem.has_intercept, np.sqrt(curvatures)
        least_value = (
            np.abs(slopes).sum() + lam * (a @ (scores - b)) / 2
        )  # A loss is at least its slope's size.
        if residual @ pulled / lam + b_slope * b_slope / (curvatures.sum() or 1.0) <= 0.1 * tol * least_value:
            break
        system = gram * roots * roots[:, None]
        system.flat[:: m + 1] += lam
        *_, solved, failed = lapack.dposv(system.T, np.array([roots * pulled, roots]).T, overwrite_a=True)
        if failed:
            break
        step, per_b = (roots * solved[:, 0] - residual) / lam, roots * solved[:, 1]
        b_step = (a.sum() + step.sum()) / (per_b.sum() or 1.0) if problem.has_intercept else 0.0
        step -= b_step * per_b
        moved = gram @ step
        if not (
            found := _search(problem, scores, moved + b_step, lam * (a @ moved), lam * (step @ moved), slopes)
        ):
            break
        t, scores, slopes, curvatures = found
        a, b = a + t * step, b + t * b_step
    work.passes += 1.5
    x = problem.matrix.rmatvec(a)
    if problem.has_intercept:
        x[-1] = b
    yield x


def _gram(problem: LogisticProblem) -> Vector:
    if (array := dense_array(problem.matrix)) is None:
        return problem.matrix.gram_matrix(np.sign(problem.penalty) * np.ones(problem.dim))
    work = min(cost(problem), LARGEST_SLICE_WORK)  # Two halves at most, each with an m × m result.
    return sum_slices(lambda columns: array[:, columns] @ array[:, columns].T, array.shape[1], work)


def _search(
    problem: LogisticProblem, start: Vector, direction: Vector, tilt: float, bend: float, slopes: Vector
) -> tuple[float, Vector, Vector, Vector] | None:
    """Near the minimum along the line, on which the penalty's slope is tilt + t·bend."""
    first, t, low, high = float(slopes @ direction) + tilt, 1.0, 0.0, np.inf
    arrays = np.empty((3, len(start)))
    for _ in range(MOST_TRIALS if first < 0 else 0):
        slope, curvature = logistic_kernels.along_line(
            start, direction, t, problem.signs, problem.weights, *arrays
        )
        slope, curvature = slope + tilt + t * bend, curvature + bend
        if abs(slope) <= -0.01 * first:
            return t, arrays[0], arrays[1], arrays[2]
        t, low, high = next_trial(t, slope, curvature, low, high)
    return None
