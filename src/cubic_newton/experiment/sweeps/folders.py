"""A job is its config: it goes to the folder that holds that config, or else to a free one."""

import itertools
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from cubic_newton.experiment.sweeps.ticket import Ticket
from cubic_newton.runs import store
from cubic_newton.runs.keys import identity

# Hydra's record of a sweep, at the top of its folder.
SWEEP_FILE = "multirun.yaml"


class Holding(NamedTuple):
    """What a folder holds."""

    identity: str | None
    """None for a summary that this release cannot read."""
    is_firm: bool
    """It has a run, or a job may yet come to it. A job that ended with nothing stored gives way."""
    finished: str = ""
    """When its run finished, if it did."""


def holding(folder: Path) -> Holding | None:
    summary_file, ticket = store.current(folder, store.SUMMARY), Ticket.read(folder)
    if not summary_file.exists():
        return Holding(ticket.identity, is_firm=ticket.state in ("waiting", "running")) if ticket else None
    try:
        summary = json.loads(summary_file.read_text(encoding="utf-8"))
        finished = "" if summary["status"] in store.UNFINISHED else summary["finished"]
        return Holding(identity(summary["config"]), is_firm=True, finished=finished)
    except (ValueError, KeyError, TypeError, AttributeError):
        return Holding(ticket.identity if ticket else None, is_firm=True)


class Folders:
    """The job folders in or under `root`. It only reads; the caller holds the lock on `root`."""

    def __init__(self, root: Path) -> None:
        self._holders: dict[str | None, list[tuple[Holding, Path]]] = {}
        self._given: set[str] = set()
        for folder in _own_folders(root):
            if held := holding(folder):
                self._holders.setdefault(held.identity, []).append((held, folder))

    def holders(self, identity: str) -> list[Path]:
        """The latest finished run first. Releases up to 0.2.0 could store one config several times."""
        held = sorted(self._holders.get(identity, ()), key=lambda pair: pair[0].finished, reverse=True)
        return [folder for _, folder in held]

    def find(self, identity: str) -> Path | None:
        """The config's own folder. Ask for every job's before any job takes a free one."""
        if holders := self.holders(identity):
            self._given.add(_spelling(holders[0]))
            return holders[0]
        return None

    def take(self, identity: str, folder: Path) -> bool:
        """Give `folder` to this config, unless that could cost another its run."""
        if _spelling(folder) in self._given or folder.is_file():
            return False
        if (held := holding(folder)) and held.is_firm and held.identity != identity:
            return False
        self._given.add(_spelling(folder))
        return True

    def take_first(self, identity: str, folders: Iterable[Path]) -> Path:
        return next(folder for folder in folders if self.take(identity, folder))


def named_like(folder: Path, root: Path) -> Iterator[Path]:
    """NAME, NAME-2, NAME-3 and so on; for `root` itself, folders within it."""
    yield folder
    for copy in itertools.count(2):
        yield root / str(copy) if folder == root else folder.with_name(f"{folder.name}-{copy}")


def _own_folders(root: Path) -> Iterator[Path]:
    """Another sweep's folder, further down, is left alone."""
    for parent, children, _ in os.walk(root):
        yield Path(parent)
        children[:] = sorted(
            name for name in children if name != ".submitit" and not Path(parent, name, SWEEP_FILE).exists()
        )


def _spelling(folder: Path) -> str:
    """On macOS and Windows, names that differ only in case are one folder."""
    return str(folder.resolve()).casefold()
