"""Run a list of configs one at a time, and redo only those that are missing or stale."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from hydra import compose, initialize_config_dir

from cubic_newton.experiment import console
from cubic_newton.experiment.config import CONF, RunConfig, register_schema, to_run_config
from cubic_newton.experiment.job import Job, digest
from cubic_newton.runs.keys import essentials


@contextmanager
def _hydra() -> Iterator[None]:
    register_schema()
    with initialize_config_dir(str(CONF), version_base="1.3"):
        yield


def run_config(overrides: Sequence[str]) -> RunConfig:
    with _hydra():
        return to_run_config(compose("config", list(overrides)))


def experiment_configs(name: str, overrides: Sequence[str] = ()) -> list[RunConfig]:
    """The jobs of `cubic-newton experiment=NAME OVERRIDES`."""
    with _hydra():
        swept = compose("config", [f"experiment={name}"], return_hydra_config=True).hydra.sweeper.params
    axes = [[f"{key}={value.strip()}" for value in values.split(",")] for key, values in swept.items()]
    return [run_config([f"experiment={name}", *choice, *overrides]) for choice in product(*axes)]


def folder_name(config: RunConfig) -> str:
    words = (config.dataset.name, config.algorithm["name"], config.rule, f"seed{config.seed}")
    return re.sub(r"[^\w-]", "_", "-".join(words)) + "-" + digest(essentials(config.as_stored()))[:10]


def ensure_runs(configs: Sequence[RunConfig], root: Path) -> list[Path]:
    """The folder of each config's run under `root`."""
    folders = [root / folder_name(config) for config in configs]
    memo: dict[str, Any] = {}
    with _alone(root):
        jobs = {folder: Job(config, memo) for folder, config in zip(folders, configs, strict=True)}
        stale = [(folder, job) for folder, job in jobs.items() if not job.is_done(folder)]
        print(f"{len(jobs) - len(stale)} of {len(jobs)} runs are up to date in {root}", flush=True)
        stale.sort(key=lambda entry: entry[1].data_identity)  # Each data set is then loaded once.
        for number, (folder, job) in enumerate(stale, 1):
            print(f"[{number}/{len(stale)}] {console.result_line(job.run(folder))}", flush=True)
    return folders


@contextmanager
def _alone(root: Path) -> Iterator[None]:
    """Two batches at once would spoil each other's timings."""
    root.mkdir(parents=True, exist_ok=True)
    lock = FileLock(root / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        print(f"Waiting for another command that is running jobs in {root}", flush=True)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
