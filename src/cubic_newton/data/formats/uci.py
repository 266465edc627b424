"""UCI's plain tables, as for Gisette: a row of numbers on each line, and the labels in a file apart."""

import warnings
from pathlib import Path

import numpy as np

from cubic_newton.data.errors import FormatError, unreadable
from cubic_newton.data.formats import text
from cubic_newton.data.part import Part


def read_part(rows: Path, labels: Path) -> Part:
    X, y = _numbers(rows), _numbers(labels)
    if y.shape != (len(X), 1):
        raise FormatError(
            f"{labels}: {y.shape[0]} lines of {y.shape[1]} numbers, "
            f"but {rows.name} needs one label for each of its {len(X)} rows"
        )
    return Part(X, y[:, 0])


def _numbers(path: Path) -> np.ndarray:
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy's own warning of an empty file.
            lines = (line for block in text.read_blocks(file) for line in block.splitlines())
            table = np.loadtxt(lines, ndmin=2, encoding="latin-1")
    except OSError as error:
        raise unreadable(path, error) from None
    except (ValueError, text.TextError) as error:
        raise FormatError(f"{path}: not a table of numbers: {str(error).partition('; use')[0]}") from None
    if not table.size:
        raise FormatError(f"{path}: the file is empty")
    if not (finite := np.isfinite(table).all(axis=1)).all():
        raise FormatError(f"{path}: row {finite.argmin() + 1} has a value that is not finite")
    return table
