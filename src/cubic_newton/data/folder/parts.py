"""What a worker does with one part: it reads it alone, and then shapes it as all the parts agree."""

import threading
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cubic_newton.data import prepare
from cubic_newton.data.config import DatasetConfig
from cubic_newton.data.errors import DataError, NoRowsError
from cubic_newton.data.folder.listing import PartFile
from cubic_newton.data.formats.detect import detect
from cubic_newton.data.formats.libsvm import read_rows
from cubic_newton.data.part import Layout, Part

# Catching warnings is not safe in two threads at once.
_READING = threading.Lock()


class Survey(NamedTuple):
    """What the client learns of a part."""

    layout: Layout
    rows: int
    width: int
    """For LIBSVM, as if the indices counted from 0."""
    has_text_labels: bool
    warnings: list[str]


class Agreement(NamedTuple):
    """What holds for every part."""

    index_base: int
    width: int
    has_text_labels: bool
    unit_rows: bool


class Share(NamedTuple):
    """The rows of a part on one side of its split."""

    seed: tuple[int, int]
    held_out: int
    is_test: bool


ReadPart = tuple[Part, Survey] | None
"""None for a part without rows."""


def read(file: PartFile, config: DatasetConfig) -> ReadPart:
    with _READING, warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        try:
            part, layout = _read(file, config)
        except NoRowsError:
            return None
    if PartFile.at(file.path) != file:  # A lost worker's parts are read again, at any time.
        raise DataError(f"{file.path}: the file has changed since the job began")
    notes = [str(warning.message) for warning in caught]
    return part, Survey(layout, part.X.shape[0], part.X.shape[1], part.labels.dtype.kind == "U", notes)


def _read(file: PartFile, config: DatasetConfig) -> tuple[Part, Layout]:
    kind = detect(file.path)
    if kind == "parquet":
        from cubic_newton.data.tables.reading import read_tables  # Only a table pays for importing pyarrow.

        [part], layout = read_tables([file.path], [kind], config)
        return part, layout
    if kind != "libsvm":
        raise DataError(
            f"{file.path}: a folder's parts must be parquet or LIBSVM, and this one looks like {kind}"
        )
    rows = read_rows(file.path)
    rows.warn_of_title(file.path)
    lowest, highest = rows.index_range()
    return Part(rows.into_matrix(0, highest + 1), rows.labels), Layout("LIBSVM", min(1, lowest))


def survey(read_part: ReadPart) -> Survey | None:
    return read_part and read_part[1]


def shaped(read_part: tuple[Part, Survey], agreed: Agreement, share: Share) -> tuple[Any, np.ndarray]:
    """Rows and labels. The part that was read is left as it is."""
    part, found = read_part
    if share.held_out or agreed.unit_rows:
        order = np.random.RandomState(share.seed).permutation(found.rows)
        part = part.take(np.sort(order[: share.held_out] if share.is_test else order[share.held_out :]))
    X, labels, _ = part
    if not isinstance(X, np.ndarray):
        X = sparse.csr_matrix((X.data, X.indices - agreed.index_base, X.indptr), (len(labels), agreed.width))
    if agreed.unit_rows and len(labels):
        prepare.scale_rows_to_unit_length(X)
    return X, prepare.as_text(labels) if agreed.has_text_labels and not found.has_text_labels else labels
