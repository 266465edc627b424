"""What each column of the training table is for: the label, a number, a category, or nothing."""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from cubic_newton.data.config import DatasetConfig
from cubic_newton.data.errors import DataError, FormatError
from cubic_newton.data.tables.faults import as_key, listed
from cubic_newton.data.tables.header import USUAL_LABELS
from cubic_newton.data.tables.table import Name, Table

MOST_SUGGESTED = 30


def find_column(table: Table, wanted: Any) -> int | None:
    """By its name, else by its number in the file, else by its name in another case."""
    if str(wanted) in table.names:
        return table.names.index(str(wanted))
    if str(wanted).removeprefix("-").isdecimal():
        # parquet stores pandas's index after the columns, where nobody sees it.
        visible = [k for k in range(len(table.names)) if k == 0 or k not in table.row_names]
        counted = visible if int(wanted) < 0 else range(len(table.names))
        if -len(counted) <= int(wanted) < len(counted):
            return counted[int(wanted)]
    return _only_one_called(table, (str(wanted).strip().lower(),))


def label_column(table: Table, wanted: Any) -> int:
    found = _only_one_called(table, USUAL_LABELS) if wanted is None else find_column(table, wanted)
    if found is None and wanted is None:
        found = table.usual_label
    if found is None:
        fault = "name the column of labels" if wanted is None else f"there is no column {wanted!r}"
        choices = listed(table.names, MOST_SUGGESTED)
        raise DataError(
            f"{table.origin}: {fault}: set dataset.label_column to one of {choices}, or to -1 for the last"
        )
    return found


def named_columns(table: Table, key: str, wanted: Sequence[Any], label: int) -> list[int]:
    columns = []
    for name in wanted:
        if (column := find_column(table, name)) is None:
            choices = listed(table.names, MOST_SUGGESTED)
            raise DataError(f"{table.origin}: dataset.{key} has {name!r}, but the columns are {choices}")
        if column == label:
            raise DataError(f"{table.origin}: dataset.{key} has {name!r}, which is the column of labels")
        columns.append(column)
    return columns


def feature_columns(table: Table, config: DatasetConfig, label: int) -> list[int]:
    left_out = {label, *named_columns(table, "drop_columns", config.drop_columns or (), label)}
    for column in set(table.row_names) - left_out:
        which = (
            "the first column, which has no name"
            if column == 0
            else f"pandas's index {table.names[column]!r}"
        )
        quiet = as_key("drop_columns", [column if column == 0 else table.names[column]])
        warnings.warn(f"{table.origin}: skipped {which}; {quiet} does so without this warning", stacklevel=2)
    features = [k for k in range(len(table.names)) if k not in left_out and k not in table.row_names]
    check_distinct(table.origin, [table.names[column] for column in [label, *features]])
    if not features:
        raise FormatError(f"{table.origin}: the table has no column beside its labels")
    return features


def check_distinct(origin: str, names: Iterable[Name]) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise FormatError(f"{origin}: two columns have the name {name!r}")


def _only_one_called(table: Table, lower_names: Sequence[str]) -> int | None:
    found = [k for k, name in enumerate(table.names) if isinstance(name, str) and name.lower() in lower_names]
    return found[0] if len(found) == 1 else None
