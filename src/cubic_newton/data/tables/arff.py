"""Weka's ARFF, dense or sparse."""

import itertools
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from cubic_newton.data.errors import FormatError, quoted
from cubic_newton.data.tables import cells
from cubic_newton.data.tables.grid import Grid, grids, text_blocks
from cubic_newton.data.tables.splitting import Syntax
from cubic_newton.data.tables.table import Contents, Table, TextTable

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_VALUE = re.compile(rf"\s*({_QUOTED}|[^,]*?)\s*(?:,|$)")
_ENTRY = re.compile(rf"\s*(\d+)\s+({_QUOTED}|[^,{{}}]*?)\s*(?:,|$)")


class Header(NamedTuple):
    names: list[str]
    levels: dict[int, list[str]]
    """Of each nominal attribute, by its number."""
    lines: int
    first_row: str


def open_arff(path: Path) -> Table:
    header = _read_header(path)
    table = SparseArff(path, header) if header.first_row.startswith("{") else DenseArff(path, header)
    table.origin, table.kind, table.names = str(path), "ARFF", list(header.names)
    table.usual_label = len(header.names) - 1  # Weka's convention.
    # One that is 0 or 1 is an indicator already.
    table.nominal = [column for column, levels in header.levels.items() if not {"0", "1"} >= set(levels)]
    return table


class DenseArff(TextTable):
    def __init__(self, path: Path, header: Header) -> None:
        self.path, self.header = path, header

    def grids(self) -> Iterator[Grid]:
        blocks = _data_blocks(self.path, self.header.lines)
        first = next(blocks, b"\n")
        quote = '"' if re.search(rb'(?m)(^|,) *"', first) else "'"
        delimiter = "," if "," in self.header.first_row else " "
        return grids(self.path, itertools.chain([first], blocks), Syntax(delimiter, quote, escape="\\"))

    def read(self, numeric: Sequence[int], textual: Sequence[int], decimal: str | None) -> Contents:
        return super().read(numeric, textual, decimal or ".")


class SparseArff(Table):
    """A value that is left out is 0, or a nominal attribute's first level."""

    def __init__(self, path: Path, header: Header) -> None:
        self.path, self.header = path, header

    def read(self, numeric: Sequence[int], textual: Sequence[int], decimal: str | None) -> Contents:
        absent = {column: levels[0] for column, levels in self.header.levels.items()}
        places = {column: place for place, column in enumerate(numeric)}
        not_zero = {column: level for column, level in absent.items() if level != "0" and column in places}
        row_numbers, starts, indices, values = [], [0], array("i"), []
        texts: list[list[str]] = [[] for _ in textual]
        for number, line in _lines(_data_blocks(self.path, self.header.lines)):
            row = not_zero | self._entries(number, line)
            kept = sorted((places[column], value) for column, value in row.items() if column in places)
            indices.extend(place for place, _ in kept)
            values += [value for _, value in kept]
            starts.append(len(indices))
            row_numbers.append(number)
            for column_texts, column in zip(texts, textual, strict=True):
                column_texts.append(row.get(column, absent.get(column, "0")))
        data = cells.numbers(pa.array(values, pa.string()), ".").copy()
        numbers = sparse.csr_matrix((data, np.array(indices), starts), (len(row_numbers), len(numeric)))
        return Contents(np.array(row_numbers), numbers, [pa.array(t, pa.string()) for t in texts], ".")

    def _entries(self, number: int, line: str) -> dict[int, str]:
        if not line.startswith("{"):
            entries = dict(enumerate(_values(line)))
        elif line.endswith("}") and not _ENTRY.sub("", line[1:-1]).strip():
            entries = {int(column): _unquoted(value) for column, value in _ENTRY.findall(line[1:-1])}
        else:
            raise FormatError(f"{self.path}, row {number}: {quoted(line)} is not {{column value, …}}")
        if max(entries, default=0) >= len(self.names):
            raise FormatError(
                f"{self.path}, row {number}: the file declares only {len(self.names)} attributes"
            )
        return entries


def _read_header(path: Path) -> Header:
    names: list[str] = []
    levels: dict[int, list[str]] = {}
    with closing(text_blocks(path)) as blocks:
        lines = _lines(blocks)
        for number, line in lines:
            if line.lower().startswith("@data") and names:
                return Header(names, levels, number, next(lines, (0, ""))[1])
            if attribute := _ATTRIBUTE.match(line):
                name, kind = attribute.groups()
                if kind.lower().startswith("relational"):
                    raise FormatError(f"{path}, line {number}: a relational attribute is not one column")
                if kind.startswith("{"):
                    levels[len(names)] = _values(kind[1:].rpartition("}")[0])
                names.append(_unquoted(name))
    raise FormatError(f"{path}: an ARFF file needs @attribute lines and then @data")


def _lines(blocks: Iterator[bytes]) -> Iterator[tuple[int, str]]:
    """With their numbers; none that is blank or a comment."""
    lines = (line.decode().strip() for block in blocks for line in block.splitlines())
    return ((number, line) for number, line in enumerate(lines, 1) if line and line[0] != "%")


def _data_blocks(path: Path, header_lines: int) -> Iterator[bytes]:
    """With the header and the comments left blank, so that rows keep their lines' numbers."""
    for block in text_blocks(path):
        if header_lines:
            *blanked, block = block.split(b"\n", header_lines)
            block, header_lines = b"\n" * len(blanked) + block, header_lines - len(blanked)
        yield re.sub(rb"(?m)^[ \t]*%.*|[ \t]+%[^'\"\n]*$", b"", block) if b"%" in block else block


def _values(text: str) -> list[str]:
    return [_unquoted(value) for value in _VALUE.findall(text)[:-1]] or [""]


def _unquoted(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text[1:-1]) if len(text) > 1 and text[0] == text[-1] in "'\"" else text
