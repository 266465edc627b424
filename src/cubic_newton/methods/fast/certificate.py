"""A certificate from the Newton step, for where rounding keeps ‖∇f‖²/(2λ) from ever being small.

Moving the rows' probabilities to first order along the Newton step h gives a dual point that is feasible
as long as no score moves by 1, with a gap of at most h·Hh. That does not depend on the columns' units.
"""

import numpy as np

from cubic_newton.arrays import EPSILON, norm
from cubic_newton.linalg import square
from cubic_newton.problems.linear_model import LinearPoint

# Diagonalising the Hessian then takes a few seconds.
MOST_VARIABLES = 3000
# Half of what the proof allows.
LARGEST_MOVE = 0.5
# Directions that rounding leaves without curvature may hold no more of the gradient than rounding puts there.
ROUNDING = 1e4 * EPSILON


def newton_gap(point: LinearPoint) -> float | None:
    if len(point.x) > MOST_VARIABLES:
        return None
    hessian = point.hessian().array()
    scales = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
    if not np.isfinite(scaled := hessian / scales / scales[:, None]).all():
        return None
    eigenvalues, vectors = square.eigh(scaled)
    slopes, is_curved = (point.gradient / scales) @ vectors, eigenvalues > 10 * EPSILON * eigenvalues[-1]
    if norm(slopes[~is_curved]) > ROUNDING * np.sqrt(point.value):
        return None
    steps = slopes[is_curved] / eigenvalues[is_curved]
    if np.abs(point.problem.scores_of(vectors[:, is_curved] @ steps / scales)).max() > LARGEST_MOVE:
        return None
    return 2 * float(steps @ slopes[is_curved])  # Doubled, for the rounding in the smallest eigenvalues.
