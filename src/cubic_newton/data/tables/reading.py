"""From the training table, and any test table, to rows of numbers, categories and labels."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubic_newton.data.config import DatasetConfig, decimal_of, delimiter_of
from cubic_newton.data.errors import FormatError, NoRowsError
from cubic_newton.data.formats.detect import Format
from cubic_newton.data.part import Layout, Part
from cubic_newton.data.tables import cells, faults, identifiers, roles
from cubic_newton.data.tables.arff import open_arff
from cubic_newton.data.tables.delimited import DelimitedTable
from cubic_newton.data.tables.labels import read_labels
from cubic_newton.data.tables.table import Contents, Name, Table
from cubic_newton.data.tables.typed import TypedTable


@dataclass
class Reading:
    """Some columns of one table, by their numbers in its file, and what they hold."""

    table: Table
    numeric: list[int]
    categorical: list[int]
    label: int | None
    decimal: str | None

    def __post_init__(self) -> None:
        self.contents = self.read(self.decimal)
        if not len(self.contents.row_numbers):
            raise NoRowsError(f"{self.table.origin}: the file has no rows")

    def read(self, decimal: str | None) -> Contents:
        label = [] if self.label is None else [self.label]
        return self.table.read(self.numeric, [*self.categorical, *label], decimal)

    def names(self, columns: Sequence[int]) -> list[Name]:
        return [self.table.names[column] for column in columns]

    def find_faults(self, is_missing: bool) -> list[faults.Fault]:
        return faults.find(self.contents.numbers, self.numeric, is_missing)

    def refuse_short_rows(self, advice: str = "") -> None:
        if len(short := self.contents.row_numbers[np.flatnonzero(self.contents.is_short)]):
            more = f" ({len(short)} rows in all)" if len(short) > 1 else ""
            raise FormatError(
                f"{self.table.origin}, row {short[0]}: it has fewer cells than the table has columns{more}, "
                f"and nothing shows which is missing{advice}"
            )

    def categories(self) -> list[pa.Array]:
        """A missing value is "" in each, however it is spelt."""
        columns = self.contents.texts[: len(self.categorical)]
        gaps = (*cells.MISSING_WORD, "?")
        return [pc.if_else(cells.is_one_of(texts, gaps), "", texts) for texts in columns]


def open_table(path: Path, kind: Format, config: DatasetConfig, like: Layout | None = None) -> Table:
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
) -> tuple[list[Part], Layout]:
    train = _read_training(open_table(paths[0], kinds[0], config), config)
    table = train.table
    assert train.label is not None
    layout = Layout(
        kind=table.kind,
        names=table.names,
        label=table.names[train.label],
        numeric=train.names(train.numeric),
        categorical=train.names(train.categorical),
        delimiter=table.delimiter,
        has_header=table.has_header,
    )
    readings = [train]
    for path, kind in zip(paths[1:], kinds[1:], strict=True):
        readings.append(_read_test(open_table(path, kind, config, layout), config, train))
    layout.decimal = agree_on_decimal(readings)
    parts = [_as_part(reading, config, layout) for reading in readings]
    _warn_of_identifiers(train)
    return parts, layout


def _read_training(table: Table, config: DatasetConfig) -> Reading:
    label = roles.label_column(table, config.label_column)
    features = roles.feature_columns(table, config, label)

    def read(categorical: set[int], empty: set[int]) -> Reading:
        used = [column for column in features if column not in empty]
        numeric = [column for column in used if column not in categorical]
        return Reading(table, numeric, sorted(categorical & set(used)), label, decimal_of(config))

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
    if not (columns := [fault.column for fault in reading.find_faults(is_missing=False)]):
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


def _read_test(table: Table, config: DatasetConfig, train: Reading) -> Reading:
    """Its columns are matched by name. It may have or lack those that the training table leaves out."""
    assert train.label is not None
    wanted = train.names([*train.numeric, *train.categorical, train.label])
    roles.check_distinct(table.origin, filter(set(wanted).__contains__, table.names))
    places = {name: column for column, name in enumerate(table.names)}
    known = {*train.table.names, *(table.names[column] for column in table.row_names)}
    strangers = [
        name for name in table.names if name not in known and (isinstance(name, str) or not table.has_header)
    ]
    if odd := [name for name in wanted if name not in places] + strangers:
        raise FormatError(
            f"{table.origin}: the column {odd[0]!r} is in only one of the training and test files"
        )
    *features, label = (places[name] for name in wanted)
    return Reading(
        table, features[: len(train.numeric)], features[len(train.numeric) :], label, decimal_of(config)
    )


def agree_on_decimal(readings: Sequence[Reading], otherwise: str | None = None) -> str:
    """A file in which no cell settles the mark takes the other's, and is read again if that matters."""
    marks = [mark for reading in readings if (mark := reading.contents.decimal)]
    if len(set(marks)) > 1:
        _refuse_two_meanings(readings)
    agreed = marks[0] if marks else otherwise
    for reading in readings:
        if reading.contents.decimal or not (doubt := reading.contents.doubt):
            continue
        if agreed == ",":
            reading.contents = reading.read(agreed)
        # A point is the decimal mark unless the delimiter hints at a locale where it is not.
        elif agreed is None and ("," in doubt.text or reading.table.delimiter == ";"):
            raise FormatError(
                f"{reading.table.origin}, row {doubt.row}: column {doubt.column!r} has {doubt.text!r}, "
                "which may be decimals or thousands; set dataset.decimal to point or comma"
            )
    return agreed or "."


