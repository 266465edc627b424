"""What a worker does with one part: it reads it by the first part's schema, and then shapes it."""

import threading
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cubic_newton.data import prepare
from cubic_newton.data.config import DatasetConfig
from cubic_newton.data.errors import DataError, NoRowsError
from cubic_newton.data.folder.listing import PartFile
from cubic_newton.data.formats.detect import detect
from cubic_newton.data.formats.libsvm import read_rows
from cubic_newton.data.levels import Column
from cubic_newton.data.part import Part
from cubic_newton.data.schema import Schema
from cubic_newton.data.tables.conversion import convert, read_by
from cubic_newton.data.tables.reading import infer_schema, warn_of_identifiers
from cubic_newton.data.tables.table import Cell
from cubic_newton.data.tables.typed import TypedTable

# Catching warnings is not safe in two threads at once.
_READING = threading.Lock()


class Survey(NamedTuple):
    """What the client learns of a part."""

    schema: Schema
    shape: tuple[int, int]
    """For LIBSVM, as if the indices counted from 0."""
    labels: Column
    """Without its rows."""
    dropped_rows: int
    decimal: str | None
    doubt: Cell | None
    warnings: list[str]


class Share(NamedTuple):
    """The rows of a part on one side of its split."""

    seed: tuple[int, int]
    held_out: int
    is_test: bool


ReadPart = tuple[Part, Survey] | None
"""None for a part without rows."""


def read(file: PartFile, config: DatasetConfig, schema: Schema | None) -> ReadPart:
    """Without a schema, the part gives its own."""
    with _READING, warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        try:
            part, schema, dropped, decimal, doubt = _read(file, config, schema)
        except NoRowsError:
            return None
    if PartFile.at(file.path) != file:  # A lost worker's parts are read again, at any time.
        raise DataError(f"{file.path}: the file has changed since the job began")
    labels, notes = replace(Column.of(part.labels), codes=np.empty(0)), [str(each.message) for each in caught]
    return part, Survey(schema, part.X.shape, labels, dropped, decimal, doubt, notes)


def _read(
    file: PartFile, config: DatasetConfig, schema: Schema | None
) -> tuple[Part, Schema, int, str | None, Cell | None]:
    kind = detect(file.path)
    if kind == "libsvm":
        rows = read_rows(file.path)
        rows.warn_of_title(file.path)
        lowest, highest = rows.index_range()
        return (
            Part(rows.into_matrix(0, highest + 1), rows.labels),
            Schema("LIBSVM", min(1, lowest)),
            0,
            None,
            None,
        )
    if kind != "parquet":
        raise DataError(
            f"{file.path}: a folder's parts must be parquet or LIBSVM, and this one looks like {kind}"
        )
    table = TypedTable.of_parquet(file.path)
    if schema and schema.names:
        reading = read_by(schema, table, config)
    else:
        schema, reading = infer_schema(table, config)
        warn_of_identifiers(reading, schema)
    part, contents = convert(reading, schema, known=[[]]), reading.contents
    return part, schema, len(contents.row_numbers) - part.X.shape[0], contents.decimal, contents.doubt


def survey(read_part: ReadPart) -> Survey | None:
    return read_part and read_part[1]


def shaped(
    read_part: tuple[Part, Survey], schema: Schema, width: int, unit_rows: bool, share: Share
) -> tuple[Any, np.ndarray]:
    """Rows and the numbers of their labels. The part that was read is left as it is."""
    part = read_part[0]
    if share.held_out or unit_rows:
        order = np.random.RandomState(share.seed).permutation(part.X.shape[0])
        part = part.take(np.sort(order[: share.held_out] if share.is_test else order[share.held_out :]))
    X, labels = part.X, schema.numbered(part.labels)
    if not isinstance(X, np.ndarray):
        X = sparse.csr_matrix((X.data, X.indices - schema.index_base, X.indptr), (len(labels), width))
    if unit_rows and len(labels):
        prepare.scale_rows_to_unit_length(X)
    return X, labels
