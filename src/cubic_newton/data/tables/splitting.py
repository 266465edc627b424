"""A block of delimited text as one Arrow array of cells, row after row.

With an array for each of the table's columns, pyarrow would refuse rows of uneven length, and would take
many times the time and memory on a table of thousands of columns.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

PADDING = " \t\n\u00a0\u2002\u2003\u2009\u202f\u3000"
# Bytes that UTF-8 never uses stand in for a quoted delimiter, line break and mark while a block is cut.
STAND_INS = b"\xfd\xfe\xff"


def split_cells(block: bytes, delimiter: bytes) -> tuple[pa.Array, np.ndarray, bytes]:
    """Return the cells of the whole rows, the places of a spare one after each row, and the text left over.

    A space as the delimiter stands for any run of spaces and tabs.
    """
    block = block.replace(b"\t", b" ") if delimiter == b" " else block
    text, rest = _unquoted(block, delimiter) if b'"' in block else (block, b"")
    is_padded = not text.isascii() or any(space in text for space in {b" ", b"\t"} - {delimiter})
    text = text.replace(b"\n", delimiter + b"\n")
    characters = np.frombuffer(text, np.uint8)
    cuts = np.flatnonzero((characters == ord(delimiter)) | (characters == ord("\n")))
    sizes, ends_a_row = np.diff(cuts, prepend=-1) - 1, characters[cuts] == ord("\n")
    if delimiter == b" ":  # There is no cell within a run of spaces.
        is_cell = (sizes > 0) | ends_a_row
        sizes, ends_a_row = sizes[is_cell], ends_a_row[is_cell]
    offsets = np.zeros(len(sizes) + 1, np.int32)
    np.cumsum(sizes, out=offsets[1:])
    text = text.translate(bytes.maketrans(STAND_INS, delimiter + b'\n"'), delete=delimiter + b"\n")
    cells = pa.StringArray.from_buffers(len(sizes), pa.py_buffer(offsets), pa.py_buffer(text))
    return pc.utf8_trim(cells, PADDING) if is_padded else cells, np.flatnonzero(ends_a_row), rest


def _unquoted(block: bytes, delimiter: bytes) -> tuple[bytes, bytes]:
    """Return the whole rows with stand-ins in place of their quotations, and the rest of the block."""
    characters, special = np.frombuffer(b"\n" + block, np.uint8).copy(), delimiter + b'\n"'
    hidden, marks = bytes.maketrans(special, STAND_INS), np.flatnonzero(characters == ord('"'))
    before, after = characters[marks[::2] - 1], characters[marks[1::2] + 1]
    is_strict = len(before) == len(after) and not np.append(before, after).tobytes().translate(None, special)
    if is_strict and not (delimiter == b" " and b'""' in block):  # Every other mark opens a quotation.
        cuts = np.flatnonzero((characters == ord(delimiter)) | (characters == ord("\n")))
        quoted = np.append(cuts[marks.searchsorted(cuts) % 2 == 1], marks[::2][before == ord('"')])
        characters[quoted] = np.frombuffer(hidden, np.uint8)[characters[quoted]]
        return characters[1:].tobytes().translate(None, b'"'), b""
    # A quotation over several lines must end its cell, or two stray marks would swallow the rows between.
    pattern = rb'(?<![^%b\n]) *+"(?:((?:[^"\n]++|"")*+(?=")|(?:[^"]++|"")*+(?="[ \t]*[%b\n]))"|(?s:.*))'
    parts = re.split(pattern % (re.escape(delimiter), re.escape(delimiter)), block)
    is_open = len(parts) > 1 and parts[-2] is None
    parts[1::2] = [(part or b" ").replace(b'""', b'"').translate(hidden) for part in parts[1::2]]
    text = b"".join(parts)
    text = text[: text.rfind(b"\n") + 1]
    return text, block.split(b"\n", text.count(b"\n") + text.count(STAND_INS[1]))[-1] if is_open else b""
