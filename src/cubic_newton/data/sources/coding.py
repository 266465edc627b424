"""Turn a body that came under a `Content-Encoding` into the file as it is published.

The header has two uses. Some servers compress a file for the journey, and others label a stored .gz
file with it. Only the checksum, or else the file's name, tells which was meant.
"""

import gzip
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from urllib3 import HTTPResponse
from urllib3.exceptions import DecodeError

from cubic_newton.data.errors import UnreachableError
from cubic_newton.data.formats.text import BLOCK_BYTES, is_web_page
from cubic_newton.data.sources.files import hashed

_GZIP_CODINGS = ("gzip", "x-gzip")
_GZIP_SUFFIXES = (".gz", ".gzip", ".tgz")
_GZIP_MAGIC = b"\x1f\x8b"


def codings_of(header: str) -> tuple[str, ...]:
    """The codings that the header lists, in the order in which they were applied."""
    names = (name.strip().lower() for name in header.split(","))
    return tuple(name for name in names if name not in ("", "identity"))


def refuse_web_page(start: bytes) -> None:
    if is_web_page(start):
        raise UnreachableError("the server sent a web page, not the file")


def restore(body: Path, codings: Sequence[str], name: str, sha256: str | None) -> None:
    """Undo, in place, those codings that are no part of the file called `name`."""
    decoded = body.with_name(body.name + ".decoded")
    try:
        for coding in reversed(codings):
            if sha256 and hashed(body).sha256 == sha256.lower():
                return
            if not _decode(body, coding, decoded):
                continue
            with decoded.open("rb") as file:
                start = file.read(BLOCK_BYTES)
            refuse_web_page(start)
            is_own_layer = coding in _GZIP_CODINGS and not start.startswith(_GZIP_MAGIC)
            if not sha256 and is_own_layer and name.lower().endswith(_GZIP_SUFFIXES):
                return
            decoded.replace(body)
    except UnreachableError:
        body.unlink()
        raise
    finally:
        decoded.unlink(missing_ok=True)


def _decode(body: Path, coding: str, target: Path) -> bool:
    """Write the decoded body to `target`, and say whether it could be decoded.

    If not, the label is false or the body is damaged, and the checks on the file tell these apart.
    """
    try:
        with target.open("wb") as file:
            file.writelines(_decoded_blocks(body, coding))
    except (gzip.BadGzipFile, EOFError, zlib.error, DecodeError):
        return False
    return True


def _decoded_blocks(body: Path, coding: str) -> Iterator[bytes]:
    if coding in _GZIP_CODINGS:  # urllib3 would take a gzip stream that is cut short for a whole one.
        with gzip.open(body) as archive:
            yield from iter(lambda: archive.read(BLOCK_BYTES), b"")
    else:
        with body.open("rb") as file:
            response = HTTPResponse(file, {"Content-Encoding": coding}, preload_content=False)
            yield from response.stream(BLOCK_BYTES, decode_content=True)
