"""The runs of the figures and the report: those that are missing or stale are run, one at a time."""

import re
from collections.abc import Sequence
from pathlib import Path

from cubic_newton.experiment.job import tuned
from cubic_newton.experiment.job.config import RunConfig
from cubic_newton.experiment.job.execute import alone_in, execute
from cubic_newton.experiment.job.memo import Memo
from cubic_newton.experiment.job.run import Job
from cubic_newton.experiment.messages import result_line
from cubic_newton.experiment.sweeps.folders import Folders, named_like
from cubic_newton.linalg.threads import use_threads
from cubic_newton.runs.keys import digest, essentials, identity


def folder_name(config: RunConfig) -> str:
    """For a config that has no folder yet."""
    words = (config.dataset.name, config.algorithm["name"], config.rule, f"seed{config.seed}")
    return re.sub(r"[^\w-]", "_", "-".join(words)) + "-" + digest(essentials(config.as_stored()))[:10]


def folders_of(configs: Sequence[RunConfig], root: Path) -> list[Path]:
    """The folder under `root` that holds each config, or else a free one."""
    folders, identities = Folders(root), [identity(config.as_stored()) for config in configs]
    found = {key: folders.find(key) for key in identities}
    places = {
        key: found[key] or folders.take_first(key, named_like(root / folder_name(config), root))
        for key, config in dict(zip(identities, configs, strict=True)).items()
    }
    return [places[key] for key in identities]


def ensure_runs(configs: Sequence[RunConfig], root: Path, memo: Memo | None = None) -> list[Path]:
    """The folder of each config's run under `root`."""
    memo = memo or Memo()
    with alone_in(root):
        folders = folders_of(configs, root)
        jobs = {folder: Job(config, memo) for folder, config in zip(folders, configs, strict=True)}
        stale = [(folder, job) for folder, job in jobs.items() if not job.is_done(folder)]
        print(f"{len(jobs) - len(stale)} of {len(jobs)} runs are up to date in {root}", flush=True)
        stale.sort(key=lambda entry: (entry[1].data_identity, entry[1].config.dataset.train_rows or 0))
        for number, (folder, job) in enumerate(stale, 1):  # In that order each data set is loaded once.
            if number == 1 or job.data_identity != stale[number - 2][1].data_identity:
                _announce_searches([other for _, other in stale if other.data_identity == job.data_identity])
            summary, _ = execute(lambda: job, folder, keep=False)  # noqa: B023
            print(f"[{number}/{len(stale)}] {result_line(summary)}", flush=True)
    return folders


def _announce_searches(jobs: Sequence[Job]) -> None:
    """Say how long all the tuning for these jobs will take. They are on one data set."""
    by_key = {job.search_key(): job for job in jobs if job.is_tuned and job.config.dask is None}
    untuned = [job for key, job in by_key.items() if not tuned.known(key)]
    if len(untuned) > 1:
        with use_threads(untuned[0].config.threads):
            seconds = sum(job.tuner(job.dataset()).max_seconds for job in untuned)
        print(
            f"{jobs[0].data_identity[0]} has no tuned constants yet. Its {len(untuned)} searches "
            f"take up to about {tuned.duration(seconds)} in all. Each is cached as it ends.",
            flush=True,
        )
