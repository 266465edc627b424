"""Which folder each job of a sweep gets, and the status that it keeps there.

A job is identified by its config. It goes to the folder that already holds that config, or else to a free
one.
"""

import itertools
import json
import os
import platform
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from cubic_newton._util.atomic import write_text
from cubic_newton.runs import store
from cubic_newton.runs.keys import other_identity, stored_identity
from cubic_newton.runs.ownership import foreign_file

# The file that holds a job's status. Existing sweeps have it under this name.
STATUS_FILE = ".ticket.json"
# "ran" means that the job was run, and "kept" that its stored run was up to date.
JobState = Literal["waiting", "running", "ran", "kept", "interrupted", "failed"]
# Hydra's record of a sweep, at the top of its folder.
SWEEP_FILE = "multirun.yaml"


@dataclass
class JobStatus:
    """A job's claim on its folder, and how far the job has got.

    The command writes it before the launch, and the job updates it from wherever it runs.
    """

    identity: str
    position: int
    """The job's index in the sweep as it was typed, which Hydra calls hydra.job.num."""
    state: JobState = "waiting"
    cause: str = ""
    host: str = ""
    pid: int = 0

    @classmethod
    def read(cls, folder: Path) -> "JobStatus | None":
        """Return the status in `folder`, or None if it is missing or damaged."""
        try:
            return cls(**json.loads((folder / STATUS_FILE).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return None

    def write(self, folder: Path) -> None:
        write_text(folder / STATUS_FILE, json.dumps(asdict(self)))

    def record(self, folder: Path, state: JobState, cause: str = "") -> None:
        """Update the state from the job's own process, and store it."""
        self.state, self.cause, self.host, self.pid = state, cause, platform.node(), os.getpid()
        with suppress(OSError):  # The command then sees a job that never finished.
            self.write(folder)


class FolderContents(NamedTuple):
    """Which config a folder holds, and whether another may take it."""

    identity: str | None
    """The identity of the folder's config, or None if this release cannot read its summary."""
    is_reserved: bool
    """Whether it holds a run or awaits a job. It is free again if its job ended with nothing stored."""
    finished: str = ""
    """The time at which its run finished, or an empty string."""
    other_identity: str | None = None
    """The identity that the command which made its run may have today, if that is another."""


def read_contents(folder: Path) -> FolderContents | None:
    """Return what the folder holds, or None if it has neither a run nor a job's status."""
    summary_file, status = store.current(folder, store.SUMMARY), JobStatus.read(folder)
    if not summary_file.exists():
        return (
            FolderContents(status.identity, is_reserved=status.state in ("waiting", "running"))
            if status
            else None
        )
    try:
        summary = json.loads(summary_file.read_text(encoding="utf-8"))
        finished = "" if summary["status"] in store.UNFINISHED else summary["finished"]
        return FolderContents(stored_identity(summary), True, finished, other_identity(summary))
    except (ValueError, KeyError, TypeError, AttributeError):
        return FolderContents(status.identity if status else None, is_reserved=True)


class FolderAllocator:
    """Assigns the folders in or under `root` to configs.

    It writes nothing. The caller must hold the lock on `root`.
    """

    def __init__(self, root: Path) -> None:
        self._holders: dict[str | None, list[tuple[FolderContents, Path]]] = {}
        self._former_holders: dict[str | None, list[Path]] = {}
        self._assigned: set[str] = set()
        for folder in _own_folders(root):
            if contents := read_contents(folder):
                self._holders.setdefault(contents.identity, []).append((contents, folder))
                self._former_holders.setdefault(contents.other_identity, []).append(folder)

    def holders(self, identity: str) -> list[Path]:
        """Return the folders that hold this config, the latest finished run first.

        There may be several, since releases up to 0.2.0 could store one config more than once.
        """
        contents = sorted(self._holders.get(identity, ()), key=lambda pair: pair[0].finished, reverse=True)
        return [folder for _, folder in contents]

    def find(self, identity: str) -> Path | None:
        """Assign and return the folder that already holds this config, if there is one.

        Call this for every job before any job takes a free folder.
        """
        if holders := self.holders(identity):
            self._assigned.add(_normalised(holders[0]))
            return holders[0]
        return None

    def take(self, identity: str, folder: Path) -> bool:
        """Assign `folder` to this config, unless another config has it. Return whether it was assigned."""
        if _normalised(folder) in self._assigned or folder.is_file() or foreign_file(folder):
            return False
        if (contents := read_contents(folder)) and contents.is_reserved and contents.identity != identity:
            return False
        self._assigned.add(_normalised(folder))
        return True

    def take_first(self, identity: str, folders: Iterable[Path]) -> Path:
        """Assign and return the first of `folders` that this config may take.

        A folder that an earlier release gave to the same command comes before them, unless it is assigned.
        """
        for folder in self._former_holders.get(identity, ()):
            if _normalised(folder) not in self._assigned:
                self._assigned.add(_normalised(folder))
                return folder
        return next(folder for folder in folders if self.take(identity, folder))


def numbered_variants(folder: Path, root: Path) -> Iterator[Path]:
    """Yield NAME, NAME-2, NAME-3 and so on. If `folder` is `root`, the later ones lie within it."""
    yield folder
    for copy in itertools.count(2):
        yield root / str(copy) if folder == root else folder.with_name(f"{folder.name}-{copy}")


def _own_folders(root: Path) -> Iterator[Path]:
    """Yield `root` and the folders under it, except submitit's logs, runs set aside and any nested sweep."""
    for parent, children, _ in os.walk(root):
        yield Path(parent)
        children[:] = sorted(
            name
            for name in children
            if name not in (".submitit", store.EARLIER) and not Path(parent, name, SWEEP_FILE).exists()
        )


def _normalised(folder: Path) -> str:
    """Return the path in a form to compare. On macOS and Windows, case does not tell folders apart."""
    return str(folder.resolve()).casefold()
