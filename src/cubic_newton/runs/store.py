"""A run's folder: trace.parquet, iterates.parquet, preparation.json and summary.json.

The summary holds the other files' checksums, so a folder is a run only if it has a summary that
matches them. New files are staged beside the old ones, the summary last; from that moment they count,
even if a kill comes before they are moved into place.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
TRACE, ITERATES, SUMMARY, ERROR = "trace.parquet", "iterates.parquet", "summary.json", "error.txt"
PREPARATION = "preparation.json"
SCRATCH_FILES = ".*.tmp"
UNFINISHED = ("running", "interrupted", "failed")


class UnfinishedRun(ValueError):
    """The folder holds no whole run; running it again is the remedy."""


def staged(folder: Path, name: str) -> Path:
    return folder / f".{name}.next"


def current(folder: Path, name: str) -> Path:
    """Where the run's file of that name is."""
    is_staged = staged(folder, SUMMARY).exists() and staged(folder, name).exists()
    return staged(folder, name) if is_staged else folder / name


def failure(folder: Path) -> str | None:
    """Why the last job in this folder failed, if it did."""
    try:
        return (folder / ERROR).read_text(encoding="utf-8", errors="replace").strip()
    except FileNotFoundError:
        return None


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a whole run of a known format."""
    try:
        summary = json.loads(current(folder, SUMMARY).read_text(encoding="utf-8"))
        version = summary["format_version"]
    except FileNotFoundError:
        raise UnfinishedRun(
            f"{folder} holds no finished run: {failure(folder) or f'it has no {SUMMARY}'}"
        ) from None
    except (ValueError, KeyError, TypeError):
        raise UnfinishedRun(f"{folder / SUMMARY} is damaged") from None
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{folder} has format_version {version!r}, but this release reads version {FORMAT_VERSION}; "
            "upgrade cubic-newton or move the folder away"
        )
    # A run without data, or of release 0.2.0 or before, has no preparation.
    for name in (TRACE, ITERATES, *{PREPARATION} & set(summary.get("files", ()))):
        path = current(folder, name)
        if not path.is_file() or sha256(path) != summary.get("files", {}).get(name):
            raise UnfinishedRun(f"{path} is missing or does not match the checksum in {SUMMARY}")
    return summary


def read_latest(folder: Path) -> dict[str, Any]:
    """As `read_summary`, but an earlier run does not stand in for a rerun that failed."""
    summary = read_summary(folder)
    if summary["status"] != "failed" and (cause := failure(folder)):
        raise UnfinishedRun(
            f"the last job in {folder} failed: {cause}; to use the earlier run there, delete its {ERROR}"
        )
    return summary


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
