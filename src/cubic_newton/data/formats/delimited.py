"""CSV and TSV as spreadsheets save them, into a frame of text whose index is the row's number."""

import csv
import io
import re
import unicodedata
from collections import Counter
from pathlib import Path

import pandas as pd

from cubic_newton.data import limits
from cubic_newton.data.errors import FormatError, unreadable
from cubic_newton.data.formats import text
from cubic_newton.data.formats.cells import looks_numeric

# In order of preference: the later ones also occur inside cells.
DELIMITERS = "\t;|, "
SAMPLE_LINES = 200


def read_delimited(path: Path, label_column: object) -> tuple[pd.DataFrame, str]:
    """The cells under their column names, or their numbers from 0 without a header; and the delimiter."""
    content = _decoded(path)
    delimiter, width = _dialect(content)
    try:
        cells = pd.read_csv(
            io.StringIO(content),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width + 1),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except ValueError as error:
        line = re.search(r"in line (\d+), saw", str(error))
        cause = f", row {line[1]}: it has more cells than the rows above" if line else f": {error}".strip()
        raise FormatError(f"{path}{cause}") from None
    cells = cells.fillna("").apply(lambda column: column.str.strip())
    cells.index += 1
    cells = cells[(cells != "").any(axis=1) & ~(cells[0].str.startswith("#") & (cells[1] == ""))]
    cells = _below_titles(cells, width)
    cells = cells.loc[:, (cells != "").any()]
    if cells.empty:
        raise FormatError(f"{path}: the file has no rows")
    if not _has_header(cells, label_column):
        return cells.set_axis(range(cells.shape[1]), axis=1), delimiter
    return cells.iloc[1:].set_axis([name.lstrip("# ") or name for name in cells.iloc[0]], axis=1), delimiter


def _decoded(path: Path) -> str:
    raw = bytearray()
    try:
        with path.open("rb") as file:
            for block in text.read_blocks(file):
                raw += block
                if len(raw) > limits.matrix_budget() / 8:
                    raise text.TextError(
                        "the table is too large for this machine's memory; save it as parquet"
                    )
                if len(raw) > limits.MOST_IDLE_BYTES and not raw[-limits.MOST_IDLE_BYTES // 4 :].strip(
                    b"\n\t ,;"
                ):
                    raise text.TextError(limits.MOSTLY_BLANK)
    except OSError as error:
        raise unreadable(path, error) from None
    except text.TextError as error:
        raise FormatError(f"{path}: {error}") from None
    if text.is_web_page(bytes(raw[:200])):
        raise FormatError(f"{path}: this is a web page, not a table")
    try:
        content = raw.decode()
    except UnicodeDecodeError:  # Numbers are the same in every code page; only names may come out odd.
        content = raw.decode("cp1252", errors="backslashreplace")
    # One accented letter has two spellings in Unicode, which would make two labels.
    return unicodedata.normalize("NFC", content).rstrip("\x1a\n") + "\n"


def _dialect(content: str) -> tuple[str, int]:
    """The delimiter that cuts most rows alike, and the most cells that it gives any of the first rows."""
    lines = content[:4_000_000].split("\n")[:-1] or [content]
    lines = [line for line in lines if line.strip()][:SAMPLE_LINES]
    best = (0.0, ",", 1)
    for delimiter in DELIMITERS:
        try:
            widths = [len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
        except csv.Error:
            continue
        usual, count = Counter(widths).most_common(1)[0] if widths else (1, 0)
        if usual > 1 and (delimiter != " " or not best[0]) and count > 1.25 * best[0]:
            best = (count, delimiter, max(widths))
    return best[1], best[2]


def _below_titles(cells: pd.DataFrame, width: int) -> pd.DataFrame:
    """A title is a line of words on top that fills few of the cells."""
    filled = (cells.head(SAMPLE_LINES) != "").sum(axis=1)
    for place, count in enumerate(filled):
        first = next(cell for cell in cells.iloc[place] if cell)
        if count > max(1, filled.median() / 2) or looks_numeric(pd.Series([first])).all():
            return cells.iloc[place:]
    return cells


def _has_header(cells: pd.DataFrame, label_column: object) -> bool:
    first, below = cells.iloc[0], cells.iloc[1:SAMPLE_LINES]
    if isinstance(label_column, str) and not label_column.lstrip("-").isdigit():
        return not looks_numeric(first).all()
    is_word = ~looks_numeric(first) & (first != "")
    is_new = [first[key] not in set(cells[key].iloc[1:]) for key in cells.columns[is_word]]
    counts_up = list(first[~is_word & (first != "")]) == [
        str(k) for k in range((~is_word & (first != "")).sum())
    ]
    has_numbers = any(looks_numeric(below[key]).all() for key in cells.columns[is_word])
    return has_numbers or any(is_new) or (counts_up and (~is_word).sum() > 2)
