"""A certificate from the Newton step, for where rounding keeps ‖∇f‖²/(2λ) from ever being small.

Moving the rows' probabilities to first order along the Newton step h gives a dual point that is feasible
as long as no score moves by 1, with a gap of at most h·Hh. That does not depend on the columns' units.
On wide data the step is in the largest columns alone, and the gradient that it leaves counts as usual.
"""

import numpy as np

from cubic_newton.arrays import EPSILON, Indices, Vector, norm
from cubic_newton.linalg import square
from cubic_newton.problems.regression import Regression, RegressionPoint

# Diagonalising the whole Hessian then takes a few seconds.
MOST_VARIABLES = 3000
# Beyond that, each variable of the step costs a product.
MOST_CHOSEN = 200
# Half of what the proof allows.
LARGEST_MOVE = 0.5
# Directions that rounding leaves without curvature may hold no more of the gradient than rounding puts there.
ROUNDING = 1e4 * EPSILON
# Of the largest eigenvalue. Rounding in a Hessian of many rows leaves three digits of one this small.
MIN_TRUSTED_EIGENVALUE = 1e-11


def newton_gap(point: RegressionPoint, allows_flat: bool = True) -> float | None:
    """A Hessian cannot tell a flat direction from one that is nearly so. `allows_flat` takes it for flat."""
    problem, hessian, n = point.problem, point.hessian(), len(point.x)
    if n <= MOST_VARIABLES:
        chosen, block = np.arange(n), hessian.array()
    elif problem.l2 > 0:
        chosen = _largest_variables(problem)
        block = np.array([hessian(np.eye(1, n, k)[0])[chosen] for k in chosen.tolist()])
    else:
        return None
    # Adding one number to a column's coefficients in all classes is always flat.
    shifts = len(chosen) // problem.outputs if problem.outputs > 1 else 0
    max_flat = len(chosen) if allows_flat else shifts
    if (step := _newton_step(block, point.gradient[chosen], point.value, max_flat)) is None:
        return None
    h = np.zeros(n)
    h[chosen] = step
    if point.largest_move(h) > LARGEST_MOVE:
        return None
    gap = -2 * float(point.gradient @ h)  # Doubled, for the rounding in the smallest eigenvalues.
    if len(chosen) < n:
        gap += norm(np.delete(point.gradient + hessian(h), chosen)) ** 2 / (2 * problem.l2)
    return gap


def _largest_variables(problem: Regression) -> Indices:
    """Those of the intercept and of the largest columns, in every class."""
    K = problem.outputs
    sizes = problem.mean_squares()[::K]
    sizes[-1] = np.inf if problem.has_intercept else sizes[-1]
    columns = np.argsort(sizes)[-max(2, MOST_CHOSEN // K) :]
    return (K * columns[:, None] + np.arange(K)).ravel()


def _newton_step(hessian: Vector, gradient: Vector, value: float, max_flat: int) -> Vector | None:
    scales = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
    if not np.isfinite(scaled := hessian / scales / scales[:, None]).all():
        return None
    eigenvalues, vectors = square.eigh(scaled)
    if np.count_nonzero(eigenvalues <= MIN_TRUSTED_EIGENVALUE * eigenvalues[-1]) > max_flat:
        return None
    slopes, is_curved = (gradient / scales) @ vectors, eigenvalues > 10 * EPSILON * eigenvalues[-1]
    if norm(slopes[~is_curved]) > ROUNDING * np.sqrt(value):
        return None
    return -vectors[:, is_curved] @ (slopes[is_curved] / eigenvalues[is_curved]) / scales
