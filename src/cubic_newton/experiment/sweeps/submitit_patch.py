"""The two changes that we make to submitit, which has no option for either."""

import signal
from typing import Any

from cubic_newton.experiment.job import signals


def record_slurm_ids(ids: list[str]) -> None:
    """Append to `ids` the id that each call of sbatch gives. Hydra's launcher keeps its jobs to itself.

    Ctrl-C waits for that call, since a job that was submitted and not recorded could not be cancelled.
    """
    from submitit.core.utils import FailedJobError
    from submitit.slurm.slurm import SlurmExecutor

    submit = SlurmExecutor._submit_command

    def submit_and_record(executor: Any, command: str) -> Any:
        with signals.held_back():
            try:
                job = submit(executor, command)
            except FailedJobError as error:
                raise ValueError(f"Slurm refused the jobs: {error}") from None
            ids.append(job.job_id)
        return job

    SlurmExecutor._submit_command = submit_and_record  # type: ignore[method-assign, assignment]


def shield_controllers() -> None:
    """Start the local controllers with SIGINT ignored, which they inherit.

    A controller would kill its job within a second of Ctrl-C, before a long iteration ends and its trace is
    stored.
    """
    from submitit.local import local

    start = local.start_controller

    def start_shielded(*arguments: Any, **options: Any) -> Any:
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            return start(*arguments, **options)
        finally:
            signal.signal(signal.SIGINT, handler)

    local.start_controller = start_shielded
