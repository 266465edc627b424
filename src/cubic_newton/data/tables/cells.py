"""Cells as numbers, a whole Arrow array at a time.

A missing value becomes NaN, and a cell that is no number becomes infinity. So a column's faults can be
found in its numbers, and only a column that has some is read again as text.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# Among words, "none" or "-" may well be a class or a level.
MISSING_WORD = ("", "na", "n/a", "nan", "#n/a")
MISSING_NUMBER = (*MISSING_WORD, "null", "none", "?", "-", "#div/0!", "#value!")
TRUTHS = {"true": "1", "false": "0"}
OTHER_MARK = {".": ",", ",": "."}

_EXPONENT = r"(e[+-]?\d+)?"
# Spaces and apostrophes between digits only ever group thousands.
_GROUPING = "(\\d)[ \u00a0\u202f'\u2019](\\d{3})"


def plain_numbers(cells: pa.Array, decimal: str) -> np.ndarray | None:
    """By Arrow's own parser. None if any cell needs more than that."""
    if decimal == ",":
        cells = _with_marks_swapped(cells)
    try:
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def is_plain(cells: pa.Array, decimal: str) -> np.ndarray:
    return _matches(cells, rf"(?i)[+-]?(\d+[{decimal}]?\d*|[{decimal}]\d+){_EXPONENT}") | _mask(
        cells.is_null()
    )


def numbers(cells: pa.Array, decimal: str) -> np.ndarray:
    """Of cells in any spelling: 1 234,5 or TRUE or NA."""
    if (values := plain_numbers(cells, decimal)) is not None:
        return values
    encoded = cells.dictionary_encode(null_encoding="encode")
    distinct = _normalised(encoded.dictionary)
    is_number = _matches(distinct, _spelling(decimal))
    values = np.where(is_one_of(distinct, MISSING_NUMBER), np.nan, np.inf)
    ungrouped = pc.replace_substring(distinct.take(np.flatnonzero(is_number)), OTHER_MARK[decimal], "")
    values[is_number] = plain_numbers(ungrouped, decimal)
    return values[encoded.indices.to_numpy()]


def looks_numeric(cells: pa.Array) -> np.ndarray:
    """With either decimal mark."""
    return _matches(_normalised(cells), rf"[+-]?[\d.,]*\d[\d.,]*{_EXPONENT}")


def is_one_of(cells: pa.Array, words: tuple[str, ...]) -> np.ndarray:
    return _mask(pc.is_in(pc.utf8_lower(cells.fill_null("")), pa.array(words)))


def decimal_evidence(cells: pa.Array) -> tuple[str | None, int | None]:
    """The mark that some cell settles, as 0,5 does; or else the place of one like 1,250, if there is one."""
    doubt = None
    # Nearly always the first few cells settle it.
    for start, some in ((0, cells[:100]), (100, cells[100:])):
        some = _normalised(some)
        as_point, as_comma = (_matches(some, _spelling(mark)) for mark in ".,")
        if (settles := as_point != as_comma).any():
            return "." if as_point[settles.argmax()] else ",", None
        for mark in ".,":  # A comma is the graver doubt, so it has the last word.
            if (either := as_point & _matches(some, f".*[{mark}].*")).any() and (
                doubt is None or mark == ","
            ):
                doubt = start + int(either.argmax())
    return None, doubt


def bytes_of(cells: pa.Array) -> bytes:
    """All the cells' text, end to end."""
    return (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes()


def _with_marks_swapped(cells: pa.Array) -> pa.Array:
    swapped = pa.py_buffer(bytes_of(cells).translate(bytes.maketrans(b".,", b",.")))
    return pa.Array.from_buffers(cells.type, len(cells), [*cells.buffers()[:2], swapped], offset=cells.offset)


def _normalised(cells: pa.Array) -> pa.Array:
    cells = pc.replace_substring(pc.utf8_lower(cells.fill_null("")), "\u2212", "-")
    for word, digit in TRUTHS.items():
        cells = pc.if_else(pc.equal(cells, word), digit, cells)
    for _ in range(2):  # Neighbouring groups share a digit, so one round finds every other one.
        cells = pc.replace_substring_regex(cells, _GROUPING, r"\1\2")
    return cells


def _spelling(decimal: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{OTHER_MARK[decimal]}]\d{{3}})+)"
    return rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}"


def _matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return _mask(pc.match_substring_regex(cells, f"^(?:{pattern})$").fill_null(False))


def _mask(truths: pa.Array) -> np.ndarray:
    return truths.to_numpy(zero_copy_only=False)
