"""Between Dask's arrays and frames and our blocks of whole rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import dask.array
import numpy as np
import scipy.sparse
from dask.delayed import Delayed, delayed

from cubic_newton.distributed import is_dask
from cubic_newton.distributed.blocks import Blocks, Constant, constant


def rows_with(X: Any, **vectors: Any) -> Blocks:
    """A tuple for each block of X: its rows, and their entries of each vector, or None for None.

    Entries go with rows by their places, however the vectors are chunked. A frame's index plays no part.
    """
    rows, lengths = _row_chunks(X), _lengths(X)
    beside = [_cut_like(lengths, name, vector) for name, vector in vectors.items()]
    return Blocks([delayed(_Pieces)(*pieces) for pieces in zip(rows, *beside, strict=True)]).map(
        _Pieces.joined
    )


def row_like(X: Any) -> Any:
    """One row of zeros with X's columns: an array, or a frame with their names."""
    _check_matrix(X)
    if hasattr(X, "columns"):
        return type(X._meta)(np.zeros((1, X.shape[1])), columns=X.columns)
    return np.zeros((1, X.shape[1]), X.dtype)


def map_rows(function: Callable[[Any], np.ndarray], X: Any, like: np.ndarray) -> Any:
    """A lazy array of `function` on each block of rows. It has the type and the other axes of `like`."""
    lengths = X.chunks[0] if hasattr(type(X), "chunks") else [math.nan] * X.npartitions
    call = constant((function, like[:0]))
    results = [
        dask.array.from_delayed(
            delayed(_unless_empty)(call, chunks), (length, *like.shape[1:]), meta=like[:0]
        )
        for chunks, length in zip(_row_chunks(X), lengths, strict=True)
    ]
    return dask.array.concatenate(results, allow_unknown_chunksizes=True)


def _unless_empty(call: Constant, chunks: list[Any]) -> np.ndarray:
    (function, empty), rows = call.get(), _side_by_side(chunks)
    return function(rows).astype(empty.dtype, copy=False) if rows.shape[0] else empty


class _Pieces:
    def __init__(self, chunks: list[Any], *vectors: list[Any] | None) -> None:
        self.chunks, self.vectors = chunks, vectors

    def joined(self) -> tuple[Any, ...]:
        vectors = [None if pieces is None else np.concatenate(pieces) for pieces in self.vectors]
        return _side_by_side(self.chunks), *vectors


def _side_by_side(chunks: list[Any]) -> Any:
    """An array, a frame or CSR. The blocks of the `sparse` package become SciPy's."""
    if not any(scipy.sparse.issparse(chunk) or hasattr(type(chunk), "to_scipy_sparse") for chunk in chunks):
        return chunks[0] if len(chunks) == 1 else np.hstack(chunks)
    parts = [scipy.sparse.csr_array(c) if isinstance(c, np.ndarray) else _as_scipy(c) for c in chunks]
    return parts[0] if len(parts) == 1 else scipy.sparse.hstack(parts, "csr")


def _as_scipy(chunk: Any) -> Any:
    return chunk if scipy.sparse.issparse(chunk) else chunk.to_scipy_sparse()


def _check_matrix(X: Any) -> None:
    if X.ndim != 2:
        raise ValueError(f"X must be a matrix, but is a Dask collection of {X.ndim} dimensions")
    if math.isnan(X.shape[1]):
        raise ValueError("X has an unknown number of columns; call X.compute_chunk_sizes() first")


def _chunks(collection: Any) -> Any:
    """Unoptimised, X and y still share the tasks that they come from, and so the order of their rows."""
    return collection.to_delayed(optimize_graph=False)


def _row_chunks(X: Any) -> list[list[Delayed]]:
    _check_matrix(X)
    return [[part] for part in _chunks(X)] if hasattr(X, "columns") else _chunks(X).tolist()


def _lengths(collection: Any) -> list[int]:
    """Where Dask does not know them, they take a round."""
    if hasattr(type(collection), "chunks") and not math.isnan(collection.shape[0]):
        return list(collection.chunks[0])
    return Blocks(_first_chunks(collection)).gather(_length)


def _first_chunks(collection: Any) -> list[Delayed]:
    chunks = _chunks(collection)
    return chunks if isinstance(chunks, list) else chunks.reshape(len(chunks), -1)[:, 0].tolist()


def _length(chunk: Any) -> int:
    return chunk.shape[0]


def _cut_like(lengths: list[int], name: str, vector: Any) -> Sequence[list[Delayed] | None]:
    """For each of those lengths in turn, the pieces of the vector that make it up."""
    if vector is None:
        return [None] * len(lengths)
    vector = vector if is_dask(vector) else np.asarray(vector)
    if not (vector.ndim == 1 or (vector.ndim == 2 and vector.shape[1] == 1)):
        raise ValueError(f"{name} must be a vector, with one entry for each of X's rows")
    own_lengths = _lengths(vector) if is_dask(vector) else [len(vector)]
    if sum(own_lengths) != sum(lengths):
        raise ValueError(
            f"{name} must have one entry for each of X's {sum(lengths)} rows, but has {sum(own_lengths)}"
        )
    ranges = list(pairwise(accumulate(lengths, initial=0)))
    if not is_dask(vector):
        return [[delayed(Constant.get)(Constant(vector[start:stop].ravel()))] for start, stop in ranges]
    chunks, starts = _first_chunks(vector), np.cumsum([0, *own_lengths])
    return [list(_pieces(chunks, starts, start, stop)) for start, stop in ranges]


def _pieces(chunks: list[Delayed], starts: np.ndarray, start: int, stop: int) -> Iterator[Delayed]:
    """At least one, which may be empty."""
    first = min(int(np.searchsorted(starts, start, "right")), len(chunks)) - 1
    for k in range(first, max(first + 1, int(np.searchsorted(starts, stop)))):
        yield delayed(_slice)(chunks[k], max(start - int(starts[k]), 0), stop - int(starts[k]))


def _slice(chunk: Any, start: int, stop: int) -> np.ndarray:
    return np.asarray(chunk).ravel()[start:stop]
