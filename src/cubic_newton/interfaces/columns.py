"""The usual size of each column, which a few wild cells do not move."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from cubic_newton.arrays import Vector
from cubic_newton.linalg.matrix import row_blocks

# A cell this many times its column's usual size is wild. Its square then outweighs a million others.
WILD = 1e3


def usual_sizes(X: Any) -> Vector:
    """The geometric mean of each column's entries that are not 0."""
    n = X.shape[1]
    if scipy.sparse.issparse(X):
        is_used = X.data != 0
        places = X.indices[is_used]
        logs, counts = (
            np.bincount(places, np.log(np.abs(X.data[is_used])), n),
            np.bincount(places, minlength=n),
        )
    else:
        logs, counts = np.zeros(n), np.zeros(n, np.intp)
        for rows in row_blocks(slice(0, len(X)), n):
            sizes = np.abs(X[rows])
            logs += np.log(np.where(sizes > 0, sizes, 1)).sum(axis=0)
            counts += (sizes > 0).sum(axis=0)
    return np.exp(logs / np.maximum(counts, 1))


def largest_sizes(X: Any) -> Vector:
    if scipy.sparse.issparse(X):
        return abs(X).max(axis=0).toarray().ravel().astype(np.float64)
    return np.maximum(X.max(axis=0), -X.min(axis=0)).astype(np.float64)


def units(X: Any) -> Vector:
    """Powers of two, by which division is exact. Each lies between its column's usual and largest size."""
    usual = usual_sizes(X)
    return np.exp2(np.round(np.log2(np.sqrt(usual * np.clip(largest_sizes(X), usual, WILD * usual)))))


def divided(X: Any, units: Vector) -> Any:
    return _with_entries(X, lambda entries, units: entries / units, units)


def ever_less_clipped(X: Any) -> Iterator[Any]:
    """Copies with the wild cells cut down, each less than the last. There are none if no cell is wild."""
    limits, largest = WILD * usual_sizes(X), largest_sizes(X)
    while (largest > limits).any():
        yield _with_entries(X, lambda entries, limits: np.clip(entries, -limits, limits), limits)
        limits = WILD * limits


def _with_entries(X: Any, change: Any, by_column: Vector) -> Any:
    by_column = by_column.astype(X.dtype)
    if not scipy.sparse.issparse(X):
        return change(X, by_column)
    return type(X)((change(X.data, by_column[X.indices]), X.indices, X.indptr), X.shape)
