"""Read CSV and other delimited text, as programs and spreadsheets save it.

The delimiter, any title lines and the header are guessed from a sample of the first rows.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubic_newton.data.errors import FormatError
from cubic_newton.data.formats import text
from cubic_newton.data.tables import cells
from cubic_newton.data.tables.grid import CellGrid, grids, split_block, text_blocks
from cubic_newton.data.tables.table import ColumnName, TextTable

# The delimiters that are tried, in order of preference, with their names for messages.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# When no delimiter gives rows of one length, a delimiter stays a candidate unless another gives this many
# times as many rows of equal length. The margin keeps a title line from deciding the choice.
DELIMITER_MARGIN = 1.25
# The size of the sample. It has enough lines to outnumber any titles, but a very wide table stops at
# SAMPLE_BYTES once it has MIN_SAMPLE_LINES.
SAMPLE_LINES, SAMPLE_BYTES, MIN_SAMPLE_LINES = 200, 2**19, 8
# Matches a number with either decimal mark, any thousands separators, and perhaps a unit sign such as %.
_NUMBER = rb"(?i)[^\w,]*\d+([.,' ]\d{3})*([.,]\d+)?(e[-+]?\d+)?[^\w,]*"

# The names by which the column of labels is recognised when `dataset.label_column` is not set.
USUAL_LABEL_NAMES = ("label", "y", "target", "class")


class DelimitedTable(TextTable):
    """A delimited text file. Creating it decides the layout from the first rows."""

    def __init__(
        self,
        path: Path,
        delimiter: str | None = None,
        header: bool | None = None,
        label_column: Any = None,
        likely_delimiter: str | None = None,
    ) -> None:
        """`delimiter` and `header` are guessed if None. `likely_delimiter` is that of the training file."""
        self.path, self.origin = path, str(path)
        start = _first_lines(path)
        self.delimiter: str = delimiter or _guess_delimiter(start, likely_delimiter)
        sample = split_block(start, self.delimiter)[0] or next(grids(path, text_blocks(path), self.delimiter))
        sample = _without_comments(sample.without_empty_rows(), sample.lengths.max(initial=0))
        if not len(sample):
            raise FormatError(f"{path}: the file has no rows")
        sample = sample.rows(slice(self._count_title_rows(sample, label_column), None))
        is_used = sample.filled(np.arange(sample.lengths.max())).any(axis=0)
        columns = np.arange(np.flatnonzero(is_used)[-1] + 1)
        # R's write.table puts no name over its row names, so each name stands one column too early.
        shift = int(_has_unnamed_row_names(sample, len(columns)))
        top, below = sample.rows(slice(1)).texts(columns[: len(columns) - shift]), sample.rows(slice(1, None))
        if header is None:
            header = is_header(self.origin, top, below, columns[shift:], label_column)
        self.has_header = header
        # Keep the header to detect its repetition, unless, like 0,1,y, it could equal a row of data.
        is_word = ~cells.looks_numeric(top) & ~cells.is_one_of(top, ("", "y"))
        self._header = top if header and is_word.any() else None
        self.first_row = sample.row_numbers[0] + header
        self.names = self._names([None] * shift + top.to_pylist()) if header else columns.tolist()
        first = int(is_used.argmax())
        self.row_names = [first] if header and self.names[first] in (first, "Unnamed: 0") else []
        separator = DELIMITERS.get(self.delimiter, repr(self.delimiter))
        self.kind = f"{separator}, {'a' if header else 'no'} header"

    def _names(self, header: list[str | None]) -> list[ColumnName]:
        """Return the column names without any leading #. A column without a name gets its number."""
        if header[-1] is None:
            raise FormatError(
                f"{self.path}: the header has fewer names than the rows have cells, and nothing shows which "
                "column lacks one; add the name"
            )
        return [(name.lstrip("# ") or name) if name else number for number, name in enumerate(header)]

    def _count_title_rows(self, sample: CellGrid, label_column: Any) -> int:
        """Count the lines of words on top that fill at most half as many cells as the rows do."""
        counts, columns = sample.filled_counts(), np.arange(sample.lengths.max())
        for place, count in enumerate(counts):
            row = sample.rows(slice(place, place + 1)).texts(columns)
            if count > max(1, np.median(counts) / 2) or cells.looks_numeric(row.drop_null())[0]:
                break
        else:
            return 0
        # If all rows have one length, a line that fills two cells or the last cell may be a row of data.
        # It is then a title only if a header follows.
        is_row = (counts[:place] > 1) | sample.rows(slice(place)).filled(columns[-1:])[:, 0]
        has_label = label_column in row.drop_null().to_pylist()
        if is_row.any() and sample.lengths.min() == len(columns) and not has_label:
            return place * is_header(self.origin, row, sample.rows(slice(place + 1, None)), columns, None)
        return place

    def grids(self) -> Iterator[CellGrid]:
        for grid in grids(self.path, text_blocks(self.path), self.delimiter):
            grid = _without_comments(grid.rows(grid.row_numbers >= self.first_row), len(self.names))
            if self._header and len(again := grid.row_numbers[grid.equal_to(self._header)]):
                raise FormatError(f"{self.path}, row {again[0]}: it repeats the header; delete that row")
            yield grid


