"""What every format of table gives: names, and chosen columns as numbers or as text."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from cubic_newton.data import limits
from cubic_newton.data.errors import FormatError
from cubic_newton.data.tables import cells
from cubic_newton.data.tables.grid import Grid
from cubic_newton.linalg.threads import in_background

Name = str | int
"""A column without a name goes by its number in the file, from 0."""


class Cell(NamedTuple):
    row: int
    column: Name
    text: str


class Contents(NamedTuple):
    row_numbers: np.ndarray
    numbers: np.ndarray | sparse.csr_matrix
    """NaN where a value is missing, and infinite where a cell is no number."""
    texts: list[pa.Array]
    decimal: str | None = None
    """None if it was not given and no cell settles it. Points were then read as decimal marks."""
    doubt: Cell | None = None
    """Then a cell, such as 1,250, that the other mark would read as another number."""
    is_short: np.ndarray | bool = False
    """Which rows have too few cells. Any one may be the absent one, so the others may be out of place."""


class Table(ABC):
    origin: str
    kind: str
    """In words, for the line that says what was read."""
    names: list[Name]
    row_names: Sequence[int] = ()
    """The columns that hold the names of the rows, or pandas's index."""
    nominal: Sequence[int] = ()
    """The columns that the file declares as categories or as text."""
    usual_label: int | None = None
    has_header = True
    delimiter: str | None = None

    @abstractmethod
    def read(self, numeric: Sequence[int], textual: Sequence[int], decimal: str | None) -> Contents: ...

    def type_of(self, column: int) -> str | None:
        """The type that the file declares, if it does: one of those in `levels`, or a duration's."""
        return None

    def convert_unit(self, column: int, wanted: str) -> None:  # noqa: B027
        """Express a column of durations in the unit of the type `wanted`."""


class TextTable(Table):
    @abstractmethod
    def grids(self) -> Iterator[Grid]:
        """The rows of data, a block at a time."""

    def read(self, numeric: Sequence[int], textual: Sequence[int], decimal: str | None) -> Contents:
        columns, reader = np.array(numeric, np.intp), _NumberReader(len(numeric))
        row_numbers, is_short, doubt = [np.empty(0, np.intp)], [np.empty(0, bool)], None
        texts: list[list[pa.Array]] = [[] for _ in textual]
        pa.default_memory_pool().release_unused()  # What the sample took is of no use to the second thread.
        for grid in _one_ahead(self.grids()):
            self._check(grid, reader.numbers.size)
            if decimal is None:
                decimal, found = self._evidence(grid, columns)
                if decimal == ",":
                    return self.read(numeric, textual, decimal)
                doubt = graver(doubt, found)
            reader.append(grid, columns, decimal or ".")
            row_numbers.append(grid.row_numbers)
            is_short.append(grid.lengths < len(self.names))
            for pieces, column in zip(texts, textual, strict=True):
                pieces.append(grid.texts(np.array([column])))
        whole = [pa.chunked_array(pieces, pa.string()).combine_chunks() for pieces in texts]
        return Contents(
            np.concatenate(row_numbers), reader.numbers, whole, decimal, doubt, np.concatenate(is_short)
        )

    def _check(self, grid: Grid, values_so_far: int) -> None:
        width = len(self.names)
        if grid.lengths.max(initial=0) > width and (is_long := grid.filled_counts(width) > 0).any():
            row = grid.row_numbers[is_long.argmax()]
            raise FormatError(f"{self.origin}, row {row}: it has more cells than the rows above")
        if 8 * (values_so_far + len(grid) * width) > limits.matrix_budget():
            raise FormatError(f"{self.origin}: the table is too large for this machine's memory")

    def _evidence(self, grid: Grid, columns: np.ndarray) -> tuple[str | None, Cell | None]:
        text = cells.bytes_of(grid.cells)
        if b"." not in text and b"," not in text:  # Whole numbers are not worth a look.
            return None, None
        flat = grid.texts(columns)
        decimal, place = cells.decimal_evidence(flat)
        if place is None:
            return decimal, None
        row, column = divmod(place, len(columns))
        return None, Cell(grid.row_numbers[row], self.names[columns[column]], flat[place].as_py())


def _one_ahead(grids: Iterator[Grid]) -> Iterator[Grid]:
    """A second thread cuts the next block while this one's numbers are read. Both mostly free the GIL."""
    coming = in_background(next, grids, None)
    while (grid := coming.result()) is not None:
        coming = in_background(next, grids, None)
        yield grid


def graver(known: Cell | None, found: Cell | None) -> Cell | None:
    """Of two doubts. 1.250 is read as decimals unless something hints otherwise, and 1,250 never is."""
    return found if known is None or (found and "," in found.text and "," not in known.text) else known


class _NumberReader:
    """Arrow reads the plain columns. A column in which that has failed is read by its cells' spellings."""

    def __init__(self, width: int) -> None:
        self.numbers, self._has_failed = np.empty((0, width)), np.zeros(width, bool)

    def append(self, grid: Grid, columns: np.ndarray, decimal: str) -> None:
        start, failed = len(self.numbers), self._has_failed
        self.numbers.resize((start + len(grid), len(columns)), refcheck=False)  # In place, with no copy.
        block = self.numbers[start:]
        if (plain := grid.plain_numbers(columns[~failed], decimal)) is None:
            failed |= ~cells.is_plain(grid.texts(columns), decimal).reshape(block.shape).all(axis=0)
            plain = grid.plain_numbers(columns[~failed], decimal)
        if not failed.any():
            block[:] = plain
            return
        block[:, ~failed] = plain
        block[:, failed] = cells.numbers(grid.texts(columns[failed]), decimal).reshape(
            len(grid), failed.sum()
        )
