"""Which format a file has."""

import re
from pathlib import Path
from typing import Literal

from cubic_newton.data.errors import FormatError, unreadable
from cubic_newton.data.formats import text

Format = Literal["libsvm", "csv", "parquet", "npz"]
TABLE_SUFFIXES = {".csv", ".tsv", ".tab"}


def detect(path: Path, names_a_column: bool) -> Format:
    """By content where that settles it. Text is a table if its name or the config says so."""
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    try:
        with path.open("rb") as file:
            start = file.peek(64)[:64]
            if start.startswith(b"PAR1"):
                return "parquet"
            if start.startswith(b"PK") and (b".npy" in start or ".npz" in suffixes):
                return "npz"
            if not (names_a_column or suffixes & TABLE_SUFFIXES):
                return "libsvm"
            head = next(text.read_blocks(file), b"")[:65536]
    except OSError as error:
        raise unreadable(path, error) from None
    except text.TextError as error:
        raise FormatError(f"{path}: {error}") from None
    has_pairs = re.search(rb"(?m)^[ \t]*[-+]?[\d.]+[ \t]+(qid:\d+[ \t]+)?\d+:[-+.\d]", head)
    return "libsvm" if has_pairs and not names_a_column else "csv"
