"""Any folder of runs as a frame, a figure and a table, labelled by the config keys that vary."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cubic_newton.runs import store
from cubic_newton.runs.keys import ADDED_KEYS, essentials, flatten
from cubic_newton.runs.run import Run

GROUPS = ("dataset", "problem", "algorithm")


def read_sweep(folder: Path) -> list[Run]:
    """Every whole run in or under `folder`. A job without one is named in a warning."""
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder")
    marks = (store.SUMMARY, store.TRACE, store.ERROR, ".hydra")
    jobs = {path.parent for mark in marks for path in folder.rglob(mark)}
    runs = []
    for job in sorted(jobs, key=lambda job: (job.parent, not job.name.isdigit(), job.name.zfill(12))):
        try:
            runs.append(Run.read(job))
        except store.UnfinishedRun as error:
            warnings.warn(f"left out: {error}", stacklevel=3)
    if not runs:
        raise ValueError(f"{folder} holds no finished run")
    return runs


def load_runs(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """The traces of every run in or under `folder`, one row for each iteration.

    Beside the trace's columns are `run` (its folder, relative to `folder`), `status`, `dataset`
    (the one really used), `standin`, `shared_machine`, `algorithm`, `problem`, and each config
    key under its dotted name. `frame.attrs["varying"]` lists the keys that tell the runs apart.
    """
    runs, frames = read_sweep(Path(folder)), []
    for run in runs:
        about = {"run": run.folder.relative_to(folder).as_posix()} | settings_of(run)
        about |= {key: run.summary[key] for key in ("status", "standin", "shared_machine")}
        frames.append(pd.concat([run.trace, pd.DataFrame(about, index=run.trace.index)], axis=1))
    frame = pd.concat(frames, ignore_index=True)
    frame.attrs["varying"] = varying_keys([settings_of(run) for run in runs])
    return frame


def settings_of(run: Run) -> dict[str, Any]:
    names = {group: run.config[group]["name"] for group in GROUPS} | {"dataset": run.summary["dataset"]}
    return names | ADDED_KEYS | flatten(essentials(run.config))


def varying_keys(settings: Sequence[dict[str, Any]]) -> list[str]:
    """The keys that differ, less those that follow from the choice in their group."""

    def count(*keys: str) -> int:
        return len({tuple(entry.get(key) for key in keys) for entry in settings})

    def tells_apart(key: str) -> bool:
        group = key.partition(".")[0]
        return count(group, key) > count(group) if group in GROUPS and key != group else count(key) > 1

    return [key for key in dict.fromkeys(key for entry in settings for key in entry) if tells_apart(key)]


def group_by_label(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Runs that differ only in their seed share a label."""
    settings = [settings_of(run) for run in runs]
    keys = [key for key in varying_keys(settings) if key != "seed"] or ["algorithm"]
    groups: dict[str, list[Run]] = {}
    for run, entry in zip(runs, settings, strict=True):
        label = ", ".join(f"{key}={entry[key]}" for key in keys if key in entry)
        groups.setdefault(label, []).append(run)
    return groups
