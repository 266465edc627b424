"""One run: config → data → problem → method → trace → folder."""

import hashlib
import json
import sys
import time
from dataclasses import asdict
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

# The solvers import these on first use, which would count in the first job's seconds.
import scipy.optimize
import scipy.sparse.linalg  # noqa: F401
from tqdm import tqdm

from cubic_newton.data import Dataset, identify, load_dataset
from cubic_newton.engine.driver import MESSAGES, Progress, drive
from cubic_newton.engine.oracle import Oracle
from cubic_newton.experiment import contention, provenance
from cubic_newton.experiment.config import RunConfig
from cubic_newton.experiment.recorder import Recorder
from cubic_newton.experiment.reference import Reference, find_reference
from cubic_newton.experiment.signals import Interrupted, StopRequest, on_stop_signal
from cubic_newton.experiment.targets import load_method, load_problem
from cubic_newton.linalg.threads import use_threads
from cubic_newton.problems.base import Problem
from cubic_newton.problems.finite_sum import as_problem
from cubic_newton.runs.store import UnfinishedRun, read_summary, write_run
from cubic_newton.runs.timing import machine_of
from cubic_newton.targets import import_target


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class Job:
    """`memo` lets consecutive jobs share their data set and reference optimum."""

    def __init__(self, config: RunConfig, memo: dict[str, Any] | None = None) -> None:
        self.config, self.memo = config, {} if memo is None else memo
        self.method = load_method(config.algorithm)
        self.objective = load_problem(config.problem)
        self.data_identity = identify(config.dataset)
        own_hessian = import_target(config.hessian.kind).source if config.hessian.is_own else None
        self.code = provenance.code_digest([self.method.source, self.objective.source, own_hessian])
        self.fingerprint = digest(config.as_stored(), self.data_identity, self.code)

    def dataset(self) -> Dataset:
        key = digest(asdict(self.config.dataset), self.data_identity)
        if key not in self.memo:
            self.memo.clear()
            self.memo[key] = load_dataset(self.config.dataset)
        return self.memo[key]

    def problem(self, X: Any, y: Any) -> Problem:
        return as_problem(self.objective.function(X, y, **self.objective.options))

    def reference(self) -> Reference:
        data, key = self.dataset(), digest(self.config.problem, asdict(self.config.bounds), self.code)
        if key not in self.memo:
            self.memo[key] = find_reference(self.problem(data.X_train, data.y_train), self.config.bounds)
        return self.memo[key]

    def is_done(self, folder: Path) -> bool:
        """Whether `folder` holds this very run, whole, and the config's `redo` leaves it be."""
        try:
            summary = read_summary(folder)
        except UnfinishedRun:
            return False
        if summary["fingerprint"] != self.fingerprint or summary["status"] == "interrupted":
            return False
        if self.config.redo == "disturbed":
            return not summary["shared_machine"] and machine_of(summary) == machine_of(
                provenance.environment()
            )
        return self.config.redo is None

    def run(self, folder: Path, shared_machine: bool = False) -> dict[str, Any]:
        """Solve and store. After a signal the trace so far is stored, and Interrupted raised."""
        config, data, stop = self.config, self.dataset(), StopRequest()
        with use_threads(config.threads or (1 if shared_machine else None)) as threads:
            reference = self.reference() if config.reference else None
            first_reading, began = contention.Reading.now(), time.perf_counter()
            problem = self.problem(data.X_train, data.y_train)
            setup_seconds = time.perf_counter() - began
            test = None if data.X_test is None else self.problem(data.X_test, data.y_test)
            oracle = Oracle(problem, np.zeros(problem.dim), config)
            with on_stop_signal(stop), write_run(folder) as writer:
                recorder = Recorder(writer, test, reference, config.iterates_every)
                status, message = self._drive(oracle, recorder, stop)
                lost_share = contention.lost_share(first_reading, contention.Reading.now(), threads)
                recorder.keep_last_iterate()
                writer.summary = {
                    "status": status,
                    "message": message,
                    **_describe_data(data),
                    "algorithm": config.algorithm["name"],
                    "seed": config.seed,
                    "final": writer.rows[-1],
                    "reference": reference and {"objective": reference.value, "error": reference.error},
                    "constants": {"strong_convexity": problem.strong_convexity, **oracle.used},
                    "setup_seconds": setup_seconds,
                    "threads": threads,
                    "shared_machine": shared_machine or lost_share >= contention.DISTURBED_FROM,
                    "lost_share": round(lost_share, 3),
                    "finished": datetime.now(UTC).isoformat(timespec="seconds"),
                    **provenance.environment(),
                    "fingerprint": self.fingerprint,
                    "config": config.as_stored(),
                }
        if stop.number is not None:
            print(f"Interrupted at iteration {writer.rows[-1]['iteration']}; the trace so far is in {folder}")
            raise Interrupted(stop.number)
        return writer.summary

    def _drive(self, oracle: Oracle, recorder: Recorder, stop: StopRequest) -> tuple[str, str]:
        pause = 0.2 if sys.stderr.isatty() else 10.0
        name = self.config.algorithm["name"]
        with tqdm(total=self.config.max_iter, desc=name, leave=False, delay=pause, mininterval=pause) as bar:

            def observe(progress: Progress) -> None:
                recorder.record(progress)
                bar.set_postfix_str(f"f={progress.point.value:.10g}", refresh=False)
                bar.update(progress.iteration - bar.n)
                if stop.number is not None:
                    raise StopIteration

            try:
                result = drive(partial(self.method.function, **self.method.options), oracle, observe)
            except Interrupted:
                if not recorder.writer.rows:
                    raise
                return "interrupted", MESSAGES["interrupted"]
        return result.status, result.message


def _describe_data(data: Dataset) -> dict[str, Any]:
    return {
        "dataset": data.name,
        "dataset_requested": data.requested,
        "standin": data.is_standin,
        "data_source": data.source,
        "data_checksum": data.checksum,
        "train_rows": len(data.y_train),
        "test_rows": 0 if data.y_test is None else len(data.y_test),
        "columns": data.X_train.shape[1],
    }
