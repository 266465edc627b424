"""A block of delimited text as one Arrow array of cells, row after row.

With an array for each of the table's columns, pyarrow would refuse rows of uneven length, and would take
many times the time and memory on a table of thousands of columns.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

PADDING = " \t\n\u00a0\u2002\u2003\u2009\u202f\u3000"
# Two of ASCII's own separators, which text files do not use.
ROW_END, UNUSED = "\x1e", "\x1f"
Cells = tuple[pa.Array, np.ndarray]
"""The cells, with a spare one after each row's last; and the places of those."""


@dataclass(frozen=True)
class Syntax:
    delimiter: str
    """A space stands for any run of spaces and tabs."""
    quote: str = '"'
    escape: str | None = None


def split_cells(block: bytes, syntax: Syntax) -> Cells:
    delimiter, quote = syntax.delimiter.encode(), syntax.quote.encode()
    if delimiter == b" ":
        block = block.replace(b"\t", b" ")
    is_padded = not block.isascii() or any(space in block for space in {b" ", b"\t"} - {delimiter})
    if is_padded and delimiter != b" " and b" " + quote in block:  # A quotation must open its cell.
        block = re.sub(b"(?m)(^|" + re.escape(delimiter) + b") +" + quote, b"\\1" + quote, block)
    cells, ends = _at_every_delimiter(block, syntax) or _minding_quotes(block, syntax)
    return pc.utf8_trim(cells, PADDING) if is_padded or quote in block else cells, ends


def _at_every_delimiter(block: bytes, syntax: Syntax) -> Cells | None:
    """None unless each quotation is a whole cell. pyarrow's parser alone takes as long as all of pandas's."""
    delimiter, quote = syntax.delimiter.encode(), syntax.quote.encode()
    if syntax.escape and syntax.escape.encode() in block:
        return None
    block = block.replace(b"\n", delimiter + b"\n")
    characters = np.frombuffer(block, np.uint8)
    cuts = np.flatnonzero((characters == ord(delimiter)) | (characters == ord("\n")))
    sizes, ends_a_row = np.diff(cuts, prepend=-1) - 1, characters[cuts] == ord("\n")
    if delimiter == b" ":  # There is no cell within a run of spaces.
        is_cell = (sizes > 0) | ends_a_row
        cuts, sizes, ends_a_row = cuts[is_cell], sizes[is_cell], ends_a_row[is_cell]
    if quote in block:
        is_quoted = (
            (sizes > 1) & (characters[cuts - sizes] == ord(quote)) & (characters[cuts - 1] == ord(quote))
        )
        if 2 * np.count_nonzero(is_quoted) != np.count_nonzero(characters == ord(quote)):
            return None
        sizes -= 2 * is_quoted
    offsets = np.zeros(len(sizes) + 1, np.int32)
    np.cumsum(sizes, out=offsets[1:])
    text = block.translate(None, delete=delimiter + quote + b"\n")
    cells = pa.StringArray.from_buffers(len(sizes), pa.py_buffer(offsets), pa.py_buffer(text))
    return cells, np.flatnonzero(ends_a_row)


def _minding_quotes(block: bytes, syntax: Syntax) -> Cells:
    """By pyarrow's parser, which is given one cell on each line."""
    line_break = f"\n{ROW_END}\n"
    text = block.decode().replace(ROW_END, " ").replace(UNUSED, " ")
    lines = text.replace("\n", line_break).replace(syntax.delimiter, "\n").encode()
    table = pyarrow.csv.read_csv(
        pa.py_buffer(lines),
        pyarrow.csv.ReadOptions(column_names=["cell"], use_threads=False, block_size=len(lines) + 1),
        pyarrow.csv.ParseOptions(
            delimiter=UNUSED,
            quote_char=syntax.quote,
            escape_char=syntax.escape or False,
            newlines_in_values=True,
            ignore_empty_lines=syntax.delimiter == " ",
        ),
        pyarrow.csv.ConvertOptions(column_types={"cell": pa.string()}),
    )
    cells = table["cell"].combine_chunks()
    ends = np.flatnonzero(pc.equal(cells, ROW_END).to_numpy(zero_copy_only=False))
    # Within quotation marks, delimiters and line breaks become what they were.
    for ours, original in ((line_break, UNUSED), ("\n", syntax.delimiter), (UNUSED, "\n")):
        cells = pc.replace_substring(cells, ours, original)
    return cells, ends
