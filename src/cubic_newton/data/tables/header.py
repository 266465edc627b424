"""Whether a table's first row names its columns."""

import warnings
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubic_newton.data.tables import cells
from cubic_newton.data.tables.grid import Grid

USUAL_LABELS = ("label", "y", "target", "class")


def is_header(origin: str, top: pa.Array, below: Grid, columns: np.ndarray, label_column: Any) -> bool:
    """`top` holds the first row's cells, which stand over these `columns` of the rows `below`."""
    is_number = cells.looks_numeric(top)
    is_word = ~is_number & ~cells.is_one_of(top, cells.MISSING_NUMBER)
    if isinstance(label_column, str) and not label_column.lstrip("-").isdigit():
        return not is_number.all()
    words, under_words = top.take(np.flatnonzero(is_word)), below.texts(columns[is_word])
    shape = len(below), len(words)
    numbers_under = cells.looks_numeric(under_words).reshape(shape)
    missing_under = cells.is_one_of(under_words, cells.MISSING_NUMBER).reshape(shape).copy()
    if not is_number.any():  # Files that were joined repeat their header.
        missing_under[below.equal_to(top)] = True
    if ((numbers_under | missing_under).all(axis=0) & numbers_under.any(axis=0)).any():
        return True  # A word stands over a column of numbers.
    is_same = pc.equal(words.take(np.tile(np.arange(len(words)), len(below))), under_words).fill_null(False)
    is_new = ~is_same.to_numpy(zero_copy_only=False).reshape(shape).any(axis=0)
    numbers = top.take(np.flatnonzero(is_number)).to_pylist()
    if len(numbers) > 1 and numbers == list(map(str, range(len(numbers)))):  # As pandas numbers its columns.
        return bool((~is_word).sum() > 2 or is_new.any())
    if not is_number.any():  # A table of words. One new word may be a rare label, but not most of a row.
        return 2 * int(is_new.sum()) > len(words)
    # Beside "n", a "y" is an answer and not a name.
    is_answer = cells.is_one_of(under_words, ("n",)).reshape(shape).any(axis=0)
    if (is_new & ~is_answer & cells.is_one_of(words, USUAL_LABELS)).any():
        return True
    if len(words) and is_new.all() and len(under_words.unique()) < len(under_words):
        warnings.warn(
            f"{origin}: the first row is read as data, though {words[0].as_py()!r} is not in the rows "
            "just below it; say which it is with dataset.header=true or false",
            stacklevel=2,
        )
    return False
