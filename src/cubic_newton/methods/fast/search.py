"""The step length along h. With Xx and Xh at hand, a trial costs no pass over the data."""

import math

import numpy as np

from cubic_newton.arrays import Vector
from cubic_newton.engine.oracle import Stalled
from cubic_newton.linalg import logistic_kernels
from cubic_newton.problems.logistic import LogisticPoint

SLOPE_SHARE = 0.03
MOST_TRIALS = 60
ROUNDING = 1e-12


def line_search(point: LogisticPoint, h: Vector, h_scores: Vector) -> tuple[float, LogisticPoint]:
    """A t at which the slope along h has all but vanished, and the point x + th.

    It works on slopes alone, which keep their accuracy long after differences of f have lost it.
    """
    problem = point.problem
    penalised = problem.penalty * h
    penalty_slope, penalty_curvature = float(penalised @ point.x), float(penalised @ h)
    first_slope = float(point.gradient @ h)
    if not first_slope < 0:
        raise Stalled
    scores, slopes, curvatures = np.empty((3, problem.n_terms))
    t, low, high = 1.0, 0.0, math.inf
    for _ in range(MOST_TRIALS):
        slope, curvature = logistic_kernels.along_line(
            point.scores, h_scores, t, problem.signs, problem.weights, scores, slopes, curvatures
        )
        slope += penalty_slope + t * penalty_curvature
        curvature += penalty_curvature
        if abs(slope) <= -SLOPE_SHARE * first_slope:
            following = LogisticPoint(problem, point.x + t * h, point.work)
            following.scores, following.derivatives = scores, (slopes, curvatures)
            # Far past the minimum a small slope can still add up to a rise.
            if slope <= 0 or following.value <= point.value * (1 + ROUNDING):
                return t, following
        low, high = (t, high) if slope < 0 else (low, t)
        newton = t - slope / curvature if curvature > 0 else math.inf
        if high == math.inf:
            t = min(newton, 10 * t)
        else:
            t = newton if low < newton < high else (0.5 * (low + high) if low > 0 else 0.25 * high)
    raise Stalled
