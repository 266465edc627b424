"""Columns that tell which row it is, and nothing about it. In a file sorted by class they give it away."""

import re
from collections.abc import Sequence

import numpy as np

from cubic_newton.data.tables.table import Name

_ID_NAME = re.compile(
    r"(?i:id|uu?id|index|idx|no\.?|#|row[ _.]?(id|no|num|number|index|names?)?)"
    r"|Unnamed: \d+|__index_level_\d+__"
    r"|(?i:id[ _.-].*|.*[ _.-]id)|.*[a-z0-9](Id|ID)"
)
# With fewer rows, a real measurement may count up by chance. Ten distinct ones rise once in 3.6 million.
FEWEST_COUNTED, FEWEST_RISING = 5, 10
# A key that a database gave: at least five digits, and nearly all distinct (92% in UCI's breast cancer set).
SMALLEST_KEY, DISTINCT_KEYS = 10_000, 0.9
FIRST_ROWS = 50


def suspects(names: Sequence[Name], numbers: np.ndarray | None) -> dict[Name, str]:
    """Each such column, with the reason. `numbers` holds the first of these columns, in the file's order."""
    found: dict[Name, str] = {
        name: "is named like an ID" for name in names if isinstance(name, str) and _ID_NAME.fullmatch(name)
    }
    if numbers is None or len(numbers) < FEWEST_COUNTED:
        return found
    # The first row, and then the first few, rule out nearly every column at once.
    whole = np.flatnonzero(numbers[0] % 1 == 0)
    top = np.sort(numbers[:FIRST_ROWS, whole], axis=0)
    distinct = 1 + (top[1:] > top[:-1]).sum(axis=0)
    for place in whole[distinct >= DISTINCT_KEYS * len(top)].tolist():
        if reason := _reason(numbers[:, place], is_first_unnamed=names[place] == 0):
            found[names[place]] = reason
    return found


def _reason(column: np.ndarray, is_first_unnamed: bool) -> str | None:
    rows = len(column)
    if (column % 1).any():
        return None
    if rows >= FEWEST_RISING and (column[1:] > column[:-1]).all():
        return "only numbers the rows"
    if np.ptp(column) == rows - 1 and (np.diff(np.sort(column)) == 1).all():
        return "only numbers the rows"
    is_key = is_first_unnamed and column.min() >= SMALLEST_KEY
    return "looks like an ID" if is_key and is_mostly_distinct(len(np.unique(column)), rows) else None


def is_mostly_distinct(values: int, rows: int) -> bool:
    return rows >= FEWEST_RISING and values >= DISTINCT_KEYS * rows
