"""List the parts of a folder. The client looks at their names, sizes and times, and opens none."""

import hashlib
import stat
from pathlib import Path
from typing import NamedTuple

from cubic_newton._util.paths import user_path
from cubic_newton.data.config import DatasetConfig, check_no_test_fraction, validate
from cubic_newton.data.errors import DataError, unreadable_error

# The keys that are refused for a folder. Each would need an extra pass over the parts, or describes one file.
UNSUPPORTED_KEYS = (
    *("one_hot", "scale", "train_rows", "delimiter", "header", "url", "test_url", "uci"),
    *("sha256", "test_sha256", "class_counts", "test_class_counts", "n_rows", "test_n_rows", "n_classes"),
)


class PartFile(NamedTuple):
    """One file of a folder, with the size and modification time (in ns) that show whether it has changed."""

    path: Path
    size: int
    modified: int

    @classmethod
    def at(cls, path: Path) -> "PartFile":
        """Look up the file at `path`, and raise unless it is a regular file."""
        try:
            status = path.stat()
        except OSError as error:
            raise unreadable_error(path, error) from None
        if not stat.S_ISREG(status.st_mode):
            raise DataError(f"{path}: this is not a file, and a folder of parts may hold only files")
        if not status.st_size:
            raise DataError(f"{path}: this part is empty, as after a copy that failed; replace or delete it")
        return cls(path, status.st_size, status.st_mtime_ns)


class Listing(NamedTuple):
    """The training and test parts of a data set. `origin` names the folder in messages."""

    name: str
    origin: str
    train: list[PartFile]
    test: list[PartFile]

    def checksum(self) -> str:
        """Hash the names, sizes and times. To hash the contents, each job would read all the data."""
        stamps = [[(file.path.name, *file[1:]) for file in files] for files in (self.train, self.test)]
        return hashlib.sha256(ascii(stamps).encode()).hexdigest()


def list_parts(config: DatasetConfig) -> Listing | None:
    """Return the parts that the config names, or None if `config.path` is not a folder."""
    validate(config)
    if not (config.path and (folder := user_path(config.path)).is_dir()):
        return None
    unsupported = [f"dataset.{key}" for key in UNSUPPORTED_KEYS if getattr(config, key) is not None]
    if unsupported := unsupported + ["dataset.missing=mean"] * (config.missing == "mean"):
        hint = "; for data of your own, add dataset=file" if config.url else ""
        raise DataError(f"{folder}: {unsupported[0]} does not work on a folder of parts{hint}")
    name = folder.resolve().name if config.name == "file" else config.name
    if config.test_path:
        check_no_test_fraction(config)
    test = _parts_in(user_path(config.test_path)) if config.test_path else []
    return Listing(name, str(folder), _parts_in(folder), test)


def _parts_in(location: Path) -> list[PartFile]:
    """Return the files of a folder in order of name, or the one file that `location` is.

    Names that begin with _ or a dot are skipped, since Spark and Dask leave such metadata beside the parts.
    """
    location = location.absolute()  # The workers may have another working directory.
    try:
        paths = (
            sorted(p for p in location.iterdir() if p.name[0] not in "._")
            if location.is_dir()
            else [location]
        )
    except OSError as error:
        raise unreadable_error(location, error) from None
    if not paths:
        raise DataError(f"{location}: the folder has no parts")
    return list(map(PartFile.at, paths))
