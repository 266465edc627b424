"""`cubic-newton`: one run, or a Hydra sweep of them."""

import os
import sys
import traceback
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from cubic_newton.experiment.commands import advice, console
from cubic_newton.experiment.commands.overrides import respell_arguments
from cubic_newton.experiment.job.config import CONF, register_schema, to_run_config
from cubic_newton.experiment.job.memo import Memo
from cubic_newton.experiment.job.signals import TIME_LIMIT, Interrupted, on_stop_signal
from cubic_newton.experiment.sweeps import launchers
from cubic_newton.experiment.sweeps.execute import Outcome, alone_in, execute, outcomes
from cubic_newton.experiment.sweeps.workers import WORKER
from cubic_newton.runs import store

# Of this process, which may be one of a launcher's workers.
_memo = Memo()
_on_sweep: ContextVar[Callable[[DictConfig], None]] = ContextVar("on_sweep")


class Sweep(Callback):
    """Tells the command of the sweep's folder and launcher, which Hydra hands to nothing else."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        _on_sweep.get()(config.hydra)


def run_job(composed: DictConfig, command: str, parent: int) -> None:
    console.plain_warnings()
    settings = HydraConfig.get()
    folder, in_sweep = Path(settings.runtime.output_dir), settings.mode == RunMode.MULTIRUN
    if in_sweep and launchers.is_local(settings.launcher):
        WORKER.adopt(parent)
    outcome = Outcome(command, list(settings.overrides.task))
    shared = in_sweep and launchers.may_share(settings.launcher)
    try:
        with WORKER.job():
            summary = execute(
                partial(to_run_config, composed), folder, _memo, outcome, keep=in_sweep, shared_machine=shared
            )
    except Interrupted as interrupt:
        if not (in_sweep and interrupt.number == TIME_LIMIT):
            raise
    except Exception as error:
        if console.deserves_traceback(error) or (console.WANTS_TRACEBACKS and not in_sweep):
            traceback.print_exc()
        if not in_sweep:  # In a sweep the other jobs go on, and its last lines report this one.
            sys.exit(f"error: {console.one_line(error)}")
    else:
        if not in_sweep:
            notes = advice.notes([summary], advice.this_command_with())
            print(console.result_line(summary), f"Files: {folder}", *notes, sep="\n")
            if summary["status"] == "diverged":
                sys.exit(f"error: {summary['message']}")


class Command:
    def __init__(self) -> None:
        self.name, self.exits = uuid.uuid4().hex, ExitStack()
        self.folder: Path | None = None
        self.launch: launchers.Launch | None = None
        self._is_stopping = False

    def begin_sweep(self, settings: DictConfig) -> None:
        self.folder = Path(settings.sweep.dir)
        self.exits.enter_context(alone_in(self.folder))
        self.launch = launchers.Launch(settings.launcher, partial(outcomes, self.folder, self.name))

    def stop(self, number: int) -> None:
        if self.launch and not self._is_stopping:
            self._is_stopping = True
            self.launch.stop()
        raise Interrupted(number)

    def run(self) -> None:
        name, parent = self.name, os.getpid()

        def task(composed: DictConfig) -> None:
            run_job(composed, name, parent)

        try:
            hydra.main(str(CONF), "config", version_base="1.3")(task)()
        except Exception:
            if self.launch:
                self.launch.wait()
            raise

    def report(self) -> int:
        """Print a line for each job of the sweep, and return how many did not finish well."""
        if self.folder is None or not (jobs := outcomes(self.folder, self.name)):
            return 0
        failures, summaries = 0, []
        for job, outcome in jobs.items():
            line, summary = _describe(job, outcome)
            print(f"{job.relative_to(self.folder)} [{' '.join(outcome.overrides)}] {line}")
            failures += summary is None or summary["status"] in ("diverged", *store.UNFINISHED)
            summaries += [summary] if summary else []
        if kept := sum(outcome.state == "kept" for outcome in jobs.values()):
            print(f"{kept} of {len(jobs)} jobs were up to date; redo=all runs them again")
        redo = advice.this_command_with(
            "hydra.mode=MULTIRUN", f"hydra.sweep.dir={self.folder}", "redo=disturbed"
        )
        print(f"Files: {self.folder.resolve()}", *advice.notes(summaries, redo), sep="\n")
        return failures


def _describe(job: Path, outcome: Outcome) -> tuple[str, dict[str, Any] | None]:
    if outcome.state in ("failed", "running"):
        return f"failed: {outcome.cause or 'the job was killed'}", None
    try:
        summary = store.read_summary(job)
    except ValueError as error:
        return f"failed: {error}", None
    if outcome.state == "interrupted" and summary["status"] != "interrupted":
        return "interrupted; its folder holds a finished run", None
    return console.result_line(summary) + (" (up to date)" if outcome.state == "kept" else ""), summary


def main() -> None:
    if "--version" in sys.argv[1:]:  # Hydra would give its own.
        return print(console.VERSION)
    register_schema()
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and leaves the message to us.
    command = Command()
    _on_sweep.set(command.begin_sweep)
    with console.command(), command.exits, on_stop_signal(command.stop):
        sys.argv[1:] = respell_arguments(sys.argv[1:])
        try:
            command.run()
        finally:
            failures = command.report()
        if failures:
            sys.exit(f"error: {failures} of the sweep's jobs failed, diverged or were interrupted")
