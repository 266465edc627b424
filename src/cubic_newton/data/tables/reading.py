"""The schema of a training table, and the rows of that table and of any test table."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from cubic_newton.data import levels
from cubic_newton.data.config import DatasetConfig, delimiter_of
from cubic_newton.data.errors import all_dropped
from cubic_newton.data.formats.detect import Format
from cubic_newton.data.part import Part
from cubic_newton.data.schema import Schema
from cubic_newton.data.tables import cells, faults, identifiers, roles
from cubic_newton.data.tables.arff import open_arff
from cubic_newton.data.tables.conversion import MISSING_LEVEL, Reading, agree_on_decimal, convert, read_by
from cubic_newton.data.tables.delimited import DelimitedTable
from cubic_newton.data.tables.table import Table
from cubic_newton.data.tables.typed import TypedTable


def open_table(path: Path, kind: Format, config: DatasetConfig, like: Schema | None = None) -> Table:
    """`like` is the training table, whose dialect the others share."""
    if kind == "parquet":
        return TypedTable.of_parquet(path)
    if kind == "arff":
        return open_arff(path)
    header, likely = (like.has_header, like.delimiter) if like else (config.header, None)
    return DelimitedTable(path, delimiter_of(config), header, config.label_column, likely)


@contextmanager
def _system_allocator() -> Iterator[None]:
    """Arrow's own takes about 35 MB as soon as it is busy, which is more than many tables hold."""
    before = pa.default_memory_pool()
    pa.set_memory_pool(pa.system_memory_pool())
    try:
        yield
    finally:
        pa.set_memory_pool(before)
        pa.system_memory_pool().release_unused()


@_system_allocator()
def read_tables(
    paths: Sequence[Path], kinds: Sequence[Format], config: DatasetConfig
) -> tuple[list[Part], Schema]:
    schema, train = infer_schema(open_table(paths[0], kinds[0], config), config)
    tests = (open_table(path, kind, config, schema) for path, kind in zip(paths[1:], kinds[1:], strict=True))
    readings = [train, *(read_by(schema, table, config) for table in tests)]
    schema.decimal = agree_on_decimal(readings)
    # Among numbers "none" or "-" is a missing label. Among words "?" is a class, unless rows may be dropped.
    labels = (text for reading in readings for column in reading.columns[-1:] for text in column.texts)
    words = MISSING_LEVEL if config.missing == "drop" else cells.MISSING_WORD
    missing_labels = cells.MISSING_NUMBER if any(map(levels.is_number, labels)) else words
    known = [column.texts if schema.is_declared else [] for column in train.columns]
    parts = [convert(reading, schema, known, missing_labels, reading is not train) for reading in readings]
    for reading, part in zip(readings, parts, strict=True):
        if not part.X.shape[0]:
            raise all_dropped(reading.table.origin)
        schema.dropped_rows += len(reading.contents.row_numbers) - part.X.shape[0]
    warn_of_identifiers(train, schema)
    return parts, schema


def infer_schema(table: Table, config: DatasetConfig) -> tuple[Schema, Reading]:
    """Decide each column's role and type. The columns have to be read for that, and are returned too."""
    train = _read_training(table, config)
    assert train.label is not None
    categories = (
        column.with_missing(MISSING_LEVEL, ()) for column in train.columns[: len(train.categorical)]
    )
    declared = map(table.type_of, train.numeric)
    schema = Schema(
        kind=table.kind,
        names=table.names,
        label=table.names[train.label],
        numeric=[table.names[column] for column in train.numeric],
        categorical=[table.names[column] for column in train.categorical],
        types=[kind if kind and kind.startswith("duration") else levels.NUMBER for kind in declared]
        + [column.type or levels.guess_type(column.texts) for column in categories],
        is_declared=table.type_of(train.label) is not None,
        delimiter=table.delimiter,
        has_header=table.has_header,
    )
    return schema, train


def _read_training(table: Table, config: DatasetConfig) -> Reading:
    label = roles.label_column(table, config.label_column)
    features = roles.feature_columns(table, config, label)

    def read(categorical: set[int], empty: set[int]) -> Reading:
        used = [column for column in features if column not in empty]
        numeric = [column for column in used if column not in categorical]
        return Reading(table, numeric, sorted(categorical & set(used)), label, config)

    if config.one_hot is True:
        chosen = set(table.nominal)
    else:
        chosen = set(roles.named_columns(table, "one_hot", config.one_hot or (), label))
    reading = read(chosen, empty=set())
    # Which columns hold text, or nothing at all, is known only once they have been read.
    found = _text_columns(reading) if config.one_hot is True else set()
    empty = _empty_columns(reading)
    if not (found or empty):
        return reading
    del reading
    return read(chosen | found, empty)


def _text_columns(reading: Reading) -> set[int]:
    """Those that hold text, in a table that does not declare its types."""
    found = {fault.column for fault in reading.find_faults(is_missing=False)} - {reading.label}
    if not (columns := [column for column in found if reading.table.type_of(column) is None]):
        return set()
    decimal = reading.contents.decimal or "."
    texts = reading.table.read([], columns, decimal).texts
    return {
        column for column, text in zip(columns, texts, strict=True) if faults.is_categorical(text, decimal)
    }


def _empty_columns(reading: Reading) -> set[int]:
    """Those with neither a name nor a value, as a spreadsheet leaves between others."""
    rows, names = len(reading.contents.row_numbers), reading.table.names
    return {
        f.column
        for f in reading.find_faults(is_missing=True)
        if f.rows == rows and names[f.column] == f.column
    }


def warn_of_identifiers(train: Reading, schema: Schema) -> None:
    numbers = train.contents.numbers
    dense = numbers[:, : len(schema.numeric)] if isinstance(numbers, np.ndarray) else None
    found = identifiers.suspects([*schema.numeric, *schema.categorical], dense)
    for name, column in zip(schema.categorical, train.columns, strict=False):
        if identifiers.is_mostly_distinct(len(column.texts), len(column.codes)):
            found[name] = "has another value in nearly every row"
    if found:
        reasons = [f"column {name!r} {reason}" for name, reason in found.items()][: faults.MOST_DESCRIBED]
        warnings.warn(
            f"{train.table.origin}: {', '.join(reasons)}, but is used as a feature; "
            f"{faults.as_key('drop_columns', list(found))} leaves it out",
            stacklevel=2,
        )
