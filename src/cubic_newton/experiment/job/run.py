"""One run: config → data → problem → method → trace → folder."""

import hashlib
import math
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

from cubic_newton.data import Dataset, identify, load_dataset
from cubic_newton.engine.oracle import Oracle
from cubic_newton.experiment.job import contention, provenance
from cubic_newton.experiment.job.config import RunConfig
from cubic_newton.experiment.job.memo import Memo
from cubic_newton.experiment.job.recorder import Recorder
from cubic_newton.experiment.job.reference import Reference, find_reference
from cubic_newton.experiment.job.supervise import Supervisor
from cubic_newton.experiment.job.targets import load_method, load_problem
from cubic_newton.interfaces.api import start_from, start_of
from cubic_newton.linalg.threads import use_threads
from cubic_newton.problems.adapters.finite_sum import as_problem
from cubic_newton.problems.base import Problem
from cubic_newton.progress import ProgressBar
from cubic_newton.runs import store
from cubic_newton.runs.keys import digest, identity
from cubic_newton.runs.timing import machine_of
from cubic_newton.runs.writer import write_run
from cubic_newton.targets import import_target


class Job:
    def __init__(self, config: RunConfig, memo: Memo | None = None) -> None:
        self.config, self.memo = config, memo or Memo()
        self.method = load_method(config.algorithm)
        self.objective = load_problem(config.problem)
        self.data_identity = identify(config.dataset) if self.objective.takes_data else ("none", "")
        self.x0 = None if config.x0 is None else start_from(config.x0)
        self.x0_checksum = None if self.x0 is None else hashlib.sha256(self.x0.tobytes()).hexdigest()
        own_hessian = import_target(config.hessian.kind).sources if config.hessian.is_own else []
        self.code = provenance.code_digest([*self.method.sources, *self.objective.sources, *own_hessian])
        self.fingerprint = digest(
            identity(config.as_stored()), self.data_identity, self.code, self.x0_checksum
        )

    @property
    def _data_key(self) -> str:
        return digest(asdict(self.config.dataset), self.data_identity, self.objective.takes_classes)

    def dataset(self) -> Dataset | None:
        if not self.objective.takes_data:
            return None
        return self.memo.dataset(self._data_key, self._load_dataset)

    def _load_dataset(self) -> Dataset:
        data = load_dataset(self.config.dataset, self.objective.takes_classes)
        if data.description:
            print(data.description, flush=True)
        return data

    def problem(self) -> Problem:
        """On the training rows."""
        data = self.dataset()
        return self._problem() if data is None else self._problem(data.X_train, data.y_train)

    def _problem(self, *rows: Any) -> Problem:
        # The test rows may lack a class.
        classes = (
            {"classes": data.classes} if self.objective.takes_classes and (data := self.dataset()) else {}
        )
        return as_problem(self.objective.function(*rows, **self.objective.options | classes))

    def reference(self) -> Reference | None:
        config, code = self.config, provenance.code_digest(self.objective.sources)
        key = digest(self._data_key, config.problem, asdict(config.bounds), code, self.x0_checksum)
        return self.memo.reference(key, lambda: find_reference(self.problem(), config.bounds, self.x0))

    def is_done(self, folder: Path) -> bool:
        """Whether `folder` holds this very run, whole, and the config's `redo` leaves it be."""
        try:
            summary = store.read_summary(folder)
        except store.UnfinishedRun:
            return False
        if summary["fingerprint"] != self.fingerprint or summary["status"] in store.UNFINISHED:
            return False
        if self.config.redo == "disturbed":
            return not summary["shared_machine"] and machine_of(summary) == machine_of(
                provenance.environment()
            )
        return self.config.redo is None

    def run(self, folder: Path, shared_machine: bool = False, time_up: float = math.inf) -> dict[str, Any]:
        """Solve and store. After a signal or an error the trace so far is stored, and the error raised.

        From the moment `time_up`, a scheduler's warning means that the job's time is running out.
        """
        config, data = self.config, self.dataset()
        with use_threads(config.threads or (1 if shared_machine else None)) as threads:
            reference = self.reference() if config.reference else None
            first_reading, began = contention.Reading.now(), time.perf_counter()
            problem = self.problem()
            about = {"setup_seconds": time.perf_counter() - began, "threads": threads}
            about |= self._describe(data, problem, reference)
            test = None if data is None or data.X_test is None else self._problem(data.X_test, data.y_test)
            oracle = Oracle(problem, start_of(problem, self.x0), config)

            def summarise(status: str, message: str) -> dict[str, Any]:
                lost_share = contention.lost_share(first_reading, contention.Reading.now(), threads)
                return {
                    "status": status,
                    "message": message,
                    "final": {
                        key: value if value is None or np.isfinite(value) else None
                        for key, value in writer.last_row.items()
                    },
                    "constants": {"strong_convexity": problem.strong_convexity, **oracle.used},
                    "shared_machine": shared_machine or lost_share >= contention.DISTURBED_FROM,
                    "lost_share": round(lost_share, 3),
                    "finished": datetime.now(UTC).isoformat(timespec="seconds"),
                    **about,
                }

            with write_run(folder, data.preparation.as_stored() if data else None) as writer:
                recorder = Recorder(writer, test, reference, config.iterates_every)
                bar = ProgressBar(config.algorithm["name"], config.max_iter)
                supervisor = Supervisor(recorder, summarise, bar, time_up)
                return supervisor.run(partial(self.method.function, **self.method.options), oracle)

    def _describe(
        self, data: Dataset | None, problem: Problem, reference: Reference | None
    ) -> dict[str, Any]:
        return {
            "dataset": data.name if data else "none",
            "dataset_requested": data.requested if data else "none",
            "standin": bool(data and data.is_standin),
            "data_source": data and data.source,
            "data_checksum": data and data.checksum,
            "train_rows": len(data.y_train) if data else 0,
            "test_rows": 0 if data is None or data.y_test is None else len(data.y_test),
            "columns": data.X_train.shape[1] if data else problem.dim,
            "algorithm": self.config.algorithm["name"],
            "seed": self.config.seed,
            "reference": reference and {"objective": reference.value, "error": reference.error},
            **provenance.environment(),
            "code": self.code,
            "x0_checksum": self.x0_checksum,
            "fingerprint": self.fingerprint,
            "config": self.config.as_stored(),
        }
