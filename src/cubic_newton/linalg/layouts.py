"""The data matrix X in three layouts: dense, CSR, and CSR plus a constant in each column."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from cubic_newton.arrays import Indices, Vector
from cubic_newton.linalg import dense_kernels, sparse_kernels
from cubic_newton.linalg.threads import LARGEST_SLICE_WORK, map_slices, sum_slices

Array = np.ndarray[Any, Any]

# Costs are rough nanoseconds on one core. Only their ratios matter.
ONE_COST, VALUE_COST = 0.6, 1.2
DENSE_ENTRY_COST = 0.35
SPARSE_ROW_COST = 6.0
BLAS_MULTIPLY_COST = 0.045
SPARSE_PRODUCT_COST = 4.0
LEAST_SCRATCH_BYTES = 256e6
BLOCK_ENTRIES = 1 << 19


class Matrix(ABC):
    shape: tuple[int, int]
    cost: float
    """The work of one product with a vector."""
    nbytes: int
    entries: int
    """How many are stored."""

    @abstractmethod
    def matvec(self, x: Vector) -> Vector:
        """X x."""

    @abstractmethod
    def rmatvec(self, r: Vector) -> Vector:
        """Xᵀ r."""

    @abstractmethod
    def normal_matvec(self, weights: Vector, v: Vector) -> Vector:
        """Xᵀ diag(weights) X v."""

    @abstractmethod
    def row_squares(self, weights: Vector) -> Vector:
        """The diagonal of X diag(weights) Xᵀ."""

    @abstractmethod
    def column_moments(self, weights: Vector) -> tuple[Vector, Vector]:
        """Each column's weighted mean, and its weighted sum of squares about that mean."""

    @abstractmethod
    def take(self, rows: Indices) -> "Matrix":
        """A compact copy of some rows."""

    @abstractmethod
    def dense_rows(self, rows: slice) -> Array:
        """Consecutive rows as a new array."""

    def rounded(self, largest_row_square: float) -> "Matrix":
        """A copy whose `normal_matvec` is quicker, in float32, if the rows are short enough to bear it."""
        return self

    def normal_matrix(self, weights: Vector) -> Array:
        """Xᵀ diag(weights) X, for weights ≥ 0."""
        m, n = self.shape
        roots = np.sqrt(weights)
        block_rows = max(256, BLOCK_ENTRIES // n)

        def task(rows: slice) -> Array:
            total = np.zeros((n, n))
            for start in range(rows.start, rows.stop, block_rows):
                part = slice(start, min(start + block_rows, rows.stop))
                block = self.dense_rows(part)
                block *= roots[part, None]
                total += block.T @ block
            return total

        return sum_slices(task, m, self.normal_matrix_cost())

    def normal_matrix_cost(self) -> float:
        m, n = self.shape
        return m * n * (1.5 + 0.5 * n * BLAS_MULTIPLY_COST)

    def gram_matrix(self, weights: Vector, dtype: Any = np.float64) -> Array:
        """X diag(weights) Xᵀ, for weights ≥ 0, with its products rounded to `dtype`."""
        m, n = self.shape
        roots = np.sqrt(weights)
        scaled = np.empty((m, n), dtype)
        block_rows = max(1, BLOCK_ENTRIES // (8 * n))

        def fill(rows: slice) -> None:
            for start in range(rows.start, rows.stop, block_rows):
                part = slice(start, min(start + block_rows, rows.stop))
                np.multiply(self.dense_rows(part), roots, out=scaled[part])

        map_slices(fill, m, m * n)
        # Two halves at most, because each needs an m × m result of its own.
        work = min(m * m * n * BLAS_MULTIPLY_COST / 2, LARGEST_SLICE_WORK)
        gram = sum_slices(lambda columns: scaled[:, columns] @ scaled[:, columns].T, n, work)
        return gram.astype(np.float64, copy=False)

    def gram_cost(self, rows: int) -> float:
        """An estimate for the Gram matrix of that many typical rows."""
        if 8 * rows * self.shape[1] > self.scratch_bytes:
            return math.inf
        return rows * self.shape[1] * (1.5 + 0.25 * rows * BLAS_MULTIPLY_COST)

    @property
    def scratch_bytes(self) -> float:
        """The memory that work on this matrix may take."""
        return max(self.nbytes, LEAST_SCRATCH_BYTES)


class DenseMatrix(Matrix):
    def __init__(self, array: Array) -> None:
        self.array = array
        self.shape = array.shape
        self.cost = array.size * DENSE_ENTRY_COST
        self.nbytes = array.nbytes
        self.entries = array.size

    def matvec(self, x: Vector) -> Vector:
        out = np.empty(self.shape[0])
        map_slices(lambda rows: np.dot(self.array[rows], x, out=out[rows]), len(out), self.cost)
        return out

    def rmatvec(self, r: Vector) -> Vector:
        return sum_slices(lambda rows: np.dot(r[rows], self.array[rows]), len(r), self.cost)

    def _accumulate(self, kernel: Any, weights: Vector, *arguments: Vector) -> Vector:
        def task(rows: slice) -> Vector:
            out = np.zeros(self.shape[1])
            kernel(self.array[rows], weights[rows], *arguments, out)
            return out

        return sum_slices(task, len(weights), self.cost)

    def normal_matvec(self, weights: Vector, v: Vector) -> Vector:
        return self._accumulate(dense_kernels.normal_matvec, weights, v)

    def column_moments(self, weights: Vector) -> tuple[Vector, Vector]:
        means = self.rmatvec(weights) / (weights.sum() or 1.0)
        return means, self._accumulate(dense_kernels.column_spreads, weights, means)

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


class OffsetMatrix(Matrix):
    """X = S + 1cᵀ: sparse data after each column was shifted, as scaling to [-1, 1] does."""

    def __init__(self, sparse: SparseMatrix, offset: Vector) -> None:
        self.sparse, self.offset = sparse, offset
        self.shape, self.cost, self.nbytes = sparse.shape, sparse.cost, sparse.nbytes
        self.entries = sparse.entries

    def matvec(self, x: Vector) -> Vector:
        out = self.sparse.matvec(x)
        out += self.offset @ x
        return out

    def rmatvec(self, r: Vector) -> Vector:
        return self.sparse.rmatvec(r) + r.sum() * self.offset

    def normal_matvec(self, weights: Vector, v: Vector) -> Vector:
        out = self.sparse.shifted_normal_matvec(weights, v, float(self.offset @ v))
        return out[:-1] + out[-1] * self.offset

    def row_squares(self, weights: Vector) -> Vector:
        weighted = weights * self.offset
        squares = self.sparse.row_squares(weights) + 2 * self.sparse.matvec(weighted) + weighted @ self.offset
        return np.maximum(squares, 0.0)

    def column_moments(self, weights: Vector) -> tuple[Vector, Vector]:
        means, spreads = self.sparse.column_moments(weights)
        return means + self.offset, spreads

    def rounded(self, largest_row_square: float) -> "OffsetMatrix":
        return OffsetMatrix(self.sparse.rounded(largest_row_square), self.offset)

    def take(self, rows: Indices) -> "OffsetMatrix":
        return OffsetMatrix(self.sparse.take(rows), self.offset)

    def dense_rows(self, rows: slice) -> Array:
        out = self.sparse.dense_rows(rows)
        out += self.offset
        return out

    def normal_matrix_cost(self) -> float:
        return self.sparse.normal_matrix_cost()

    def normal_matrix(self, weights: Vector) -> Array:
        cross = np.outer(self.sparse.rmatvec(weights) + 0.5 * weights.sum() * self.offset, self.offset)
        return self.sparse.normal_matrix(weights) + cross + cross.T

    def gram_cost(self, rows: int) -> float:
        return self.sparse.gram_cost(rows)

    def gram_matrix(self, weights: Vector, dtype: Any = np.float64) -> Array:
        weighted = weights * self.offset
        cross = self.sparse.matvec(weighted) + 0.5 * (weighted @ self.offset)
        gram = self.sparse.gram_matrix(weights, dtype)
        gram += cross
        gram += cross[:, None]
        return gram
