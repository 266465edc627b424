"""Compose lists of configs, and run those that are missing or stale, one at a time."""

import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hydra import compose, initialize_config_dir
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from cubic_newton.experiment.commands import console
from cubic_newton.experiment.commands.overrides import quoted, respell
from cubic_newton.experiment.job.config import CONF, RunConfig, register_schema, to_run_config
from cubic_newton.experiment.job.memo import Memo
from cubic_newton.experiment.job.run import Job, digest
from cubic_newton.experiment.sweeps.execute import Outcome, alone_in, execute
from cubic_newton.runs.keys import essentials


@contextmanager
def _hydra() -> Iterator[None]:
    register_schema()
    with initialize_config_dir(str(CONF), version_base="1.3"):
        yield


def config_dir_override(folder: Path) -> str:
    """What `--config-dir` does for `cubic-newton`."""
    if not folder.is_dir():
        raise ValueError(f"the config folder {folder} does not exist")
    return f"hydra.searchpath=[{quoted(f'file://{folder.resolve()}')}]"


def _compose(overrides: Sequence[str]) -> DictConfig:
    with _hydra():
        return compose("config", list(map(respell, overrides)))


def run_config(overrides: Sequence[str]) -> RunConfig:
    return to_run_config(_compose(overrides))


def seed_series(overrides: Sequence[str]) -> Callable[[int], RunConfig]:
    """From k to the config with its seed raised by k. It is composed once, since that is slow."""
    composed = _compose(overrides)
    first = composed.seed

    def config(k: int) -> RunConfig:
        composed.seed = first + k
        return to_run_config(composed)

    return config


def experiment_configs(name: str, overrides: Sequence[str] = ()) -> Iterator[RunConfig]:
    """The jobs of `cubic-newton experiment=NAME OVERRIDES`, as Hydra's sweeper expands them."""
    search = [override for override in overrides if override.startswith("hydra.searchpath=")]
    with _hydra():
        swept = compose(
            "config", [f"experiment={name}", *search], return_hydra_config=True
        ).hydra.sweeper.params
    axes = [
        f"experiment={name}",
        *(f"{key}={values}" for key, values in swept.items()),
        *map(respell, overrides),
    ]
    (jobs,) = BasicSweeper.split_arguments(OverridesParser.create().parse_overrides(axes), None)
    return map(run_config, jobs)


def folder_name(config: RunConfig) -> str:
    words = (config.dataset.name, config.algorithm["name"], config.rule, f"seed{config.seed}")
    return re.sub(r"[^\w-]", "_", "-".join(words)) + "-" + digest(essentials(config.as_stored()))[:10]


def ensure_runs(configs: Sequence[RunConfig], root: Path, memo: Memo | None = None) -> list[Path]:
    """The folder of each config's run under `root`."""
    folders, memo = [root / folder_name(config) for config in configs], memo or Memo()
    with alone_in(root):
        jobs = {folder: Job(config, memo) for folder, config in zip(folders, configs, strict=True)}
        stale = [(folder, job) for folder, job in jobs.items() if not job.is_done(folder)]
        print(f"{len(jobs) - len(stale)} of {len(jobs)} runs are up to date in {root}", flush=True)
        stale.sort(key=lambda entry: (entry[1].data_identity, entry[1].config.dataset.train_rows or 0))
        for number, (folder, job) in enumerate(stale, 1):  # In that order each data set is loaded once.
            summary = execute(lambda: job.config, folder, memo, Outcome(uuid.uuid4().hex, ()), keep=False)  # noqa: B023
            print(f"[{number}/{len(stale)}] {console.result_line(summary)}", flush=True)
    return folders
