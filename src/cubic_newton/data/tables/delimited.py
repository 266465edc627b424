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
from cubic_newton.data.tables.table import Name, TextTable

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# Among uneven rows, a delimiter stays a candidate unless another cuts this many times as many alike, so
# that a title line cannot tip the choice.
CLEAR_LEAD = 1.25
# The sample: enough rows to outvote any titles, but of a very wide table only what fits in the bytes.
SAMPLE_LINES, SAMPLE_BYTES, FEWEST_SAMPLE_LINES = 200, 2**19, 8
# A number with either decimal mark and any grouping of thousands, and perhaps a sign of its unit.
_NUMBER = rb"(?i)[^\w,]*\d+([.,' ]\d{3})*([.,]\d+)?(e[-+]?\d+)?[^\w,]*"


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
        self.delimiter: str = delimiter or _guess_delimiter(start, likely_delimiter)
        sample = cut(start, self.delimiter)[0] or next(grids(path, text_blocks(path), self.delimiter))
        sample = _without_comments(sample.without_empty_rows(), sample.lengths.max(initial=0))
        if not len(sample):
            raise FormatError(f"{path}: the file has no rows")
        sample = sample.rows(slice(self._titles(sample, label_column), None))
        is_used = sample.filled(np.arange(sample.lengths.max())).any(axis=0)
        columns = np.arange(np.flatnonzero(is_used)[-1] + 1)
        # R's write.table puts no name over its row names, so each name stands one column too early.
        shift = int(_has_unnamed_row_names(sample, len(columns)))
        top, below = sample.rows(slice(1)).texts(columns[: len(columns) - shift]), sample.rows(slice(1, None))
        if header is None:
            header = is_header(self.origin, top, below, columns[shift:], label_column)
        self.has_header = header
        # A header such as 0,1,y may equal a row of data.
        is_word = ~cells.looks_numeric(top) & ~cells.is_one_of(top, ("", "y"))
        self._header = top if header and is_word.any() else None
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

    def _titles(self, sample: Grid, label_column: Any) -> int:
        """Count the lines of words on top that fill at most half as many cells as the rows do."""
        counts, columns = sample.filled_counts(), np.arange(sample.lengths.max())
        for place, count in enumerate(counts):
            row = sample.rows(slice(place, place + 1)).texts(columns)
            if count > max(1, np.median(counts) / 2) or cells.looks_numeric(row.drop_null())[0]:
                break
        else:
            return 0
        # Among even rows, one with two cells or with the last is a title only if a header follows.
        is_row = (counts[:place] > 1) | sample.rows(slice(place)).filled(columns[-1:])[:, 0]
        has_label = label_column in row.drop_null().to_pylist()
        if is_row.any() and sample.lengths.min() == len(columns) and not has_label:
            return place * is_header(self.origin, row, sample.rows(slice(place + 1, None)), columns, None)
        return place

    def grids(self) -> Iterator[Grid]:
        for grid in grids(self.path, text_blocks(self.path), self.delimiter):
            grid = _without_comments(grid.rows(grid.row_numbers >= self.first_row), len(self.names))
            if self._header and len(again := grid.row_numbers[grid.equal_to(self._header)]):
                raise FormatError(f"{self.path}, row {again[0]}: it repeats the header; delete that row")
            yield grid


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
    """Choose among those that cut all the rows alike, or else most. Spaces come last, as text has them."""
    unquoted, alike, even = re.sub(rb'"[^"]*"', b"", start), dict[str, int](), []
    for delimiter in dict.fromkeys([*filter(None, [likely]), *DELIMITERS]):
        if delimiter.encode() in unquoted and not (delimiter == " " and alike):
            grid, rest = cut(start, delimiter)
            lengths = Counter(grid.without_empty_rows().lengths.tolist()).most_common()
            if lengths and lengths[0][0] > 1:
                alike[delimiter] = lengths[0][1]
                even += [delimiter] * (len(lengths) == 1 and 2 * len(rest) < len(start))
    candidates = even or [each for each in alike if CLEAR_LEAD * alike[each] >= max(alike.values())]
    for delimiter in candidates:
        is_clear = delimiter in (likely, ",") or ("," not in even and alike[delimiter] >= alike.get(",", 0))
        if is_clear or _holds_the_commas(unquoted.replace(delimiter.encode(), b"\n").splitlines()):
            return delimiter
    return likely or ","


def _holds_the_commas(parts: list[bytes]) -> bool:
    """Whether text that another delimiter cut, as in 1,5;2,5, makes better cells than it would as CSV."""
    others = [part for part in parts if not re.fullmatch(_NUMBER, part)]
    if any(re.search(rb"(^|,)[-+]?[\d.]+,(?! )|,[-+]?[\d.]+$", part) for part in others):
        return False  # A comma would cut a number from the text beside it.
    return len(others) < len(parts) or not any(re.search(rb",(?! )", part) for part in parts)


def _without_comments(grid: Grid, width: int) -> Grid:
    """A comment starts with # and has no second cell. A full row is one only if "# text" is all it holds."""
    first = grid.texts(np.array([0])).fill_null("")
    has_hash, has_space = (pc.starts_with(first, mark).to_numpy(zero_copy_only=False) for mark in ("#", "# "))
    if not has_hash.any():
        return grid
    is_short = (grid.lengths < width) & ~grid.filled(np.array([1]))[:, 0]
    return grid.rows(~(has_hash & is_short | has_space & (grid.filled_counts() == 1)))


def _has_unnamed_row_names(sample: Grid, width: int) -> bool:
    """Whether the first row is one cell short, above a first column in which no value repeats."""
    top, below = sample.rows(slice(1)), sample.rows(slice(1, None))
    if not len(below) or top.lengths[0] != np.median(below.lengths) - 1 or top.filled_counts(width - 1)[0]:
        return False
    return len(below.texts(np.array([0])).unique()) == len(below)
