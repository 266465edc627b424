"""Column scalings. Each is fitted on the training rows alone, and applied to the test rows too."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from cubic_newton.data import limits
from cubic_newton.data.errors import DataError
from cubic_newton.data.part import Part


def _range(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = X.min(axis=0) / 2, X.max(axis=0) / 2
    return low + high, high - low


def _standard(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return X.mean(axis=0), X.std(axis=0) * (X.min(axis=0) < X.max(axis=0))


# Each gives the columns' centres and widths.
CENTRING: dict[str, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]] = {
    "range": _range,
    "standard": _standard,
}
SCALINGS = (*CENTRING, "maxabs")


def scale_columns(parts: list[Part], scaling: str, origin: str) -> list[Part]:
    """Works in place where it can. A column that is constant in the training rows is centred to 0."""
    if scaling == "maxabs":
        largest = abs(parts[0].X).max(axis=0)
        widths = largest if isinstance(largest, np.ndarray) else largest.toarray().ravel()
        return [Part(_divided(part.X, np.where(widths > 0, widths, 1.0)), part.labels) for part in parts]
    if 8 * sum(part.X.shape[0] * part.X.shape[1] for part in parts) > limits.matrix_budget():
        raise DataError(
            f"{origin}: dataset.scale={scaling} makes the matrix too large for memory; use maxabs"
        )
    arrays = [part.X if isinstance(part.X, np.ndarray) else part.X.toarray() for part in parts]
    centres, widths = CENTRING[scaling](arrays[0])
    for X in arrays:
        X -= centres
        X /= np.where(widths > 0, widths, np.inf)
    return [Part(X, part.labels) for X, part in zip(arrays, parts, strict=True)]


def _divided(X: sparse.csr_matrix | np.ndarray, widths: np.ndarray) -> sparse.csr_matrix | np.ndarray:
    if isinstance(X, np.ndarray):
        X /= widths
    else:
        X.data /= widths[X.indices]
    return X
