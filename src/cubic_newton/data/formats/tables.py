"""A table with a column of labels, from CSV, TSV or parquet. Every other column must hold numbers."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cubic_newton.data.errors import DataError, FormatError
from cubic_newton.data.formats import cells
from cubic_newton.data.formats.delimited import read_delimited
from cubic_newton.data.part import Part

USUAL_LABELS = ("label", "y", "target", "class")


def read_table(
    path: Path, is_parquet: bool, label_column: Any, order: Sequence[Any] | None = None
) -> tuple[Part, list[Any]]:
    """The rows, and the names of X's columns. `order` gives the names that they must have."""
    frame, delimiter = (_read_parquet(path), ",") if is_parquet else read_delimited(path, label_column)
    if not len(frame):
        raise FormatError(f"{path}: the file has no rows")
    frame = _without_row_numbers(path, frame)
    if not frame.columns.is_unique:
        raise FormatError(
            f"{path}: two columns have the name {frame.columns[frame.columns.duplicated()][0]!r}"
        )
    label = _find_label(path, list(frame.columns), label_column)
    names = [name for name in frame.columns if name != label]
    if not names:
        raise FormatError(f"{path}: the table has no column beside its labels")
    if order is not None and (
        odd := [name for name in [*order, *names] if (name in order) != (name in names)]
    ):
        raise FormatError(f"{path}: the column {odd[0]!r} is in only one of the training and test files")
    names = list(order or names)
    try:
        columns = [_text_or_numbers(frame[name]) for name in [label, *names]]
        decimal = cells.decimal_mark([c for c in columns[1:] if c.dtype.kind != "f"], delimiter)
        X = np.column_stack([_finite(column, decimal) for column in columns[1:]])
        return Part(X, _labels(columns[0], decimal)), names
    except cells.CellError as error:
        raise FormatError(f"{path}, {error}") from None


def _read_parquet(path: Path) -> pd.DataFrame:
    try:
        with path.open("rb") as file:
            frame = pd.read_parquet(file)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise FormatError(f"{path}: the parquet file cannot be read: {error}") from None
    return frame.set_axis(range(1, len(frame) + 1)).rename(columns=str)


def _without_row_numbers(path: Path, frame: pd.DataFrame) -> pd.DataFrame:
    """pandas and R write their index as a first column without a name."""
    if frame.columns[0] not in ("", "Unnamed: 0"):
        return frame
    warnings.warn(f"{path}: skipped the first column, which has no name", stacklevel=2)
    return frame.iloc[:, 1:]


def _find_label(path: Path, names: list[Any], wanted: Any) -> Any:
    if wanted is not None and str(wanted) in names:
        return str(wanted)
    if str(wanted).lstrip("-").isdecimal() and -len(names) <= int(wanted) < len(names):
        return names[int(wanted)]
    accepted = USUAL_LABELS if wanted is None else (str(wanted).strip().lower(),)
    if len(found := [name for name in names if str(name).lower() in accepted]) == 1:
        return found[0]
    listed = ", ".join(map(repr, names[:30])) + (", …" if len(names) > 30 else "")
    fault = "name the column of labels" if wanted is None else f"there is no column {wanted!r}"
    raise DataError(f"{path}: {fault}: set dataset.label_column to one of {listed}, or to -1 for the last")


def _text_or_numbers(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "c":
        return pd.Series(column.to_numpy(np.float64, na_value=np.nan), column.index, name=column.name)
    return column.astype(object).where(column.notna(), "").astype(str)


def _finite(column: pd.Series, decimal: str) -> np.ndarray:
    values = column if column.dtype.kind == "f" else cells.numbers(column, decimal)
    if not (finite := np.isfinite(values)).all():
        raise cells.CellError(finite.idxmin(), column.name, "has a missing or infinite value")
    return values.to_numpy()


def _labels(column: pd.Series, decimal: str) -> np.ndarray:
    if column.dtype.kind != "f":
        is_numeric = cells.looks_numeric(column)
        # Among words, "none" or "-" may well be a class.
        cells.check_present(column, cells.MISSING if is_numeric.any() else ("", "na", "n/a", "nan", "#n/a"))
        if not is_numeric.all():
            return column.to_numpy(str)
        decimal = "," if column.str.contains(",").any() else "."
    return _finite(column, decimal)
