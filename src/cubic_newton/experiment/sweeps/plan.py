"""Before the launch: from a sweep's jobs to one job for each config, each with its folder."""

import itertools
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException

from cubic_newton.experiment.job.config import to_run_config
from cubic_newton.experiment.sweeps.folders import Folders, named_like
from cubic_newton.experiment.sweeps.grammar import escaped, expand, quoted
from cubic_newton.runs.keys import digest, identity


class Request:
    """A job as the sweep asks for it."""

    def __init__(self, position: int, overrides: Sequence[str], composed: DictConfig) -> None:
        self.position, self.overrides, self._composed = position, overrides, composed
        self._number_as(position)
        self.sweep_dir = str(composed.hydra.sweep.dir)
        self.root = _absolute(self.sweep_dir)
        wished = self.wished_folder(position)
        with read_write(composed.hydra):  # A key of the job may refer to its folder.
            composed.hydra.runtime.output_dir = str(wished)
        _fill_resolver_cache(composed)
        self.identity = self._identify()

    def wished_folder(self, number: int) -> Path:
        """Where hydra.sweep.subdir would send it as the job of that number."""
        self._number_as(number)
        return _absolute(self.root / str(self._composed.hydra.sweep.subdir))

    def _number_as(self, number: int) -> None:
        with read_write(self._composed.hydra):
            self._composed.hydra.job.num, self._composed.hydra.job.id = number, str(number)
        HydraConfig.instance().set_config(self._composed)

    def _identify(self) -> str:
        task = self._composed.copy()
        with read_write(task), open_dict(task):
            del task["hydra"]
        try:
            with warnings.catch_warnings(action="ignore"):  # The job gives them.
                return identity(to_run_config(task).as_stored())
        except (ValueError, OmegaConfBaseException):  # It is launched all the same, to fail in its folder.
            return digest(sorted(self.overrides))


def _fill_resolver_cache(composed: DictConfig) -> None:
    """Resolve the job's keys on the config itself, since a copy would keep the cached values to itself."""
    for key in set(composed) - {"hydra"}:
        with suppress(OmegaConfBaseException):  # The job reports it.
            if OmegaConf.is_config(value := composed[key]):
                OmegaConf.to_container(value, resolve=True)


def request_jobs(
    loader: ConfigLoader, sweep: DictConfig, params: Mapping[str, str], overrides: Sequence[str]
) -> list[Request]:
    """Every job of the sweep. A swept option with a sweep of its own, such as an experiment, adds its jobs.

    Hydra gives each job the sweep's cache of resolvers. Each job's cache is copied back to the sweep, so that
    ${now:…} has one value in all jobs, here and wherever they run.
    """
    requests: list[Request] = []

    def add(job: list[str], composed: DictConfig) -> None:
        if composed.hydra.launcher._target_ != sweep.hydra.launcher._target_:
            warnings.warn("a sweep has one launcher; that of a swept option is not used", stacklevel=2)
        requests.append(Request(len(requests), job, composed))
        OmegaConf.copy_cache(composed, sweep)

    for job in expand(params, overrides, loader):
        composed = loader.load_sweep_config(sweep, job)
        own_params = composed.hydra.sweeper.get("params") or {}
        if own_params == params:
            add(job, composed)
            continue
        for inner in expand(own_params, job, loader):
            add(inner, loader.load_sweep_config(sweep, inner))
    if not requests:
        raise ValueError("the sweep has no jobs: one of its lists of values is empty")
    return requests


@dataclass(frozen=True, eq=False)
class PlannedJob:
    request: Request
    folder: Path
    copies: list[Path]
    """Other folders that hold its config."""

    @property
    def overrides(self) -> list[str]:
        """For the launcher: the job's own, and its folder as plain text, so that no resolver runs again."""
        return [
            *self.request.overrides,
            f"hydra.sweep.dir={quoted(escaped(self.request.sweep_dir))}",
            f"hydra.sweep.subdir={quoted(escaped(os.path.relpath(self.folder, self.request.root)))}",
        ]


def plan(requests: Sequence[Request]) -> list[PlannedJob]:
    """In the order of `requests`, less those that repeat a config."""
    roots = {root: Folders(root) for root in {request.root for request in requests}}
    distinct: dict[tuple[Path, str], Request] = {}
    for request in requests:
        distinct.setdefault((request.root, request.identity), request)
    found = {request: roots[request.root].find(request.identity) for request in distinct.values()}
    numbers, jobs = itertools.count(), []
    for request, folder in found.items():
        folders = roots[request.root]
        folder = folder or folders.take_first(request.identity, _candidates(request, numbers))
        jobs.append(PlannedJob(request, folder, folders.holders(request.identity)[1:]))
    return jobs


def _candidates(request: Request, numbers: Iterator[int]) -> Iterator[Path]:
    """By the next numbers, where the folder's name has the job's number in it."""
    first = request.wished_folder(0)
    is_numbered = first != request.wished_folder(1)
    return map(request.wished_folder, numbers) if is_numbered else named_like(first, request.root)


def _absolute(path: str | Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (As Hydra does: links stay as they are.)
