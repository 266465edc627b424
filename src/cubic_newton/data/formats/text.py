"""Turn a file, however packed and encoded, into blocks of whole lines that end in a line feed."""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import re
import zlib
from collections.abc import Callable, Iterator

from cubic_newton.data import limits

BLOCK_BYTES = 2**20

_FOREIGN_FORMATS = {
    rb"PK\x03\x04": "a zip archive or a spreadsheet: unpack or export it first",
    rb"\x28\xb5\x2f\xfd": "a zstd archive: unpack it first",
    rb"7z\xbc\xaf": "a 7z archive: unpack it first",
    rb"(?s).{257}ustar[\0 ]": "a tar archive: unpack it first",
    rb"\x1f\x8b|BZh[1-9]1AY&SY|\xfd7zXZ": "an archive inside an archive: unpack it first",
}
# A byte-order mark, or else the zero bytes of a first character in ASCII. UTF-32 goes first, as
# its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = {
    rb"(\xff\xfe|[^\0]\0)\0\0": "utf-32-le",
    rb"\0\0(\xfe\xff|\0[^\0])": "utf-32-be",
    rb"\xff\xfe|[^\0]\0": "utf-16-le",
    rb"\xfe\xff|\0[^\0]": "utf-16-be",
}


class TextError(Exception):
    """The file holds no readable text. The caller adds the file's name."""


class LongLineError(TextError):
    """The line after the last block is past the limit."""


def read_blocks(file: io.BufferedReader, size: int | None = None) -> Iterator[bytes]:
    """Yield the text in an encoding that agrees with ASCII; comments keep whatever bytes they have."""
    return _whole_lines(_narrowed(unpacked(file, size)))


def is_web_page(start: bytes) -> bool:
    pattern = rb"(\xef\xbb\xbf)?\s*<(!doctype|!--|\?xml|html|head|body|meta|title|script|h1|div|p>)"
    return re.match(pattern, start, re.IGNORECASE) is not None


def unpacked(file: io.BufferedReader, size: int | None = None) -> Iterator[bytes]:
    """Yield the file's bytes, decompressed if they begin as gzip, bzip2 or xz."""
    magic, size = file.peek(6), size or BLOCK_BYTES
    try:
        if magic.startswith(b"\x1f\x8b"):
            with gzip.GzipFile(fileobj=file) as archive:
                yield from iter(lambda: archive.read(size), b"")
        elif re.match(rb"BZh[1-9]", magic):
            yield from _streams(file, bz2.BZ2Decompressor)
        elif magic.startswith(b"\xfd7zXZ\0"):
            yield from _streams(file, lzma.LZMADecompressor)
        else:
            yield from iter(lambda: file.read(size), b"")
    except EOFError:
        raise TextError("the archive is cut short") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):  # The disk failed, not the archive.
            raise
        raise TextError(f"the archive is damaged ({error})") from None


def _streams(
    file: io.BufferedReader, new_decoder: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor]
) -> Iterator[bytes]:
    # bz2.open and lzma.open take a damaged later stream for trailing junk, and drop it in silence.
    packed = b""
    while packed or (packed := file.read(BLOCK_BYTES)):
        if not (packed := packed.lstrip(b"\0")):  # Padding between streams.
            continue
        decoder = new_decoder()
        while not decoder.eof:
            if decoder.needs_input and not packed and not (packed := file.read(BLOCK_BYTES)):
                raise EOFError
            yield decoder.decompress(packed, BLOCK_BYTES)
            packed = b""
        packed = decoder.unused_data


def _narrowed(blocks: Iterator[bytes]) -> Iterator[bytes]:
    head = b""
    while len(head) < 512 and (block := next(blocks, None)) is not None:
        head += block
    for pattern, description in _FOREIGN_FORMATS.items():
        if re.match(pattern, head):
            raise TextError(f"this is {description}")
    blocks = itertools.chain([head.removeprefix(codecs.BOM_UTF8)], blocks)
    encoding = next((name for pattern, name in _WIDE_ENCODINGS.items() if re.match(pattern, head)), None)
    if encoding:
        blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding, errors="replace"))
    first = next(blocks, b"").removeprefix(codecs.BOM_UTF8)
    if b"\0" in first[:512].partition(b"#")[0]:
        raise TextError("this is a binary file, not text")
    return itertools.chain([first], blocks)


def _whole_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    unfinished = bytearray()
    after_return = False
    for block in filter(None, blocks):
        if after_return:  # A CR LF may straddle two blocks.
            block = block.removeprefix(b"\n")
        after_return = block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        if len(unfinished) + (block.find(b"\n") if end else len(block)) > limits.MAX_LINE_BYTES:
            raise LongLineError(f"the line is longer than the limit of {limits.MAX_LINE_BYTES:,} bytes")
        if end:
            yield b"".join([unfinished, memoryview(block)[:end]])
            unfinished.clear()
        unfinished += block[end:]
    if unfinished:
        yield bytes(unfinished) + b"\n"
