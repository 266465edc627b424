"""From any table to rows of numbers, categories and labels, by a schema. Columns are matched by name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cubic_newton.data.config import DatasetConfig, decimal_of
from cubic_newton.data.errors import DataError, FormatError, NoRowsError
from cubic_newton.data.levels import Column, normalised
from cubic_newton.data.part import Part
from cubic_newton.data.schema import Schema
from cubic_newton.data.tables import cells, faults, roles
from cubic_newton.data.tables.table import Cell, Contents, Name, Table

MISSING_LEVEL = (*cells.MISSING_WORD, "?")


@dataclass
class Reading:
    """Some columns of one table, by their numbers in its file, and what they hold."""

    table: Table
    numeric: list[int]
    categorical: list[int]
    label: int | None
    """None for rows to predict."""
    config: DatasetConfig

    def __post_init__(self) -> None:
        label = [] if self.label is None else [self.label]
        # Real labels are read as one more numeric column, and so share the table's decimal mark.
        self.as_numbers = self.numeric + label if self.config.real_labels else self.numeric
        self.as_text = self.categorical if self.config.real_labels else self.categorical + label
        self.contents = self.read(decimal_of(self.config))
        if not len(self.contents.row_numbers):
            raise NoRowsError(f"{self.table.origin}: the file has no rows")
        encoded = (texts.fill_null("").dictionary_encode() for texts in self.contents.texts)
        self.columns = [
            Column(each.dictionary.to_pylist(), each.indices.to_numpy(), self.table.type_of(column))
            for each, column in zip(encoded, self.as_text, strict=True)
        ]

    def read(self, decimal: str | None) -> Contents:
        return self.table.read(self.as_numbers, self.as_text, decimal)

    def find_faults(self, is_missing: bool) -> list[faults.Fault]:
        return faults.find(self.contents.numbers, self.as_numbers, is_missing)


def read_by(schema: Schema, table: Table, config: DatasetConfig, has_labels: bool = True) -> Reading:
    """Read the schema's columns. The table may have or lack those that the training table leaves out."""
    features = [*schema.numeric, *schema.categorical]
    wanted = [*features, schema.label] if has_labels and schema.label is not None else features
    names = _names(table, schema, has_labels)
    roles.check_distinct(table.origin, filter(set(wanted).__contains__, names))
    places = {name: column for column, name in enumerate(names)}
    absent = [name for name in wanted if name not in places]
    if has_labels:
        known = {*schema.names, *(names[column] for column in table.row_names)}
        strangers = [n for n in names if n not in known and (isinstance(n, str) or not table.has_header)]
        for name in absent + strangers:
            raise FormatError(
                f"{table.origin}: the column {name!r} is in only one of this file and the first training file"
            )
    if absent:
        raise DataError(
            f"{table.origin}: the run needs the columns {faults.listed(absent)}, which are not here"
        )
    columns, split = [places[name] for name in features], len(schema.numeric)
    for column, kind in zip(columns, schema.types, strict=False):
        table.convert_unit(column, kind)
    return Reading(
        table, columns[:split], columns[split:], places[wanted[-1]] if has_labels else None, config
    )


def _names(table: Table, schema: Schema, has_labels: bool) -> list[Name]:
    """The schema's name for each of the table's columns."""
    if schema.has_header or has_labels:
        own = set(schema.names)
        known = {normalised(name): name for name in schema.names if isinstance(name, str)}
        return [n if n in own or isinstance(n, int) else known.get(normalised(n), n) for n in table.names]
    without_labels = [name for name in schema.names if name != schema.label]
    for names in (schema.names, without_labels):
        if len(names) == len(table.names):  # A frame may have the file's column numbers in another order.
            is_numbered = set(table.names) == set(map(str, names))
            return list(map(int, table.names)) if is_numbered else names
    raise DataError(
        f"{table.origin}: it has {len(table.names)} columns, but the training file had no header, "
        f"so it needs the same {len(schema.names)}, or {len(without_labels)} without the labels"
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
        elif agreed is None:
            refuse_doubt(reading.table.origin, doubt, reading.table.delimiter)
    return agreed or "."


def refuse_doubt(origin: str, doubt: Cell, delimiter: str | None = None) -> None:
    """A point is the decimal mark unless the delimiter hints at a locale where it is not."""
    if "," in doubt.text or delimiter == ";":
        raise FormatError(
            f"{origin}, row {doubt.row}: column {doubt.column!r} has {doubt.text!r}, "
            "which may be decimals or thousands; set dataset.decimal to point or comma"
        )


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
                f"{reading.table.names[reading.as_numbers[places[0]]]!r} may hold decimals or thousands, "
                "since the training and test files have different decimal marks; save both with one"
            )


def convert(
    reading: Reading,
    schema: Schema,
    known: Sequence[Sequence[str]],
    missing_labels: Sequence[str] = (),
    is_test: bool = False,
) -> Part:
    """Check the cells and apply `dataset.missing`. `known` has the training texts of each column of text.

    Words such as NA are missing values unless they are known, or both tables declare their types.
    """
    table, contents, missing = reading.table, reading.contents, reading.config.missing
    words = [MISSING_LEVEL] * len(reading.categorical) + [missing_labels]
    columns = [
        column if schema.is_declared and column.type else column.with_missing(gaps, texts)
        for column, gaps, texts in zip(reading.columns, words, known, strict=False)
    ]
    # To drop a row to predict would shift every prediction after it.
    drops = missing == "drop" and reading.label is not None
    found = reading.find_faults(is_missing=False)
    if not drops:
        excused = {fault.column for fault in found} | set(reading.numeric if missing == "mean" else ())
        found += [fault for fault in reading.find_faults(is_missing=True) if fault.column not in excused]
    X, categories = contents.numbers, tuple(columns[: len(reading.categorical)])
    if reading.label is None:
        part = Part(X, np.empty(0), categories)
    elif reading.config.real_labels:
        if text := [fault for fault in found if fault.column == reading.label and not fault.is_missing]:
            raise FormatError(f"{faults.error(table, contents, text, None)}, but dataset.real_labels is true")
        labels = X[:, -1].copy() if isinstance(X, np.ndarray) else X[:, -1].toarray().ravel()
        part = Part(X[:, :-1].copy(), labels, categories)
    else:
        part = Part(X, columns[-1], categories)
        if not drops and len(gaps := np.flatnonzero(columns[-1].is_missing())):
            found.append(faults.Fault(reading.label, int(gaps[0]), len(gaps), is_missing=True))
    if found:
        raise faults.error(table, contents, found, reading.label, reading.config, is_test)
    if drops:
        has_gap = np.isnan(X @ np.zeros(X.shape[1])) | contents.is_short  # Dense or sparse alike.
        has_gap = np.any([has_gap, *(column.is_missing() for column in columns)], axis=0)
        return part.take(np.flatnonzero(~has_gap)) if has_gap.any() else part
    if len(short := contents.row_numbers[np.flatnonzero(contents.is_short)]):
        more = f" ({len(short)} rows in all)" if len(short) > 1 else ""
        advice = "" if reading.label is None else "; dataset.missing=drop leaves such rows out"
        raise FormatError(
            f"{table.origin}, row {short[0]}: it has fewer cells than the table has columns{more}, "
            f"and nothing shows which is missing{advice}"
        )
    return part
