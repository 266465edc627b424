"""X as a C-ordered array."""

from typing import Any

import numpy as np

from cubic_newton.arrays import Indices, Vector
from cubic_newton.linalg import dense_kernels
from cubic_newton.linalg.matrix import Array, Matrix, row_products
from cubic_newton.linalg.threads import map_slices, sum_slices

# Measured, for an array that is larger than the cache.
DENSE_ENTRY_COST = 0.35


class DenseMatrix(Matrix):
    def __init__(self, array: Array) -> None:
        self.array = array
        self.shape = array.shape
        self.cost = array.size * DENSE_ENTRY_COST
        self.nbytes = array.nbytes
        self.entries = array.size

    def matvec(self, x: Vector) -> Vector:
        out = np.empty((self.shape[0], *x.shape[1:]))
        map_slices(lambda rows: np.dot(self.array[rows], x, out=out[rows]), len(out), self._work(x))
        return out

    def rmatvec(self, r: Vector) -> Vector:
        return sum_slices(lambda rows: np.dot(self.array[rows].T, r[rows]), len(r), self._work(r))

    def _work(self, factor: Vector) -> float:
        return self.cost * (1 + factor.shape[1] / 8 if factor.ndim == 2 else 1)

    def _accumulate(self, kernel: Any, weights: Vector, *arguments: Any) -> Vector:
        def task(rows: slice) -> Vector:
            out = np.zeros(self.shape[1] + 1)
            kernel(self.array[rows], weights[rows], *arguments, out)
            return out

        return sum_slices(task, len(weights), self.cost)

    def normal_matvec(self, weights: Vector, v: Vector) -> Vector:
        return self.shifted_normal_matvec(weights, v, 0.0)[:-1]

    def shifted_normal_matvec(self, weights: Vector, v: Vector, base: float) -> Vector:
        """Xᵀr for r = weights · (Xv + base), with Σr appended."""
        return self._accumulate(dense_kernels.normal_matvec, weights, v, base)

    @property
    def rows(self) -> Array:
        """As `row_kernels` takes them."""
        return self.array

    def row_lengths(self) -> Vector:
        """Squared."""
        return np.einsum("ij,ij->i", self.array, self.array)

    def gram_matrix(self, weights: Vector) -> Array:
        if (weights == 1).all():  # Then it needs no scaled copy.
            return row_products(self.array)
        return super().gram_matrix(weights)

    def column_moments(self, weights: Vector) -> tuple[Vector, Vector]:
        means = self.rmatvec(weights) / (weights.sum() or 1.0)
        return means, self._accumulate(dense_kernels.column_spreads, weights, means)[:-1]

    def row_squares(self, weights: Vector) -> Vector:
        out = np.empty(self.shape[0])
        map_slices(
            lambda rows: dense_kernels.row_squares(self.array[rows], weights, out[rows]), len(out), self.cost
        )
        return out

    def take(self, rows: Indices) -> "DenseMatrix":
        return DenseMatrix(self.array.take(rows, axis=0))

    def dense_rows(self, rows: slice) -> Array:
        return self.array[rows].copy()
