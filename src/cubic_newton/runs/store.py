"""A run's folder: trace.parquet, iterates.parquet and summary.json.

The summary is written last and holds the other two files' checksums, so a folder is a run only
if it has a summary that matches them.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cubic_newton.arrays import Vector
from cubic_newton.atomic import atomic_path

FORMAT_VERSION = 1
TRACE, ITERATES, SUMMARY, ERROR = "trace.parquet", "iterates.parquet", "summary.json", "error.txt"
SCRATCH_FILES = ".*.tmp"

COUNTS = ("stage", "lanczos_steps", "values", "gradients", "hessian_products")
MEASURES = (
    *("seconds", "passes", "objective", "gap", "distance", "grad_norm"),
    *("train_loss", "test_loss", "train_error", "test_error", "eta", "shift", "alpha"),
)
TRACE_SCHEMA = pa.schema(
    [("iteration", pa.int64())]
    + [(name, pa.float64()) for name in MEASURES]
    + [(name, pa.int64()) for name in COUNTS]
)
ITERATES_SCHEMA = pa.schema([("iteration", pa.int64()), ("x", pa.list_(pa.float64()))])
BUFFERED_ENTRIES = 1 << 21


class UnfinishedRun(ValueError):
    """The folder holds no whole run; running it again is the remedy."""


class RunWriter:
    """Collects a run. Iterates go to disk as they come, since they can outgrow memory."""

    def __init__(self, iterates: pq.ParquetWriter) -> None:
        self.rows: list[dict[str, Any]] = []
        self.summary: dict[str, Any] = {}
        self._iterates = iterates
        self._buffer: dict[int, Vector] = {}

    def add_iterate(self, iteration: int, x: Vector) -> None:
        if len(self._buffer) * len(x) >= BUFFERED_ENTRIES and iteration not in self._buffer:
            self.flush()
        self._buffer[iteration] = x.copy()

    def flush(self) -> None:
        if self._buffer:
            stacked = np.stack(list(self._buffer.values()))
            starts = np.arange(0, stacked.size + 1, stacked.shape[1], dtype=np.int32)
            columns = [list(self._buffer), pa.ListArray.from_arrays(starts, stacked.ravel())]
            self._iterates.write_table(pa.table(columns, schema=ITERATES_SCHEMA))
            self._buffer.clear()


@contextmanager
def write_run(folder: Path) -> Iterator[RunWriter]:
    """Replace the run in `folder`. The old one stays until every new file is on disk."""
    with suppress(UnfinishedRun):
        read_summary(folder)  # Refuses to overwrite a later release's run.
    for name in (TRACE, ITERATES, SUMMARY):
        for leftover in folder.glob(f".{name}.*.tmp"):
            leftover.unlink()
    with ExitStack() as stack:
        # The stack moves these into place in reverse order.
        scratch = {
            name: stack.enter_context(atomic_path(folder / name)) for name in (SUMMARY, TRACE, ITERATES)
        }
        with pq.ParquetWriter(scratch[ITERATES], ITERATES_SCHEMA, use_dictionary=False) as iterates:
            writer = RunWriter(iterates)
            yield writer
            writer.flush()
        pq.write_table(pa.Table.from_pylist(writer.rows, TRACE_SCHEMA), scratch[TRACE])
        files = {name: _sha256(scratch[name]) for name in (TRACE, ITERATES)}
        summary = {"format_version": FORMAT_VERSION, **writer.summary, "files": files}
        scratch[SUMMARY].write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
        (folder / SUMMARY).unlink(missing_ok=True)
    (folder / ERROR).unlink(missing_ok=True)


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a whole run of a known format."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        version = summary["format_version"]
    except FileNotFoundError:
        error = folder / ERROR
        reason = error.read_text(encoding="utf-8").strip() if error.exists() else f"it has no {SUMMARY}"
        raise UnfinishedRun(f"{folder} holds no finished run: {reason}") from None
    except (ValueError, KeyError, TypeError):
        raise UnfinishedRun(f"{folder / SUMMARY} is damaged") from None
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{folder} has format_version {version!r}, but this release reads version {FORMAT_VERSION}; "
            "upgrade cubic-newton or move the folder away"
        )
    for name in (TRACE, ITERATES):
        path = folder / name
        if not path.is_file() or _sha256(path) != summary.get("files", {}).get(name):
            raise UnfinishedRun(f"{path} is missing or does not match the checksum in {SUMMARY}")
    return summary


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
