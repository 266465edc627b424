"""The step length along h. With Xx and Xh at hand, a trial costs no pass over the data."""

import math
from typing import TypeVar

from cubic_newton.arrays import Vector
from cubic_newton.engine.oracle import Stalled
from cubic_newton.problems.linear_model import LinearPoint

P = TypeVar("P", bound=LinearPoint)
SLOPE_SHARE = 0.03
MOST_TRIALS = 60
ROUNDING = 1e-12


def line_search(point: P, h: Vector, h_scores: Vector, slope_share: float = SLOPE_SHARE) -> tuple[float, P]:
    """A t at which the slope along h has all but vanished, and the point x + th.

    It works on slopes alone, which keep their accuracy long after differences of f have lost it.
    """
    penalised = point.problem.penalty * h
    penalty_slope, penalty_curvature = float(penalised @ point.x), float(penalised @ h)
    first_slope = float(point.gradient @ h)
    if not first_slope < 0:
        raise Stalled
    t, low, high = 1.0, 0.0, math.inf
    for _ in range(MOST_TRIALS):
        following, slope, curvature = point.along(h, h_scores, t)
        slope += penalty_slope + t * penalty_curvature
        curvature += penalty_curvature
        # Far past the minimum a small slope can still add up to a rise.
        if abs(slope) <= -slope_share * first_slope and (
            slope <= 0 or following.value <= point.value * (1 + ROUNDING)
        ):
            return t, following
        t, low, high = next_trial(t, slope, curvature, low, high)
    raise Stalled


def next_trial(
    t: float, slope: float, curvature: float, low: float, high: float
) -> tuple[float, float, float]:
    """Newton's step on the slope, kept within the bracket; and the new bracket."""
    low, high = (t, high) if slope < 0 else (low, t)
    newton = t - slope / curvature if curvature > 0 else math.inf
    if high == math.inf:
        return min(newton, 10 * t), low, high
    # A step nearly across the bracket may be half of a cycle, which would never narrow it.
    is_safe = low < newton < high and abs(newton - t) <= 0.8 * (high - low)
    return newton if is_safe else (0.5 * (low + high) if low > 0 else 0.25 * high), low, high
