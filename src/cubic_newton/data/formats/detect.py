"""Which format a file has, by its content."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Literal

from cubic_newton.data.errors import FormatError, unreadable
from cubic_newton.data.formats import text

Format = Literal["libsvm", "csv", "arff", "parquet", "npz"]
TABLES = ("csv", "arff", "parquet")

_SAVE_AS_CSV = "save its sheet as CSV"
_MATLAB = "a MATLAB file (.mat): read it with scipy.io.loadmat, and numpy.savez its X and y"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": f"an Excel workbook (.xls): {_SAVE_AS_CSV}",
    b"MATLAB 5.0 MAT": _MATLAB,
    b"MATLAB 7.3 MAT": _MATLAB.replace("scipy.io.loadmat", "h5py"),
    b"\x89HDF": "an HDF5 file: read it with h5py, and numpy.savez its X and y",
    b"\x93NUMPY": "one NumPy array (.npy): numpy.savez the matrix as X, with the labels as y",
}
_REFUSED_ARCHIVES = {
    "xl/workbook.xml": f"an Excel workbook (.xlsx): {_SAVE_AS_CSV}",
    "content.xml": f"an OpenDocument spreadsheet (.ods): {_SAVE_AS_CSV}",
}
# A row of LIBSVM has a pair after its label, or at its end. A time such as 17:51:00 is no pair.
_PAIR = r"\d+ ?: ?[^\s:;,]*(?:,\d+)?"
_HAS_PAIR = re.compile(
    rf"(?m)^\s*[-+]?[\d.]+[ \t]+(?:qid:\d+[ \t]+)?{_PAIR}(?:\s|$)|^[^;\"\n]*?(?:^|\s){_PAIR}\s*$"
)
LOOKED_AT_BYTES = 2**16


def detect(path: Path, is_told_of_columns: bool = False) -> Format:
    """Text is LIBSVM if it has index:value pairs, unless the config speaks of a table's columns."""
    try:
        with path.open("rb") as file:
            if kind := _binary_format(path, file.peek(8)):
                return kind
            block = next(text.read_blocks(file), b"")
    except OSError as error:
        raise unreadable(path, error) from None
    except text.TextError as error:
        raise FormatError(f"{path}: {error}") from None
    if re.match(rb"(?i)(?:\s*+%.*+)*+\s*@(?:relation|attribute)\b", block):
        return "arff"
    if is_told_of_columns:
        return "csv"
    start = re.sub(r"#.*", "", block[:LOOKED_AT_BYTES].decode(errors="replace"))
    has_cells = re.search(r"\S[,;|\t ]+\S", start)
    has_pairs = ":" in start and _HAS_PAIR.search(start)
    return "csv" if has_cells and not has_pairs else "libsvm"


def _binary_format(path: Path, start: bytes) -> Format | None:
    if start.startswith(b"PAR1"):
        return "parquet"
    refused = [what for magic, what in _REFUSED.items() if start.startswith(magic)]
    if start.startswith(b"PK"):
        if b".npy" in start[:64] or path.suffix == ".npz":
            return "npz"
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            refused += [what for member, what in _REFUSED_ARCHIVES.items() if member in archive.namelist()]
    if refused:
        raise FormatError(f"{path}: this is {refused[0]}")
    return None
