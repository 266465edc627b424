"""One message for all that is wrong with a table's columns, with the keys that would mend it."""

import re
import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from cubic_newton.data.config import DatasetConfig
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
    else:
        bad = sparse.csr_matrix((is_bad(numbers.data), numbers.indices, numbers.indptr), numbers.shape)
    if not (found := np.flatnonzero(counts := np.ravel(bad.sum(axis=0))).tolist()):
        return []
    firsts = np.ravel(bad.argmax(axis=0))
    return [Fault(columns[k], int(firsts[k]), int(counts[k]), is_missing) for k in found]


def is_categorical(texts: pa.Array, decimal: str) -> bool:
    values = cells.numbers(texts.unique(), decimal)
    numbers = values[np.isfinite(values)]
    return len(numbers) <= MOST_NUMBERS_AS_LEVELS and not (numbers % 1).any()


def error(
    table: Table,
    contents: Contents,
    faults: Sequence[Fault],
    label: int | None,
    config: DatasetConfig | None = None,
    is_test: bool = False,
) -> FormatError:
    """Rows to predict have no `label`, and no key of the run can mend them."""
    faults, decimal = sorted(faults), contents.decimal or "."
    described = faults[:MOST_DESCRIBED]
    texts = table.read([], [fault.column for fault in described], decimal).texts
    parts, typos = [], set()
    for fault, column in zip(described, texts, strict=True):
        more = f" ({fault.rows} rows in all)" if fault.rows > 1 else ""
        cause = _cause(fault, column[fault.first : fault.first + 1], decimal)
        parts.append(
            f"row {contents.row_numbers[fault.first]}: column {table.names[fault.column]!r} {cause}{more}"
        )
        is_text = cause.startswith("has the text") and is_categorical(column, decimal)
        if not (is_text or fault.column in table.nominal):
            typos.add(fault.column)
    for is_missing, kind in ((False, "is text"), (True, "are missing values")):
        if others := [table.names[f.column] for f in faults[MOST_DESCRIBED:] if f.is_missing == is_missing]:
            parts.append(f"there {kind} also in {listed(others)}")
    message = f"{table.origin}, {'; '.join(parts)}"
    if label is None:
        return FormatError(message)
    typos |= {fault.column for fault in faults if is_test}  # The training table decides what is text.
    remedies = _remedies(table, contents, faults, label, config or DatasetConfig(), typos)
    return FormatError(f"{message}. To mend this, {remedies}")


def _cause(fault: Fault, cell: pa.Array, decimal: str) -> str:
    if fault.is_missing:
        return "has a missing value"
    text = cell[0].as_py()
    if np.isfinite(cells.numbers(cell, cells.OTHER_MARK[decimal])[0]):
        return f"has {text!r}, but the table's decimal mark is {decimal!r}"
    if cells.plain_numbers(cell, decimal) is not None:
        return "has a missing or infinite value"
    return f"has the text {quoted(text)}"


def _remedies(
    table: Table, contents: Contents, faults: list[Fault], label: int, config: DatasetConfig, typos: set[int]
) -> str:
    """A list that is advised holds what its key holds now, since it will replace that."""
    remedies, gaps = [], [fault for fault in faults if fault.is_missing]
    text = [fault.column for fault in faults if not fault.is_missing]
    if (words := [table.names[k] for k in text if k not in typos]) and config.one_hot is not True:
        key = as_key("one_hot", [*(config.one_hot or ()), *words])
        remedies.append(f"set dataset.one_hot=true (or {key}) to encode the text")
    if numbers := [table.names[k] for k in text if k in typos or config.one_hot is True]:
        other = " or change dataset.decimal" if config.decimal else ""
        remedies.append(f"correct the cells of {listed(numbers)} that are no numbers{other}")
    if any(gap.rows == len(contents.row_numbers) for gap in gaps):
        remedies.append("fill in the missing values")
    elif any(gap.column == label for gap in gaps):
        remedies.append("set dataset.missing=drop to leave out the rows that lack a value")
    elif gaps:
        remedies.append("set dataset.missing=drop or mean for the missing values")
    names = [table.names[fault.column] for fault in faults if fault.column != label]
    if not 0 < len(names) < contents.numbers.shape[1] + len(contents.texts) - 1:  # One feature must stay.
        return ", and ".join(remedies)
    key = as_key("drop_columns", [*(config.drop_columns or ()), *names])
    return f"{', and '.join(remedies)}; or leave the columns out with {key}"


def listed(names: Sequence[Name], most: int = MOST_NAMED) -> str:
    return ", ".join(map(repr, names[:most])) + (
        f" and {len(names) - most} more" if len(names) > most else ""
    )


def as_key(key: str, names: Sequence[Name]) -> str:
    """As one would type it in a shell. Hydra takes only plain words and whole numbers without quotes."""
    plain = r"(?ai)(?!(true|false|null|inf|nan)$)[a-z_]\w*|0|[1-9]\d*"
    escaped = [str(name).replace('"', '\\"') for name in dict.fromkeys(names)]
    words = [name if re.fullmatch(plain, name) else f'"{name}"' for name in escaped]
    typed = f"dataset.{key}=[{','.join(words[:MOST_NAMED])}{',…' if len(words) > MOST_NAMED else ''}]"
    return shlex.quote(typed) if '"' in typed else typed