def _first_lines(path: Path) -> bytes:
    """Return the sample from which the layout is guessed."""
    start, count = bytearray(), 0
    with closing(text_blocks(path)) as blocks:
        for line in itertools.chain.from_iterable(re.finditer(rb"\n*.*\n", block) for block in blocks):
            start += line[0]
            count += not line[0].isspace()
            if count >= (SAMPLE_LINES if len(start) < SAMPLE_BYTES else MIN_SAMPLE_LINES):
                break
    if text.is_web_page(bytes(start[:200])):
        raise FormatError(f"{path}: this is a web page, not a table")
    return bytes(start) or b"\n"


def _guess_delimiter(start: bytes, likely: str | None) -> str:
    """Choose a delimiter that gives all the rows one length, or failing that most of them.

    `likely` is tried first. A space is tried only if nothing else works, since ordinary text has spaces.
    """
    # `alike` counts each delimiter's rows of the commonest length. `even` lists those with only one length.
    unquoted, alike, even = re.sub(rb'"[^"]*"', b"", start), dict[str, int](), []
    for delimiter in dict.fromkeys([*filter(None, [likely]), *DELIMITERS]):
        if delimiter.encode() in unquoted and not (delimiter == " " and alike):
            grid, rest = split_block(start, delimiter)
            lengths = Counter(grid.without_empty_rows().lengths.tolist()).most_common()
            if lengths and lengths[0][0] > 1:
                alike[delimiter] = lengths[0][1]
                even += [delimiter] * (len(lengths) == 1 and 2 * len(rest) < len(start))
    candidates = even or [each for each in alike if DELIMITER_MARGIN * alike[each] >= max(alike.values())]
    for delimiter in candidates:
        is_clear = delimiter in (likely, ",") or ("," not in even and alike[delimiter] >= alike.get(",", 0))
        if is_clear or _commas_are_inside_cells(unquoted.replace(delimiter.encode(), b"\n").splitlines()):
            return delimiter
    return likely or ","


def _commas_are_inside_cells(parts: list[bytes]) -> bool:
    """Return whether the commas belong to these cells, which another delimiter gave, as in 1,5;2,5."""
    others = [part for part in parts if not re.fullmatch(_NUMBER, part)]
    if any(re.search(rb"(^|,)[-+]?[\d.]+,(?! )|,[-+]?[\d.]+$", part) for part in others):
        return False  # A comma separates a number from other text, so it is a delimiter.
    return len(others) < len(parts) or not any(re.search(rb",(?! )", part) for part in parts)


def _without_comments(grid: CellGrid, width: int) -> CellGrid:
    """Drop the comment rows.

    A comment starts with # and is a short row without a second cell, or starts with "# " and fills no other
    cell.
    """
    first = grid.texts(np.array([0])).fill_null("")
    has_hash, has_space = (pc.starts_with(first, mark).to_numpy(zero_copy_only=False) for mark in ("#", "# "))
    if not has_hash.any():
        return grid
    is_short = (grid.lengths < width) & ~grid.filled(np.array([1]))[:, 0]
    return grid.rows(~(has_hash & is_short | has_space & (grid.filled_counts() == 1)))


def _has_unnamed_row_names(sample: CellGrid, width: int) -> bool:
    """Return whether the first row is one cell short, above a first column in which no value repeats."""
    top, below = sample.rows(slice(1)), sample.rows(slice(1, None))
    if not len(below) or top.lengths[0] != np.median(below.lengths) - 1 or top.filled_counts(width - 1)[0]:
        return False
    return len(below.texts(np.array([0])).unique()) == len(below)


def is_header(origin: str, top: pa.Array, below: CellGrid, columns: np.ndarray, label_column: Any) -> bool:
    """Guess whether the first row names the columns.

    `top` holds its cells, which stand over these `columns` of the rows `below`.
    """
    is_number = cells.looks_numeric(top)
    is_word = ~is_number & ~cells.is_one_of(top, cells.MISSING_NUMBER)
    if isinstance(label_column, str) and not label_column.lstrip("-").isdigit():
        return not is_number.all()
    words, under_words = top.take(np.flatnonzero(is_word)), below.texts(columns[is_word])
    shape = len(below), len(words)
    numbers_under = cells.looks_numeric(under_words).reshape(shape)
    missing_under = cells.is_one_of(under_words, cells.MISSING_NUMBER).reshape(shape).copy()
    if not is_number.any():  # Ignore repeats of the first row, which joined files have.
        missing_under[below.equal_to(top)] = True
    if ((numbers_under | missing_under).all(axis=0) & numbers_under.any(axis=0)).any():
        return True  # A word stands over a column of numbers.
    is_same = pc.equal(words.take(np.tile(np.arange(len(words)), len(below))), under_words).fill_null(False)
    is_new = ~is_same.to_numpy(zero_copy_only=False).reshape(shape).any(axis=0)
    numbers = top.take(np.flatnonzero(is_number)).to_pylist()
    if len(numbers) > 1 and numbers == list(map(str, range(len(numbers)))):  # pandas's default header.
        return bool((~is_word).sum() > 2 or is_new.any())
    # A row of words is a header if most occur nowhere below. A single new word may be a rare level.
    if not is_number.any():
        return 2 * int(is_new.sum()) > len(words)
    # A "y" above a column that holds "n" means yes, and is not the name of the labels.
    is_answer = cells.is_one_of(under_words, ("n",)).reshape(shape).any(axis=0)
    if (is_new & ~is_answer & cells.is_one_of(words, USUAL_LABEL_NAMES)).any():
        return True
    if len(words) and is_new.all() and len(under_words.unique()) < len(under_words):
        raise FormatError(
            f"{origin}: the first row may be a header or data, since {words[0].as_py()!r} is not in the rows "
            "just below it; say which it is with dataset.header=true or false"
        )
    return False
