"""Which rows stand for the Hessian."""

import numpy as np

from cubic_newton.arrays import Indices, Vector
from cubic_newton.linalg.jit import kernel, simd_kernel


def weighted_sample(
    curvatures: Vector, leverages: Vector, size: float, rng: np.random.Generator
) -> tuple[Indices, Vector]:
    """About `size` rows, drawn in proportion to curvature × leverage, and their curvatures reweighted.

    The draw is systematic: evenly spaced marks on the running sum of the probabilities.
    """
    scale = size / (curvatures @ leverages)
    # Probabilities capped at 1 leave part of the sample unspent; one correction recovers most of it.
    scale *= size / _expected_size(curvatures, leverages, scale)
    rows = _marked(curvatures, leverages, scale, rng.random())
    drawn = curvatures[rows]
    return rows, drawn / np.minimum(drawn * leverages[rows] * scale, 1.0)


@simd_kernel
def _expected_size(curvatures: Vector, leverages: Vector, scale: float) -> float:
    total = 0.0
    for i in range(len(curvatures)):
        probability = curvatures[i] * leverages[i] * scale
        total += probability if probability < 1.0 else 1.0
    return total


@kernel
def _marked(curvatures: Vector, leverages: Vector, scale: float, position: float) -> Indices:
    rows = np.empty(len(curvatures) + 1, np.intp)
    count = 0
    for i in range(len(curvatures)):
        probability = curvatures[i] * leverages[i] * scale
        position += probability if probability < 1.0 else 1.0
        rows[np.uint64(count)] = i
        count += int(position) > count
    return rows[:count]
