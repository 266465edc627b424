"""The one way to run a job, for a single run, a sweep, the figures and the report."""

import json
import os
import platform
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from cubic_newton.atomic import write_text
from cubic_newton.experiment.commands import console
from cubic_newton.experiment.job.config import RunConfig
from cubic_newton.experiment.job.memo import Memo
from cubic_newton.experiment.job.run import Job
from cubic_newton.runs import store

OUTCOME, JOB_LOCK, COMMAND_LOCK = ".outcome.json", ".job.lock", ".lock"


@dataclass
class Outcome:
    """What a job of one command came to. The job records it in its folder, wherever it runs."""

    command: str
    overrides: Sequence[str]
    state: str = "running"
    """Or ran, kept, interrupted or failed."""
    cause: str = ""
    host: str = ""
    pid: int = 0

    def record(self, folder: Path, state: str, cause: str = "") -> None:
        self.state, self.cause, self.host, self.pid = state, cause, platform.node(), os.getpid()
        with suppress(OSError):  # A full disk must not hide the error that it caused.
            write_text(folder / OUTCOME, json.dumps(asdict(self)))


def outcomes(sweep: Path, command: str) -> dict[Path, Outcome]:
    """Of that command's jobs, by folder. A reused folder may hold others."""
    found = {}
    for path in sorted(sweep.rglob(OUTCOME), key=lambda path: (len(str(path)), path)):
        with suppress(OSError, ValueError, TypeError):
            if (outcome := Outcome(**json.loads(path.read_text(encoding="utf-8")))).command == command:
                found[path.parent] = outcome
    return found


def execute(
    configure: Callable[[], RunConfig],
    folder: Path,
    memo: Memo,
    outcome: Outcome,
    *,
    keep: bool,
    shared_machine: bool = False,
) -> dict[str, Any]:
    """The run's summary. With `keep`, a run that is finished and current is not redone."""
    with alone_in(folder, JOB_LOCK):
        outcome.record(folder, "running")
        try:
            job = Job(configure(), memo)
            is_kept = keep and job.is_done(folder)
            summary = store.read_summary(folder) if is_kept else job.run(folder, shared_machine)
            (folder / store.ERROR).unlink(missing_ok=True)
        except KeyboardInterrupt:
            outcome.record(folder, "interrupted")
            raise
        except Exception as error:
            outcome.record(folder, "failed", console.one_line(error))
            with suppress(OSError):
                write_text(folder / store.ERROR, outcome.cause + "\n")
            raise
        outcome.record(folder, "kept" if is_kept else "ran")
        return summary


@contextmanager
def alone_in(folder: Path, name: str = COMMAND_LOCK) -> Iterator[None]:
    """Two commands at once would mix their files, and spoil each other's timings."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / name)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        print(f"Waiting for another command that is running jobs in {folder}", flush=True)
        lock.acquire()
    except NotImplementedError:  # Some cluster file systems have no locks.
        pass
    try:
        yield
    finally:
        lock.release()
