"""The parent's side of a parallel sweep: starting workers that can be stopped, and stopping them."""

import math
import os
import platform
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from cubic_newton.experiment.sweeps import joblib_patch, slurm, submitit_patch, workers
from cubic_newton.experiment.sweeps.ticket import Ticket

# sbatch's manual, under --signal: the warning may come this much earlier than it was asked for.
SLURM_EARLINESS = 60
# submitit's own delay, for the local launcher, which has no key for it.
DEFAULT_SIGNAL_DELAY = 30


def is_slurm(launcher: Any) -> bool:
    return launcher._target_.endswith("SlurmLauncher")


def check_available(launcher: Any) -> None:
    if is_slurm(launcher):
        slurm.check_installed()


def is_local(launcher: Any) -> bool:
    return launcher._target_.endswith(("JoblibLauncher", "submitit_launcher.LocalLauncher"))


def may_share(launcher: Any) -> bool:
    """Whether other jobs may run on this machine at the same time."""
    if launcher._target_.endswith("BasicLauncher") or launcher.get("n_jobs") == 1:
        return False
    return not (launcher.get("additional_parameters") or {}).get("exclusive")


def time_up(launcher: Any) -> float:
    """The earliest `time.time()` at which this process may be warned of its time limit."""
    if "timeout_min" not in launcher:
        return math.inf
    warned_ahead = launcher.get("signal_delay_s", DEFAULT_SIGNAL_DELAY) + SLURM_EARLINESS
    return psutil.Process().create_time() + 60 * launcher.timeout_min - warned_ahead


class Launch:
    """The jobs in these folders, while they run."""

    def __init__(self, launcher: Any, folders: Sequence[Path]) -> None:
        self._folders, self._is_local, self._is_stopping = folders, is_local(launcher), False
        self._slurm_jobs = slurm.SlurmJobs()
        if is_slurm(launcher):
            submitit_patch.record_slurm_ids(self._slurm_jobs.ids)
        elif launcher._target_.endswith("JoblibLauncher"):
            joblib_patch.adopt_workers()
        elif self._is_local:
            submitit_patch.shield_controllers()

    def _running_here(self) -> list[int]:
        return [
            ticket.pid
            for ticket in filter(None, map(Ticket.read, self._folders))
            if ticket.state == "running" and ticket.host == platform.node() and _is_alive(ticket.pid)
        ]

    def wait(self) -> None:
        """After a launcher gave up at a job that was killed, the others may still be going."""
        self._slurm_jobs.wait()
        while self._is_local and self._running_here():
            time.sleep(2)

    def stop(self) -> None:
        """Let the running jobs store their traces, and leave none waiting."""
        if self._is_stopping:
            return
        self._is_stopping = True
        deadline = time.monotonic() + workers.GRACE_SECONDS
        self._slurm_jobs.cancel(deadline)
        if self._is_local:
            for pid in set(self._running_here()) - {os.getpid()}:
                with suppress(psutil.Error):
                    psutil.Process(pid).terminate()
            while time.monotonic() < deadline and set(self._running_here()) - {os.getpid()}:
                time.sleep(0.2)


def _is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
