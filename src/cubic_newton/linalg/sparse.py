"""X as CSR."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from cubic_newton.arrays import Indices, Vector
from cubic_newton.linalg import sparse_kernels
from cubic_newton.linalg.matrix import Array, Matrix
from cubic_newton.linalg.threads import map_slices, sum_slices

ONE_COST, VALUE_COST = 0.6, 1.2
SPARSE_ROW_COST = 6.0
SPARSE_PRODUCT_COST = 4.0


class SparseMatrix(Matrix):
    """CSR with unsigned indices; `values` is None where every stored entry is 1."""

    def __init__(self, starts: Array, columns: Array, values: Array | None, width: int) -> None:
        self.starts, self.columns, self.values = starts, columns, values
        self.shape = (len(starts) - 1, width)
        self.entries = len(columns)
        self.dtype = np.float64 if values is None else values.dtype
        self.cost = (
            len(columns) * (ONE_COST if values is None else VALUE_COST) + SPARSE_ROW_COST * self.shape[0]
        )
        # Each slice fills a whole vector of its own, so a wide matrix is worth fewer slices.
        self._scatter_work = self.cost / (1 + width / 200_000)
        self.nbytes = starts.nbytes + columns.nbytes + (0 if values is None else values.nbytes)

    def _csr(self, rows: slice) -> tuple[Array, Array, Array | None]:
        return self.starts[rows.start : rows.stop + 1], self.columns, self.values

    def _per_row(self, kernel: Any, x: Vector) -> Vector:
        out = np.empty(self.shape[0])
        map_slices(lambda rows: kernel(*self._csr(rows), x, out[rows]), len(out), self.cost)
        return out

    def _per_column(self, kernel: Any, r: Vector, *trailing: int) -> Vector:
        def task(rows: slice) -> Vector:
            out = np.zeros((self.shape[1], *trailing))
            kernel(*self._csr(rows), r[rows], out)
            return out

        return sum_slices(task, len(r), self._scatter_work)

    def matvec(self, x: Vector) -> Vector:
        return self._per_row(sparse_kernels.matvec, x)

    def row_squares(self, weights: Vector) -> Vector:
        return self._per_row(sparse_kernels.row_squares, weights)

    def rmatvec(self, r: Vector) -> Vector:
        return self._per_column(sparse_kernels.rmatvec, r)

    def column_moments(self, weights: Vector) -> tuple[Vector, Vector]:
        sums, squares = self._per_column(sparse_kernels.column_moments, weights, 2).T
        means = sums / (weights.sum() or 1.0)
        return means, np.maximum(squares - sums * means, 0.0)

    def shifted_normal_matvec(self, weights: Vector, v: Vector, base: float) -> Vector:
        """Xᵀr for r = weights · (Xv + base), with Σr appended."""

        v = v.astype(self.dtype, copy=False)

        def task(rows: slice) -> Vector:
            out = np.zeros(self.shape[1] + 1, self.dtype)
            out[-1] = sparse_kernels.normal_matvec(*self._csr(rows), weights[rows], v, base, out)
            return out

        return sum_slices(task, len(weights), 2 * self._scatter_work).astype(np.float64, copy=False)

    @cached_property
    def _mean_row_square(self) -> float:
        return 0.0 if self.values is None else float(self.values @ self.values) / self.shape[0]

    @cached_property
    def _rounded(self) -> "SparseMatrix":
        assert self.values is not None
        return SparseMatrix(self.starts, self.columns, self.values.astype(np.float32), self.shape[1])

    def rounded(self, largest_row_square: float) -> "SparseMatrix":
        # The lower limit keeps products clear of float32's underflow.
        return self._rounded if 1e-6 < self._mean_row_square < min(largest_row_square, 1e8) else self

    def normal_matvec(self, weights: Vector, v: Vector) -> Vector:
        return self.shifted_normal_matvec(weights, v, 0.0)[:-1]

    def take(self, rows: Indices) -> "SparseMatrix":
        sources = self.starts[rows]
        starts = np.zeros(len(rows) + 1, np.uint64)
        np.cumsum(self.starts[1:][rows] - sources, out=starts[1:])

        def gather(entries: Array) -> Array:
            out = np.empty(starts[-1], entries.dtype)
            sparse_kernels.gather(sources, starts, entries, out)
            return out

        values = None if self.values is None else gather(self.values)
        return SparseMatrix(starts, gather(self.columns), values, self.shape[1])

    def dense_rows(self, rows: slice) -> Array:
        out = np.zeros((rows.stop - rows.start, self.shape[1]))
        sparse_kernels.add_to_dense(*self._csr(rows), out)
        return out

    @cached_property
    def _pairs_cost(self) -> float:
        lengths = np.diff(self.starts).astype(np.float64)
        return 0.5 * float(lengths @ lengths) + 4.0 * len(self.columns) + len(lengths)

    def normal_matrix_cost(self) -> float:
        return min(self._pairs_cost, super().normal_matrix_cost())

    def normal_matrix(self, weights: Vector) -> Array:
        cost = self._pairs_cost
        if cost > super().normal_matrix_cost():
            return super().normal_matrix(weights)
        n = self.shape[1]

        def task(rows: slice) -> Array:
            out = np.zeros((n, n))
            sparse_kernels.half_normal_matrix(*self._csr(rows), weights[rows], out)
            return out

        half = sum_slices(task, len(weights), cost - n * n)
        return half + half.T

    def _shared_columns_cost(self, rows: int) -> float:
        return SPARSE_PRODUCT_COST * self._mean_overlap * rows * rows + 10.0 * self.shape[1]

    @cached_property
    def _mean_overlap(self) -> float:
        """How many columns two rows share on average, from the first rows."""
        rows = min(self.shape[0], 128)
        counts = np.bincount(self.columns[: self.starts[rows]]).astype(np.float64)
        return float(counts @ (counts - 1)) / rows**2

    def gram_cost(self, rows: int) -> float:
        return min(self._shared_columns_cost(rows), super().gram_cost(rows))

    def gram_matrix(self, weights: Vector, dtype: Any = np.float64) -> Array:
        m = self.shape[0]
        if self._shared_columns_cost(m) > super().gram_cost(m):
            return super().gram_matrix(weights, dtype)
        entries = np.sqrt(weights)[self.columns] * (1.0 if self.values is None else self.values)
        scaled = scipy.sparse.csr_array(
            (entries, self.columns.astype(np.intp), self.starts.astype(np.intp)), self.shape
        )
        return (scaled @ scaled.T).toarray()
