"""`cubic-newton`: one run, or a Hydra sweep of them."""

import multiprocessing
import os
import signal
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from cubic_newton.atomic import write_text
from cubic_newton.experiment import advice, console
from cubic_newton.experiment.config import CONF, register_schema, to_run_config
from cubic_newton.experiment.job import Job
from cubic_newton.experiment.signals import Interrupted, on_stop_signal
from cubic_newton.runs import store

GRACE_SECONDS = 30

# Of this process, which may be one of a launcher's workers.
_memo: dict[str, Any] = {}
_interrupts: list[KeyboardInterrupt] = []


class Sweep(Callback):
    """Learns the sweep's folder from Hydra, which hands nothing back to `main`."""

    folders: ClassVar[list[Path]] = []

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        Sweep.folders.append(Path(config.hydra.sweep.dir))


def run_job(composed: DictConfig) -> None:
    if _interrupts:
        raise _interrupts[0]
    console.plain_warnings()
    settings = HydraConfig.get()
    folder, in_sweep = Path(settings.runtime.output_dir), settings.mode == RunMode.MULTIRUN
    try:
        job = Job(to_run_config(composed), _memo)
        if in_sweep and job.config.redo and job.is_done(folder):
            return (folder / store.SUMMARY).touch()
        summary = job.run(folder, in_sweep and _may_share(settings.launcher))
    except KeyboardInterrupt as interrupt:
        _interrupts.append(interrupt)
        raise
    except Exception as error:
        line = console.one_line(error)
        with suppress(OSError):
            write_text(folder / store.ERROR, line + "\n")
        if not isinstance(error, console.EXPECTED_ERRORS) or (console.WANTS_TRACEBACKS and not in_sweep):
            traceback.print_exc()
        if not in_sweep:
            sys.exit(f"error: {line}")
        return  # The other jobs go on, and the sweep's last lines report this one.
    if not in_sweep:
        print(console.result_line(summary), f"Files: {folder}", sep="\n")
        for line in advice.notes([summary], advice.this_command_with()):
            print(line)
        if summary["status"] == "diverged":
            sys.exit(f"error: {summary['message']}")


def _may_share(launcher: Any) -> bool:
    """Whether other jobs may run on this machine at the same time."""
    if launcher._target_.endswith("BasicLauncher") or launcher.get("n_jobs") == 1:
        return False
    return not (launcher.get("additional_parameters") or {}).get("exclusive")


def _report_sweep(folder: Path) -> int:
    """Print a line for each job of this sweep, and return how many did not finish well."""
    stamp = folder / "multirun.yaml"
    if not stamp.exists():
        return 0
    # A reused folder may hold jobs of an earlier sweep.
    began = stamp.stat().st_mtime
    started = [path for path in folder.rglob(".hydra/overrides.yaml") if path.stat().st_mtime >= began]
    failures, summaries = 0, []
    for path in sorted(started, key=lambda path: (len(str(path)), path)):
        job = path.parents[1]
        try:
            if (job / store.ERROR).exists():
                raise ValueError((job / store.ERROR).read_text(encoding="utf-8").strip())
            summary = store.read_summary(job)
            if (job / store.SUMMARY).stat().st_mtime < began:
                raise ValueError("the job did not finish; its folder holds an earlier run")
            outcome = console.result_line(summary)
            failures += summary["status"] in ("diverged", "interrupted")
            summaries.append(summary)
        except ValueError as error:
            outcome, failures = f"failed: {error}", failures + 1
        print(f"{job.relative_to(folder)} [{' '.join(map(str, OmegaConf.load(path)))}] {outcome}")
    if started:
        redo = advice.this_command_with(
            "hydra.mode=MULTIRUN", f"hydra.sweep.dir='{folder}'", "redo=disturbed"
        )
        print(f"Files: {folder.resolve()}", *advice.notes(summaries, redo), sep="\n")
    return failures


def _stop_workers(number: int) -> None:
    """Let a launcher's workers store their traces before it kills them."""
    workers = multiprocessing.active_children()
    for worker in workers:
        with suppress(ProcessLookupError):
            if worker.pid is not None and number == signal.SIGTERM:
                os.kill(worker.pid, number)
    deadline = time.monotonic() + GRACE_SECONDS
    while workers and time.monotonic() < deadline:
        if not any(any(folder.rglob(store.SCRATCH_FILES)) for folder in Sweep.folders):
            break
        time.sleep(0.1)
    raise Interrupted(number)


def main() -> None:
    register_schema()
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and leaves the message to us.
    with console.command(), on_stop_signal(_stop_workers):
        try:
            hydra.main(str(CONF), "config", version_base="1.3")(run_job)()
        finally:
            failures = sum(map(_report_sweep, Sweep.folders))
        if failures:
            sys.exit(f"error: {failures} of the sweep's jobs failed, diverged or were interrupted")
