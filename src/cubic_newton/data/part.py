"""What every reader gives."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cubic_newton.data.levels import Column


class Part(NamedTuple):
    """The training or the test rows of a data set."""

    X: sparse.csr_matrix | np.ndarray
    labels: Any
    """An array, or a table's `Column` until the classes are decided."""
    categories: tuple[Column, ...] = ()
    """A table's columns that are yet to be encoded."""

    def take(self, rows: np.ndarray) -> "Part":
        return Part(self.X[rows], self.labels.take(rows), tuple(each.take(rows) for each in self.categories))
