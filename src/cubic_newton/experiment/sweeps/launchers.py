"""The parent's side of a parallel sweep: starting workers that can be stopped, and stopping them."""

import os
import platform
import re
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from cubic_newton.experiment.sweeps import workers
from cubic_newton.experiment.sweeps.execute import Outcome


def is_slurm(launcher: Any) -> bool:
    return launcher._target_.endswith("SlurmLauncher")


def is_local(launcher: Any) -> bool:
    return launcher._target_.endswith(("JoblibLauncher", "submitit_launcher.LocalLauncher"))


def may_share(launcher: Any) -> bool:
    """Whether other jobs may run on this machine at the same time."""
    if launcher._target_.endswith("BasicLauncher") or launcher.get("n_jobs") == 1:
        return False
    return not (launcher.get("additional_parameters") or {}).get("exclusive")


class Launch:
    def __init__(self, launcher: Any, outcomes: Callable[[], dict[Path, Outcome]]) -> None:
        self._outcomes, self._is_local = outcomes, is_local(launcher)
        self._slurm_folder = (
            Path(str(launcher.submitit_folder).partition("%")[0]) if is_slurm(launcher) else None
        )
        self._earlier: set[str] = set()
        self._earlier = self._slurm_jobs()
        if launcher._target_.endswith("JoblibLauncher"):
            _adopt_joblibs_workers()
        elif self._is_local:
            _shield_submitits_controllers()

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
            outcome.pid
            for outcome in self._outcomes().values()
            if outcome.state == "running" and outcome.host == platform.node() and _is_alive(outcome.pid)
        ]

    def wait(self) -> None:
        """After a launcher gave up at a job that was killed, the others may still be going."""
        while self._is_in_queue() or (self._is_local and self._running_here()):
            time.sleep(2)

    def stop(self) -> None:
        """Let the running jobs store their traces, and leave none waiting."""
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


def _adopt_joblibs_workers() -> None:
    """Hydra's launcher passes no initializer, so its backend's name is given to one that has ours."""
    from joblib.parallel import LokyBackend, register_parallel_backend

    class AdoptingBackend(LokyBackend):
        def configure(self, *arguments: Any, **options: Any) -> Any:
            return super().configure(
                *arguments, **options, initializer=workers.adopt, initargs=(os.getpid(),)
            )

    register_parallel_backend("loky", AdoptingBackend)


def _shield_submitits_controllers() -> None:
    """At Ctrl-C a controller kills its job within a second. These inherit an ignored SIGINT, and wait."""
    from submitit.local import local

    start = local.start_controller

    def start_shielded(*arguments: Any, **options: Any) -> Any:
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            return start(*arguments, **options)
        finally:
            signal.signal(signal.SIGINT, handler)

    local.start_controller = start_shielded
