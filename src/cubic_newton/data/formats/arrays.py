"""NumPy's .npz: `X` and `y`, or a CSR matrix as `data`, `indices`, `indptr` and `shape`, and `y`."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import sparse

from cubic_newton.data.errors import FormatError
from cubic_newton.data.part import Part

CSR_KEYS = ("data", "indices", "indptr", "shape")


def read_matrix(path: Path) -> sparse.csr_matrix | np.ndarray:
    with _opened(path) as archive:
        return _matrix(archive)


@contextmanager
def _opened(path: Path) -> Iterator[np.lib.npyio.NpzFile]:
    try:
        with np.load(path) as archive:
            yield archive
    except (ValueError, TypeError, EOFError, OSError, zipfile.BadZipFile, zlib.error) as error:
        raise FormatError(f"{path}: {error}") from None


def read_npz(path: Path, label_key: str = "y") -> Part:
    with _opened(path) as archive:
        X, labels = _matrix(archive), _array(archive, label_key)
    if labels.shape not in ((X.shape[0],), (X.shape[0], 1)):
        raise FormatError(f"{path}: {label_key} has shape {labels.shape}, but there are {X.shape[0]} rows")
    if labels.dtype.kind not in "iu":  # As floats, two long whole numbers may be equal.
        labels = labels.astype(str if labels.dtype.kind in "SU" else np.float64)
    if labels.dtype.kind == "f" and not (finite := np.isfinite(labels)).all():
        raise FormatError(f"{path}, row {finite.argmin() + 1}: the label is missing")
    if not (finite := np.isfinite(X if isinstance(X, np.ndarray) else X.data).ravel()).all():
        k = int(finite.argmin())
        row, column = (
            divmod(k, X.shape[1])
            if isinstance(X, np.ndarray)
            else (int(np.searchsorted(X.indptr, k, "right")) - 1, X.indices[k])
        )
        raise FormatError(f"{path}, row {row + 1}: column {column} has a missing or infinite value")
    return Part(X, labels.ravel())


def _array(archive: np.lib.npyio.NpzFile, key: str) -> np.ndarray:
    if key not in archive:
        raise ValueError(f"there is no array {key!r}, only {', '.join(archive)}")
    return archive[key]


def _matrix(archive: np.lib.npyio.NpzFile) -> sparse.csr_matrix | np.ndarray:
    is_sparse = "X" not in archive and "indptr" in archive
    values = _array(archive, "data" if is_sparse else "X")
    if values.dtype.kind not in "biuf":
        raise ValueError(f"the matrix must hold real numbers, not {values.dtype}")
    X = np.ascontiguousarray(values, np.float64)
    if is_sparse:
        if "format" in archive and (kind := archive["format"].astype(str).item()) != "csr":
            raise ValueError(f"the sparse matrix is {kind}; save it as csr")
        indices, indptr, shape = (_array(archive, key) for key in CSR_KEYS[1:])
        matrix = sparse.csr_matrix((X, indices, indptr), tuple(shape))
        matrix.check_format()
        X = matrix
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"the matrix must have rows and columns, but has shape {X.shape}")
    return X
