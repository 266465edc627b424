"""One message for all that is wrong with a table's columns, with the keys that would mend it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from cubic_newton.data.errors import FormatError, quoted
from cubic_newton.data.tables import cells
from cubic_newton.data.tables.table import Contents, Name, Table

# Past this many, columns are only named, and past the second number only counted.
MOST_DESCRIBED, MOST_NAMED = 8, 200
# A column with text, and with fractions or more distinct numbers than this, is a mistyped one of numbers.
MOST_NUMBERS_AS_LEVELS = 20


class Fault(NamedTuple):
    column: int
    """In the file."""
    first: int
    """The place of the first row at fault."""
    rows: int
    is_missing: bool
    """Otherwise the cells are no numbers."""


def find(numbers: np.ndarray | sparse.csr_matrix, columns: Sequence[int], is_missing: bool) -> list[Fault]:
    """`numbers` holds those `columns` of the file."""
    is_bad = np.isnan if is_missing else np.isinf
    if isinstance(numbers, np.ndarray):
        bad = is_bad(numbers)
        if not bad.any():
            return []
        counts, firsts = bad.sum(axis=0), bad.argmax(axis=0)
    else:
        bad = sparse.csr_matrix((is_bad(numbers.data), numbers.indices, numbers.indptr), numbers.shape)
        counts, firsts = np.ravel(bad.sum(axis=0)), np.ravel(bad.argmax(axis=0))
    return [
        Fault(columns[k], int(firsts[k]), int(counts[k]), is_missing) for k in np.flatnonzero(counts).tolist()
    ]


def is_categorical(texts: pa.Array, decimal: str) -> bool:
    values = cells.numbers(texts.unique(), decimal)
    numbers = values[np.isfinite(values)]
    return len(numbers) <= MOST_NUMBERS_AS_LEVELS and not (numbers % 1).any()


def error(table: Table, contents: Contents, faults: Sequence[Fault], label: int | None) -> FormatError:
    """Rows to predict have no `label`, and no key of the run can mend them."""
    faults = sorted(faults)
    described, decimal = faults[:MOST_DESCRIBED], contents.decimal or "."
    texts = table.read([], [fault.column for fault in described], decimal).texts
    parts = []
    for fault, column in zip(described, texts, strict=True):
        more = f" ({fault.rows} rows in all)" if fault.rows > 1 else ""
        cause = _cause(fault, column[fault.first : fault.first + 1], decimal)
        parts.append(
            f"row {contents.row_numbers[fault.first]}: column {table.names[fault.column]!r} {cause}{more}"
        )
    for is_missing, kind in ((False, "is text"), (True, "are missing values")):
        if others := [table.names[f.column] for f in faults[MOST_DESCRIBED:] if f.is_missing == is_missing]:
            parts.append(f"there {kind} also in {listed(others)}")
    remedies = "" if label is None else f". To mend this, set {_remedies(table, faults, label)}"
    return FormatError(f"{table.origin}, {'; '.join(parts)}{remedies}")


def _cause(fault: Fault, cell: pa.Array, decimal: str) -> str:
    if fault.is_missing:
        return "has a missing value"
    text = cell[0].as_py()
    if np.isfinite(cells.numbers(cell, cells.OTHER_MARK[decimal])[0]):
        return f"has {text!r}, but the table's decimal mark is {decimal!r}"
    if cells.plain_numbers(cell, decimal) is not None:
        return "has a missing or infinite value"
    return f"has the text {quoted(text)}"


def _remedies(table: Table, faults: Sequence[Fault], label: int) -> str:
    features = [fault for fault in faults if fault.column != label]
    remedies = []
    if text := [table.names[fault.column] for fault in features if not fault.is_missing]:
        remedies.append(f"dataset.one_hot=true (or {as_key('one_hot', text)}) to encode the text")
    if len(features) < len(faults):
        remedies.append("dataset.missing=drop to leave out the rows that lack a value")
    elif any(fault.is_missing for fault in features):
        remedies.append("dataset.missing=drop or mean for the missing values")
    names = [table.names[fault.column] for fault in features]
    return ", and ".join(remedies) + (
        f"; or leave the columns out with {as_key('drop_columns', names)}" * bool(names)
    )


def listed(names: Sequence[Name], most: int = MOST_NAMED) -> str:
    return ", ".join(map(repr, names[:most])) + (
        f" and {len(names) - most} more" if len(names) > most else ""
    )


def as_key(key: str, names: Sequence[Name]) -> str:
    """As one would type it."""
    names = list(dict.fromkeys(names))
    words = [
        str(name) if str(name).replace("_", "").isalnum() else repr(name) for name in names[:MOST_DESCRIBED]
    ]
    return f"dataset.{key}=[{','.join(words)}{',…' if len(names) > MOST_DESCRIBED else ''}]"
