"""The body of `cubic-newton`: it hands the command line to Hydra and runs one job. For `-m`, see sweep.py."""

import os
import sys
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from cubic_newton._util.paths import CONF, paths_relative_to
from cubic_newton.experiment.commands import console
from cubic_newton.experiment.commands.warnings import result_warnings, this_command_with
from cubic_newton.experiment.job.config import config_of_job, register_schema, to_run_config
from cubic_newton.experiment.job.hydra_patch import VERSION_BASE, argparse_help_check_disabled
from cubic_newton.experiment.messages import result_line
from cubic_newton.experiment.overrides import normalise_arguments
from cubic_newton.experiment.run import JOB_LOCK, Job, execute, lock_folder
from cubic_newton.experiment.sweeps.plan import check_methods, without_hydra
from cubic_newton.runs import ownership


def run_command() -> None:
    register_schema()
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and leaves the message to us.
    with console.command(), argparse_help_check_disabled():
        sys.argv[1:] = normalise_arguments(sys.argv[1:])
        hydra.main(str(CONF), "config", **VERSION_BASE)(_run_one)()


class CheckRun(Callback):
    """Checks a single run, and clears its folder, before Hydra writes its record there.

    Stored configs name this class, so it cannot be renamed.
    """

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        with console.errors_as_lines():  # This exits, since Hydra only warns of a callback's error.
            check_methods(GlobalHydra.instance().config_loader(), [config])
            folder = Path(config.hydra.run.dir)
            ownership.check_for_foreign_files(folder)
            if ownership.finished_run(folder):
                HydraConfig.instance().set_config(config)
                # Making the job finds most faults, which then leave the folder as it is.
                stored = Job(to_run_config(without_hydra(config))).config.as_stored()
                with lock_folder(folder, JOB_LOCK):
                    if ownership.holds_other_config(folder, stored):
                        print(f"The finished run of another config is now in {ownership.set_aside(folder)}")


def _run_one(composed: DictConfig) -> None:
    """Run the job that Hydra composed, and print its result."""
    runtime = HydraConfig.get().runtime
    folder = Path(runtime.output_dir)
    # Hydra would add a line of its own to an error that reached it.
    with console.errors_as_lines(), paths_relative_to(Path(runtime.cwd)):
        summary, _ = execute(lambda: Job(config_of_job(composed)), folder, keep=False)
    notes = result_warnings([summary], this_command_with())
    print(result_line(summary), f"Files: {folder}", *notes, sep="\n")
    if summary["status"] == "diverged":
        sys.exit(f"error: {summary['message']}")
