"""The parent's side of a parallel sweep: starting workers that can be stopped, and stopping them."""

import math
import os
import platform
import re
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from cubic_newton.experiment.sweeps import joblib_patch, submitit_patch, workers
from cubic_newton.experiment.sweeps.ticket import Ticket

# sbatch's manual, under --signal: the warning may come this much earlier than it was asked for.
SLURM_EARLINESS = 60
# submitit's own delay, for the local launcher, which has no key for it.
DEFAULT_SIGNAL_DELAY = 30


def is_slurm(launcher: Any) -> bool:
    return launcher._target_.endswith("SlurmLauncher")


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
        self._slurm_folder = (
            Path(str(launcher.submitit_folder).partition("%")[0]).absolute() if is_slurm(launcher) else None
        )
        self._earlier: set[str] = set()
        self._earlier = self._slurm_jobs()
        if launcher._target_.endswith("JoblibLauncher"):
            joblib_patch.adopt_workers()
        elif self._is_local:
            submitit_patch.shield_controllers()

    def _slurm_jobs(self) -> set[str]:
        """Those that this command submitted. submitit names a folder after each task of an array."""
        folders = self._slurm_folder.glob("*") if self._slurm_folder else ()
        return {
            match[1] for path in folders if (match := re.fullmatch(r"(\d+)(_\d+)?", path.name))
        } - self._earlier

    def _is_in_queue(self) -> bool:
        if not (jobs := self._slurm_jobs()):
            return False
        listed = subprocess.run(["squeue", "--me", "-h", "-o", "%F"], capture_output=True, text=True).stdout
        return bool(jobs & set(listed.split()))

    def _running_here(self) -> list[int]:
        return [
            ticket.pid
            for ticket in filter(None, map(Ticket.read, self._folders))
            if ticket.state == "running" and ticket.host == platform.node() and _is_alive(ticket.pid)
        ]

    def wait(self) -> None:
        """After a launcher gave up at a job that was killed, the others may still be going."""
        while self._is_in_queue() or (self._is_local and self._running_here()):
            time.sleep(2)

    def stop(self) -> None:
        """Let the running jobs store their traces, and leave none waiting."""
        if self._is_stopping:
            return
        self._is_stopping = True
        deadline = time.monotonic() + workers.GRACE_SECONDS
        if jobs := self._slurm_jobs():
            print(f"Cancelling Slurm job {', '.join(sorted(jobs))}", flush=True)
            subprocess.run(["scancel", *jobs], check=False)
        if self._is_local:
            for pid in set(self._running_here()) - {os.getpid()}:
                with suppress(psutil.Error):
                    psutil.Process(pid).terminate()
        while time.monotonic() < deadline and (
            self._is_in_queue() or (self._is_local and set(self._running_here()) - {os.getpid()})
        ):
            time.sleep(0.2)


def _is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
