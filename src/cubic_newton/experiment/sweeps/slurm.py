"""The Slurm jobs that this command submitted: waiting for them, and cancelling them."""

import shutil
import subprocess
import time
import warnings

# slurm.conf's MessageTimeout is 10 s by default, so a command that takes three times that has hung.
COMMAND_SECONDS = 30
# How long squeue may fail before a wait is given up. It is longer than a controller usually takes to restart.
OUTAGE_SECONDS = 600
POLL_SECONDS = 2
CANCEL_POLL_SECONDS = 0.5


def check_installed() -> None:
    if missing := [command for command in ("sbatch", "srun") if not shutil.which(command)]:
        raise ValueError(
            f"launcher=slurm needs Slurm, but {missing[0]} is not on the PATH; "
            "launcher=submitit_local rehearses it on this machine"
        )


class SlurmJobs:
    def __init__(self) -> None:
        self.ids: list[str] = []
        """As sbatch gave them. An array has one."""

    def wait(self) -> None:
        """Return when none is left in the queue, or with a warning when Slurm has long been silent."""
        last_answer = time.monotonic()
        while (queued := self._queued()) != []:
            if queued is not None:
                last_answer = time.monotonic()
            elif time.monotonic() - last_answer > OUTAGE_SECONDS:
                self._warn("squeue does not answer")
                return
            time.sleep(POLL_SECONDS)

    def cancel(self, deadline: float) -> None:
        """Cancel them, and wait until they have left the queue or `time.monotonic()` is at `deadline`."""
        if not self.ids:
            return
        print(f"Cancelling Slurm job {', '.join(self.ids)}", flush=True)
        is_cancelled = False
        while True:
            is_cancelled = is_cancelled or _output_of("scancel", *self.ids) is not None
            if self._queued() == []:
                return
            if time.monotonic() >= deadline:
                self._warn("Slurm has not confirmed the end" if is_cancelled else "scancel failed")
                return
            time.sleep(CANCEL_POLL_SECONDS)

    def _queued(self) -> list[str] | None:
        """The ids that are waiting or running, or None if squeue failed, which says nothing about them."""
        if not self.ids:
            return []
        listed = _output_of("squeue", "--me", "--noheader", "--format=%F")
        return None if listed is None else [job for job in self.ids if job in listed.split()]

    def _warn(self, cause: str) -> None:
        warnings.warn(
            f"{cause}, so jobs may be left; to end them: scancel {' '.join(self.ids)}", stacklevel=3
        )


def _output_of(*command: str) -> str | None:
    """What the command printed, or None if it failed."""
    try:
        return subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=COMMAND_SECONDS
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None
