"""Running the jobs of the figures and the report, one at a time, where their runs are missing or stale."""

import re
import time
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from cubic_newton._util.progress import time_left
from cubic_newton.experiment.job import tuned
from cubic_newton.experiment.job.config import RunConfig
from cubic_newton.experiment.job.searches import run_side_by_side
from cubic_newton.experiment.messages import result_line
from cubic_newton.experiment.run import Job, JobCache, execute, lock_folder
from cubic_newton.experiment.sweeps.folders import FolderAllocator, numbered_variants
from cubic_newton.linalg.threads import use_threads
from cubic_newton.runs.keys import canonical, digest, identity


def folder_name(config: RunConfig) -> str:
    """Return the name of a new folder for this config."""
    words = (config.dataset.name, config.algorithm["name"], config.rule, f"seed{config.seed}")
    return re.sub(r"[^\w-]", "_", "-".join(words)) + "-" + digest(canonical(config.as_stored()))[:10]


def folders_of(configs: Sequence[RunConfig], root: Path) -> list[Path]:
    """Return for each config the folder under `root` that holds its run, or else a free one."""
    folders, identities = FolderAllocator(root), [identity(config.as_stored()) for config in configs]
    found = {key: folders.find(key) for key in identities}
    places = {
        key: found[key] or folders.take_first(key, numbered_variants(root / folder_name(config), root))
        for key, config in dict(zip(identities, configs, strict=True)).items()
    }
    return [places[key] for key in identities]


def ensure_runs(configs: Sequence[RunConfig], root: Path, cache: JobCache | None = None) -> list[Path]:
    """Run each config that has no up-to-date run under `root`, and return every config's folder."""
    cache = cache or JobCache()
    with lock_folder(root):
        folders = folders_of(configs, root)
        jobs = {folder: Job(config, cache) for folder, config in zip(folders, configs, strict=True)}
        stale = [(folder, job) for folder, job in jobs.items() if not job.is_done(folder)]
        print(f"{len(jobs) - len(stale)} of {len(jobs)} runs are up to date in {root}", flush=True)
        # In this order each data set is loaded once.
        stale.sort(key=lambda entry: (entry[1].data_identity, entry[1].config.dataset.train_rows or 0))
        number = 0
        for _, entries in groupby(stale, lambda entry: entry[1].data_identity):
            group = list(entries)
            _tune([job for _, job in group])
            began = time.monotonic()
            for done, (folder, job) in enumerate(group, 1):
                summary, _ = execute(lambda: job, folder, keep=False)  # noqa: B023
                number += 1
                left = f", about {time_left(began, done / len(group))} left" if done < len(group) else ""
                print(f"[{number}/{len(stale)}{left}] {result_line(summary)}", flush=True)
    return folders


def _tune(jobs: Sequence[Job]) -> None:
    """Run side by side the searches that these jobs need, before any is timed. They share one data set."""
    by_key = {job.search_key(): job for job in jobs if job.is_tuned and job.config.dask is None}
    untuned = [job for key, job in by_key.items() if not tuned.known(key)]
    if len(untuned) > 1:
        with use_threads(untuned[0].config.threads) as threads, use_threads(1):
            searches = [job.plan_search(job.dataset()) for job in untuned]
            run_side_by_side(searches, jobs[0].data_identity[0], threads)
