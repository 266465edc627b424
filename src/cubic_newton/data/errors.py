"""What can go wrong with data, each told in one line."""

from pathlib import Path


class DataError(ValueError):
    """The data or its settings cannot be used."""

    def __init__(self, message: str) -> None:
        # Paths and quoted file contents may hold line breaks or terminal escapes.
        super().__init__("".join(c if c.isprintable() else ascii(c)[1:-1] for c in message))


class FormatError(DataError):
    """A file is not LIBSVM data, or is past a limit."""


class NoRowsError(FormatError):
    """A file is empty, which only a part of a folder may be."""


class IntegrityError(DataError):
    """A file is not the one that the config describes. No stand-in covers for this."""


class UnreachableError(DataError):
    """A file is not on this machine and could not be downloaded."""


def all_dropped(origin: str) -> FormatError:
    return FormatError(
        f"{origin}: every row lacks a value, so dataset.missing=drop leaves none; "
        "leave out the emptiest columns with dataset.drop_columns"
    )


def unreadable(path: Path, error: OSError) -> DataError:
    return DataError(f"{path}: cannot read the file: {error.strerror or error}")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")
