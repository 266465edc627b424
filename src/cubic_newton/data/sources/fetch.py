"""Get the file of a URL: from the mirror, from the cache folder, or by downloading it."""

import glob
import hashlib
import logging
import os
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from cubic_newton._util.atomic import write_text
from cubic_newton._util.locks import locked
from cubic_newton._util.paths import user_path
from cubic_newton.data.errors import DataError, IntegrityError, UnreachableError
from cubic_newton.data.formats import text
from cubic_newton.data.sources.cache import HashedFile, cache_folder, hash_file

logger = logging.getLogger(__name__)

# The hexadecimal digits by which a URL is known in the cache.
URL_KEY_LENGTH = 16


def verified(path: Path, sha256: str | None) -> HashedFile:
    """Hash a file, and raise `IntegrityError` if `sha256` is given and differs."""
    file = hash_file(path)
    if sha256 and (fault := checksum_fault(file.sha256, sha256)):
        raise IntegrityError(f"{path}: {fault}; replace or remove the file")
    return file


def file_name(url: str) -> str:
    """Return the last component of the URL's path."""
    return urlsplit(url).path.rpartition("/")[2]


def find(url: str, sha256: str | None) -> HashedFile | None:
    """Return the URL's file if it is in the mirror, saved in the cache folder, or already downloaded."""
    mirror, cache = os.environ.get("CUBIC_NEWTON_DATA_MIRROR"), cache_folder()
    for folder in [user_path(mirror), cache] if mirror else [cache]:
        if _is_file(path := folder / file_name(url)):
            return verified(path, sha256)
    return verified_in_cache(_download_path(url), sha256)


def fetch(url: str, sha256: str | None) -> HashedFile:
    """Return the URL's file, downloading it if needed. An error says how to supply the file by hand."""
    if file := find(url, sha256):
        return file
    name, cache, target = file_name(url), cache_folder(), _download_path(url)
    hint = f"save {url} as {cache / name}"
    try:
        return _download_once(url, target, sha256)
    except UnreachableError as error:
        if _is_file(target):
            raise IntegrityError(
                f"{target}: wrong checksum, and no new copy can be downloaded: {error}; {hint}"
            ) from None
        raise UnreachableError(f"cannot download {name}: {error}; {hint}") from None
    except IntegrityError as error:
        raise IntegrityError(f"the download of {name} is unusable: {error}; {hint}") from None
    except OSError as error:
        raise DataError(
            f"cannot store {name} in {cache}: {error.strerror or error}; "
            f"set CUBIC_NEWTON_DATA_DIR to another folder, or {hint}"
        ) from None


def _download_path(url: str) -> Path:
    """Return where a download is kept. Each URL has a folder, since two may end in the same file name."""
    return cache_folder() / "downloads" / _url_key(url) / file_name(url)


def _url_key(url: str) -> str:
    return hashlib.sha256(url.encode()).hexdigest()[:URL_KEY_LENGTH]


def check_against_first_use(url: str, file: HashedFile) -> None:
    """Record the checksum of the URL's file at its first use, and refuse any later file that differs.

    The record is apart from the download, so that it also covers the mirror, and outlives a deleted file.
    A file that was saved by hand is known only by its name, so it may answer only one URL.
    """
    folder, name = cache_folder() / "checksums", file_name(url)
    record = folder / f"{name}.{_url_key(url)}.sha256"

    def recorded(path: Path) -> str:
        return path.read_text("ascii", "replace").strip() if _is_file(path) else ""

    with suppress(OSError):  # An unwritable cache does not stop a run.
        if (first := recorded(record)) not in ("", file.sha256):
            raise IntegrityError(
                f"{file.path} has changed since its first use: its sha256 is {file.sha256}, and was {first}; "
                f"replace the file, or delete {record} to accept it"
            )
        if first:
            return
        is_saved = file.path != _download_path(url)
        for other in folder.glob(f"{glob.escape(name)}.{'?' * URL_KEY_LENGTH}.sha256") if is_saved else ():
            if recorded(other) == file.sha256:
                raise IntegrityError(
                    f"{file.path} is the file of another URL that ends in {name}, and may not be that of "
                    f"{url}; give its checksum or a path in the config, or delete {other} to accept it"
                )
        write_text(record, file.sha256 + "\n")


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path.is_file raises on a folder that may not be read)


def _beside(target: Path, suffix: str) -> Path:
    return target.with_name(target.name + suffix)


def verified_in_cache(target: Path, sha256: str | None) -> HashedFile | None:
    """Return a cached file if its checksum is right, and otherwise None.

    Without a published `sha256`, it is checked against the one that `store_checksum` recorded.
    """
    try:
        return verified(target, sha256 or _beside(target, ".sha256").read_text("ascii").strip() or "none")
    except (OSError, ValueError):
        return None


def store_checksum(target: Path, digest: str) -> None:
    """Record beside a file the checksum that it arrived with, for `verified_in_cache`."""
    write_text(_beside(target, ".sha256"), digest + "\n")


def _download_once(url: str, target: Path, sha256: str | None) -> HashedFile:
    """Download under a lock: of several jobs, one does the work and the others find it done."""
    if os.environ.get("CUBIC_NEWTON_OFFLINE", "").lower() not in ("", "0", "false", "no"):
        raise UnreachableError("CUBIC_NEWTON_OFFLINE is set")
    from requests.utils import get_netrc_auth  # Imported late, as in `_download_checked`.

    if urlsplit(url).query or get_netrc_auth(url):  # What needs a token or a password is not for other users.
        target.parent.mkdir(0o700, parents=True, exist_ok=True)
    with locked(_beside(target, ".lock")):
        if file := verified_in_cache(target, sha256):
            return file
        if target.exists():
            logger.warning("%s is damaged: downloading it again", target)
        partial = _beside(target, ".part")
        if not sha256:  # Without a checksum, an earlier job's partial download cannot be trusted.
            partial.unlink(missing_ok=True)
        inherited = partial.exists()
        try:
            digest = _download_checked(url, partial, sha256)
        except IntegrityError:
            if not inherited:
                raise
            # The earlier job's bytes may have been at fault. They are now deleted, so try once more.
            digest = _download_checked(url, partial, sha256)
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        store_checksum(target, digest)
        partial.replace(target)
        return hash_file(target)


def _download_checked(url: str, partial: Path, sha256: str | None) -> str:
    """Download into `partial` and return its checksum. A file that fails its check is deleted."""
    from cubic_newton.data.sources.download import download  # Imported late, as it loads requests.

    download(url, partial, sha256)
    digest = hash_file(partial).sha256
    fault = checksum_fault(digest, sha256) if sha256 else _archive_fault(partial)
    if fault:
        partial.unlink()
        raise IntegrityError(fault)
    return digest


def checksum_fault(digest: str, expected: str) -> str | None:
    """Return a description of the mismatch, or None if the checksums agree."""
    return None if digest == expected.lower() else f"wrong checksum (sha256 {digest}, expected {expected})"


def _archive_fault(path: Path) -> str | None:
    """Return what is wrong with a file that has no published checksum, or None.

    A compressed file is decompressed in full, which verifies the checksums of its own format.
    """
    try:
        with path.open("rb") as file:
            return None if sum(map(len, text.decompressed(file))) else "it is empty"
    except text.TextError as error:
        return str(error)
