"""Column scalings. Each is fitted on the training rows alone, and applied to the test rows too."""

from collections.abc import Callable

import numpy as np

from cubic_newton.data import limits
from cubic_newton.data.errors import DataError
from cubic_newton.data.sources.builtin import Part


def _range(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = X.min(axis=0) / 2, X.max(axis=0) / 2
    return low + high, high - low


# Each gives the columns' centres and widths.
SCALINGS: dict[str, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]] = {"range": _range}


def scale_columns(parts: list[Part], scaling: str, origin: str) -> list[Part]:
    """Works in place on dense parts. A column that is constant in the training rows becomes 0."""
    if 8 * sum(part.X.shape[0] * part.X.shape[1] for part in parts) > limits.matrix_budget():
        raise DataError(f"{origin}: dataset.scale={scaling} makes the matrix dense, and too large for memory")
    arrays = [part.X if isinstance(part.X, np.ndarray) else part.X.toarray() for part in parts]
    centres, widths = SCALINGS[scaling](arrays[0])
    for X in arrays:
        X -= centres
        X /= np.where(widths > 0, widths, np.inf)
    return [Part(X, part.labels) for X, part in zip(arrays, parts, strict=True)]