def _refuse_two_meanings(readings: Sequence[Reading]) -> None:
    """Files with different marks are read as they are, unless a cell could be read by either."""
    for reading in readings:
        own = reading.contents
        if not isinstance(own.numbers, np.ndarray):  # Sparse ARFF, which has only one way to spell a number.
            continue
        other = reading.read(cells.OTHER_MARK[own.decimal or "."]).numbers
        rows, places = np.nonzero(np.isfinite(other) & (other != own.numbers))
        if len(rows):
            raise FormatError(
                f"{reading.table.origin}, row {own.row_numbers[rows[0]]}: column "
                f"{reading.names(reading.numeric)[places[0]]!r} may hold decimals or thousands, since the "
                "training and test files have different decimal marks; save both with one"
            )


def _as_part(reading: Reading, config: DatasetConfig, layout: Layout) -> Part:
    table, contents = reading.table, reading.contents
    assert reading.label is not None
    labels = read_labels(contents.texts[-1], table.type_of(reading.label), config.missing == "drop")
    found = reading.find_faults(is_missing=False)
    has_text = {fault.column for fault in found}
    if not config.missing:
        found += [fault for fault in reading.find_faults(is_missing=True) if fault.column not in has_text]
    if len(gaps := np.flatnonzero(labels.is_missing)) and config.missing != "drop":
        found.append(faults.Fault(reading.label, int(gaps[0]), len(gaps), is_missing=True))
    if found:
        raise faults.error(table, contents, found, reading.label)
    layout.original_labels = labels.originals | layout.original_labels
    part = Part(contents.numbers, labels.values, tuple(reading.categories()))
    if config.missing != "drop":
        reading.refuse_short_rows("; dataset.missing=drop leaves such rows out")
        return part
    has_gap = np.isnan(contents.numbers @ np.zeros(len(reading.numeric)))  # Dense or sparse alike.
    is_whole = ~(has_gap | labels.is_missing | contents.is_short)
    for texts in part.categories:
        is_whole &= ~cells.is_one_of(texts, ("",))
    if not is_whole.any():
        raise FormatError(
            f"{table.origin}: every row lacks a value, so dataset.missing=drop leaves none; "
            "leave out the emptiest columns with dataset.drop_columns"
        )
    layout.dropped_rows += int((~is_whole).sum())
    return part if is_whole.all() else part.take(np.flatnonzero(is_whole))


def _warn_of_identifiers(train: Reading) -> None:
    numbers = train.contents.numbers
    names = train.names([*train.numeric, *train.categorical])
    found = identifiers.suspects(names, numbers if isinstance(numbers, np.ndarray) else None)
    for name, texts in zip(train.names(train.categorical), train.contents.texts, strict=False):
        if identifiers.is_mostly_distinct(len(texts.unique()), len(texts)):
            found[name] = "has another value in nearly every row"
    if found:
        reasons = [f"column {name!r} {reason}" for name, reason in found.items()][: faults.MOST_DESCRIBED]
        warnings.warn(
            f"{train.table.origin}: {', '.join(reasons)}, but is used as a feature; "
            f"{faults.as_key('drop_columns', list(found))} leaves it out",
            stacklevel=2,
        )
