"""Delimited text, a block at a time, as rows of cells."""

import itertools
import re
import unicodedata
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubic_newton.data import limits
from cubic_newton.data.errors import FormatError, unreadable
from cubic_newton.data.formats import text
from cubic_newton.data.tables.cells import plain_numbers
from cubic_newton.data.tables.splitting import split_cells

# Cutting a block takes tens of bytes for each cell, so a block is a small share of the file. But each one
# costs about half a millisecond: 500,000 × 30 numbers take twice as long in blocks of 128 kB as of 1 MB.
BLOCKS_IN_A_FILE, SMALLEST_BLOCK, LARGEST_BLOCK = 48, 2**16, 2**21


@dataclass(frozen=True)
class Grid:
    """Rows of text, which may differ in length."""

    cells: pa.Array
    is_filled: np.ndarray
    starts: np.ndarray
    """The place in `cells` of each row's first."""
    lengths: np.ndarray
    row_numbers: np.ndarray
    """From 1, as a spreadsheet counts them."""

    def __len__(self) -> int:
        return len(self.starts)

    def rows(self, which: np.ndarray | slice) -> "Grid":
        return replace(
            self, starts=self.starts[which], lengths=self.lengths[which], row_numbers=self.row_numbers[which]
        )

    def without_empty_rows(self) -> "Grid":
        return self if self.is_filled[self.starts].all() else self.rows(self.filled_counts() > 0)

    def texts(self, columns: np.ndarray) -> pa.Array:
        """Those columns' cells, row by row. An empty or absent one is null."""
        places, has_text = self._places(columns)
        return self.cells.take(pa.array(places.ravel(), mask=None if has_text.all() else ~has_text.ravel()))

    def plain_numbers(self, columns: np.ndarray, decimal: str) -> np.ndarray | None:
        """None unless Arrow reads them all. The other cells are hidden, which is quicker than a copy."""
        places, has_text = self._places(columns)
        is_shown = np.zeros(len(self.cells), bool)
        is_shown[places] = has_text
        validity = pa.py_buffer(np.packbits(is_shown, bitorder="little"))
        shown = pa.Array.from_buffers(pa.string(), len(self.cells), [validity, *self.cells.buffers()[1:]])
        values = plain_numbers(shown, decimal)
        return None if values is None else values[places]

    def equal_to(self, row: pa.Array) -> np.ndarray:
        """The places of the rows that begin with these cells."""
        found = np.arange(len(self))
        for column, cell in enumerate(row):
            same = pc.equal(self.rows(found).texts(np.array([column])).fill_null(""), cell.as_py() or "")
            if not len(found := found[same.to_numpy(zero_copy_only=False)]):
                break
        return found

    def filled(self, columns: np.ndarray) -> np.ndarray:
        return self._places(columns)[1]

    def filled_counts(self, first_column: int = 0) -> np.ndarray:
        """Each row's number of cells with text, from that column on."""
        so_far = np.zeros(len(self.cells) + 1, np.int32)
        np.cumsum(self.is_filled, out=so_far[1:])
        ends = self.starts + self.lengths
        return so_far[ends] - so_far[np.minimum(self.starts + first_column, ends)]

    def _places(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if len(self) and columns.max(initial=0) > self.lengths.min():
            columns = np.minimum(columns, self.lengths[:, None])  # Past a row's last cell is its empty end.
        places = self.starts[:, None] + columns
        return places, self.is_filled[places]


def text_blocks(path: Path) -> Generator[bytes, None, None]:
    """The file as UTF-8, in blocks of whole lines."""
    blank_bytes = 0
    try:
        with path.open("rb") as file:
            size = min(max(path.stat().st_size // BLOCKS_IN_A_FILE, SMALLEST_BLOCK), LARGEST_BLOCK)
            for block in text.read_blocks(file, size):
                blank_bytes = 0 if re.search(rb"[^\s,;]", block) else blank_bytes + len(block)
                if blank_bytes > limits.MOST_IDLE_BYTES:
                    raise text.TextError(limits.MOSTLY_BLANK)
                yield _as_utf8(block)
    except OSError as error:
        raise unreadable(path, error) from None
    except text.TextError as error:
        raise FormatError(f"{path}: {error}") from None


def _as_utf8(block: bytes) -> bytes:
    if block.endswith(b"\x1a\n"):  # How DOS ended a file.
        block = block.rstrip(b"\x1a\n") + b"\n"
    if block.isascii():
        return block
    try:
        decoded = block.decode()
    except UnicodeDecodeError:  # Numbers are the same in every code page; only names may come out odd.
        decoded = block.decode("cp1252", errors="backslashreplace")
    # One accented letter has two spellings in Unicode, which would make two labels. Joined files
    # have a byte-order mark at the start of each.
    return unicodedata.normalize("NFC", decoded.replace("\ufeff", "")).encode()


def grids(path: Path, blocks: Iterable[bytes], delimiter: str) -> Iterator[Grid]:
    """The rows of each block that are not empty."""
    first_row, rest, tried = 1, b"", 0
    for block in itertools.chain(blocks, [b""]):
        rest += block
        # An unfinished row is tried again once it has doubled, which keeps the cost linear.
        if rest and (not block or len(rest) >= 2 * tried):
            grid, rest = cut(rest, delimiter, first_row)
            first_row, tried = first_row + len(grid), len(rest)
            if len(grid):
                yield grid.without_empty_rows()
            if tried > limits.MAX_QUOTED_BYTES:
                break
    if rest:
        raise FormatError(f"{path}, row {first_row}: a quotation mark is never closed")


def cut(block: bytes, delimiter: str, first_row: int = 1) -> tuple[Grid, bytes]:
    """Return the block's whole rows, and the text from the first row with an open quotation on."""
    cells, ends, rest = split_cells(block, delimiter.encode())
    starts = np.append(0, ends + 1)[:-1]
    is_filled = np.diff(np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1)) > 0
    return Grid(cells, is_filled, starts, ends - starts, first_row + np.arange(len(ends))), rest
