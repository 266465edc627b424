"""CSV and its kin, as programs and spreadsheets save them. The layout is decided from the first rows."""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from cubic_newton.data.errors import FormatError
from cubic_newton.data.formats import text
from cubic_newton.data.tables import cells
from cubic_newton.data.tables.grid import Grid, cut, grids, text_blocks
from cubic_newton.data.tables.header import is_header
from cubic_newton.data.tables.splitting import Syntax
from cubic_newton.data.tables.table import Name, TextTable

# In order of preference: the later ones also occur inside cells.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# A later delimiter must cut this many times as many rows alike, so that a title line cannot tip the choice.
CLEAR_LEAD = 1.25
# The sample: enough rows to outvote any titles, but of a very wide table only what fits in the bytes.
SAMPLE_LINES, SAMPLE_BYTES, FEWEST_SAMPLE_LINES = 200, 2**19, 8


class DelimitedTable(TextTable):
    def __init__(
        self,
        path: Path,
        delimiter: str | None = None,
        header: bool | None = None,
        label_column: Any = None,
        likely_delimiter: str | None = None,
    ) -> None:
        """None leaves `delimiter` or `header` to be guessed. `likely_delimiter` is the training file's."""
        self.path, self.origin = path, str(path)
        start = _first_lines(path)
        self.delimiter = delimiter or _guess_delimiter(start, likely_delimiter)
        self.syntax = Syntax(self.delimiter)
        sample = cut(start, self.syntax)[0]
        sample = _below_titles(_without_comments(sample.without_empty_rows()))
        if not len(sample):
            raise FormatError(f"{path}: the file has no rows")
        is_used = sample.filled(np.arange(sample.lengths.max())).any(axis=0)
        columns = np.arange(np.flatnonzero(is_used)[-1] + 1)
        # R's write.table puts no name over its row names, so each name stands one column too early.
        shift = int(_has_unnamed_row_names(sample, len(columns)))
        top, below = sample.rows(slice(1)).texts(columns[: len(columns) - shift]), sample.rows(slice(1, None))
        if header is None:
            header = is_header(self.origin, top, below, columns[shift:], label_column)
        self.has_header = header
        self.first_row = sample.row_numbers[0] + header
        self.names = self._names([None] * shift + top.to_pylist()) if header else columns.tolist()
        first = int(is_used.argmax())
        self.row_names = [first] if header and self.names[first] in (first, "Unnamed: 0") else []
        separator = DELIMITERS.get(self.delimiter, repr(self.delimiter))
        self.kind = f"{separator}, {'a' if header else 'no'} header"

    def _names(self, header: list[str | None]) -> list[Name]:
        if header[-1] is None:
            warnings.warn(f"{self.path}: the header has no name for the last column", stacklevel=2)
        return [(name.lstrip("# ") or name) if name else number for number, name in enumerate(header)]

    def grids(self) -> Iterator[Grid]:
        for grid in grids(self.path, text_blocks(self.path), self.syntax):
            yield _without_comments(grid.rows(grid.row_numbers >= self.first_row))


def _first_lines(path: Path) -> bytes:
    start, count = bytearray(), 0
    with closing(text_blocks(path)) as blocks:
        for line in itertools.chain.from_iterable(re.finditer(rb"\n*.*\n", block) for block in blocks):
            start += line[0]
            count += not line[0].isspace()
            if count >= (SAMPLE_LINES if len(start) < SAMPLE_BYTES else FEWEST_SAMPLE_LINES):
                break
    if text.is_web_page(bytes(start[:200])):
        raise FormatError(f"{path}: this is a web page, not a table")
    return bytes(start) or b"\n"


def _guess_delimiter(start: bytes, likely: str | None) -> str:
    """The one that cuts most rows alike."""
    best, best_count = likely or ",", 0
    unquoted = re.sub(rb'"[^"]*"', b"", start)
    for delimiter in dict.fromkeys([*filter(None, [likely]), *DELIMITERS]):
        if delimiter.encode() not in unquoted or (delimiter == " " and best_count):
            continue
        grid = cut(start, Syntax(delimiter))[0]
        for usual, count in Counter(grid.without_empty_rows().lengths.tolist()).most_common(1):
            if usual > 1 and count > CLEAR_LEAD * best_count:
                best, best_count = delimiter, count
    return best


def _without_comments(grid: Grid) -> Grid:
    first = grid.texts(np.array([0]))
    has_hash = pc.starts_with(first, "#").fill_null(False).to_numpy(zero_copy_only=False)
    return grid.rows(~has_hash | grid.filled(np.array([1]))[:, 0])


def _below_titles(sample: Grid) -> Grid:
    """A title is a line of words on top that fills at most half as many cells as the rows do."""
    counts = sample.filled_counts()
    for place, count in enumerate(counts):
        if count > max(1, np.median(counts) / 2):
            return sample.rows(slice(place, None))
        row = sample.rows(slice(place, place + 1))
        if cells.looks_numeric(row.texts(np.arange(row.lengths[0])).drop_null())[0]:
            return sample.rows(slice(place, None))
    return sample


def _has_unnamed_row_names(sample: Grid, width: int) -> bool:
    """Whether the first row is one cell short, above a first column in which no value repeats."""
    top, below = sample.rows(slice(1)), sample.rows(slice(1, None))
    if not len(below) or top.lengths[0] != np.median(below.lengths) - 1 or top.filled_counts(width - 1)[0]:
        return False
    return len(below.texts(np.array([0])).unique()) == len(below)
