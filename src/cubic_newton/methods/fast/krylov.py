"""Preconditioned conjugate gradients on the Newton system of the whole data."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import daxpy

from cubic_newton.arrays import Vector, norm

LAST_STEP_SHARE = 0.8


def conjugate_gradients(
    multiply: Callable[[Vector], Vector],
    precondition: Callable[[Vector], Vector],
    g: Vector,
    direction: Vector,
    forcing: float,
    enough: float,
    max_steps: int,
) -> tuple[Vector, int, bool]:
    """Solve Hh = −g, from `direction` = −M⁻¹g.

    It stops when the residual has fallen by `forcing` in the norm of M⁻¹, or to `enough` in the
    plain norm. Returns h, the number of products, and whether it got to `enough`.
    """
    h, residual = np.zeros(len(g)), -g
    size = first_size = residual @ direction
    for step in range(1, max_steps + 1):
        product = multiply(direction)
        curvature = direction @ product
        if not curvature > 0:
            return (h if step > 1 else direction), step, False
        length = size / curvature
        daxpy(direction, h, a=length)
        daxpy(product, residual, a=-length)
        if norm(residual) <= enough:
            return h, step, True
        preconditioned = precondition(residual)
        size, previous = residual @ preconditioned, size
        if not size > 0:
            break
        direction = daxpy(direction, preconditioned, a=size / previous)
        if size <= forcing * forcing * first_size:
            # The next direction is known already, and its length is much like the last one's.
            daxpy(direction, h, a=LAST_STEP_SHARE * length)
            break
    return h, step, False
