"""Our fit on the workers: against the fit in memory, against dask-ml, and on more rows than they can hold."""

import statistics
import tempfile
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from dask_ml.linear_model import LogisticRegression as PeerRegression

from bench.cluster.rows import NARROW, dense_block, on_workers, sparse_block, workers
from bench.objective import PlainObjective
from bench.timing import OverCap, time_cap, timed
from cubic_newton import load_weights
from cubic_newton.distributed.blocks import Blocks
from cubic_newton.experiment.commands.compose import run_config
from cubic_newton.experiment.job.run import Job
from cubic_newton.sklearn import CubicLogisticRegression

ROWS, BLOCKS = 4_000_000, 8
PEER_SECONDS = 60
# Its default is admm. Its newton has no penalty, which so many rows hardly feel.
PEER_SETTINGS = (("admm", 1e-4), ("lbfgs", 1e-4), ("newton", 1e-4), ("newton", 1e-1))
PARTS, ROWS_IN_A_PART, WORKER_BYTES = 80, 100_000, 800_000_000


def _fit(X: Any, y: Any, tol: float = 1e-8) -> Any:
    return CubicLogisticRegression(tol=tol).fit(X, y)


def _seconds(X: Any, y: Any, tol: float = 1e-8, repeats: int = 3) -> float:
    return statistics.median(timed(partial(_fit, X, y, tol))[0] for _ in range(repeats))


def _gap_function(X: Any, y: Any) -> Any:
    objective = PlainObjective(X, 2 * y - 1, intercept=True)

    def stacked(model: Any) -> Any:
        return np.append(model.coef_, model.intercept_)

    optimum = objective.minimum(stacked(_fit(X, y, 1e-14)), 1e-10)
    return lambda model: objective(stacked(model))[0] / optimum - 1


def against_memory() -> Iterator[dict[str, Any]]:
    """The rounds include the one that checks the rows. The client's memory includes the scheduler's."""
    for name, make, repeats in (("dense", dense_block, 5), ("sparse", sparse_block, 1)):
        with workers():
            X, y = on_workers(make, ROWS, BLOCKS)
            _fit(X.blocks[:2], y.blocks[:2], 1e-2)  # The workers load their kernels.
            with patch.object(Blocks, "reduce", autospec=True, side_effect=Blocks.reduce) as rounds:
                model = _fit(X, y)
            seconds = _seconds(X, y, repeats=repeats)
            tracemalloc.start()
            _fit(X, y)
            client_bytes = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            X, y = X.compute(), y.compute()
        X = X if name == "dense" else X.tocsr()
        gap, in_memory = _gap_function(X, y)(model), _seconds(X, y, repeats=repeats)
        size = X.nbytes if name == "dense" else X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
        yield {
            "rows": f"{X.shape[0]:,} × {X.shape[1]:,}, {name}",
            "MB": size / 1e6,
            "rounds": rounds.call_count,
            "gap": f"{max(gap, 0):.0e}",
            "on Dask (s)": seconds,
            "in memory (s)": in_memory,
            "ratio": seconds / in_memory,
            "client's memory ÷ data": f"{client_bytes / size:.2%}",
        }


def against_dask_ml() -> Iterator[dict[str, Any]]:
    """We are asked for the gap at which it stopped, and must certify it."""
    with workers():
        X, y = on_workers(dense_block, ROWS, BLOCKS)
        gap_of = _gap_function(X.compute(), y.compute())
        _fit(X, y)
        for solver, tol in PEER_SETTINGS:
            row: dict[str, Any] = {"dask-ml's solver": solver, "its tol": f"{tol:g}"}
            try:
                with time_cap(PEER_SECONDS), warnings.catch_warnings(action="ignore"):
                    theirs, model = timed(partial(PeerRegression(solver=solver, tol=tol).fit, X, y))
                gap, over = gap_of(model), ""
            except OverCap:
                theirs, gap, over = PEER_SECONDS, 1e-8, "over "
            ours = _seconds(X, y, max(gap, 1e-12))
            yield row | {
                "its gap": "given up" if over else f"{gap:.0e}",
                "its time (s)": f"{over}{theirs:.1f}",
                "ours (s)": ours,
                "ratio": f"{over}{theirs / ours:.1f}",
            }


def _write_part(folder: Path, seed: int) -> None:
    X, y = dense_block(ROWS_IN_A_PART, seed)
    table = pd.DataFrame(X).add_prefix("x").assign(label=y)
    table.to_parquet(folder / f"{seed:03}.parquet", compression=None, use_dictionary=False)


def from_disk() -> Iterator[dict[str, Any]]:
    """Through the runner, on parquet parts. Plain NumPy then bounds the gap by the gradient."""
    with tempfile.TemporaryDirectory() as scratch, workers(memory_limit=WORKER_BYTES) as client:
        (parts := Path(scratch, "parts")).mkdir()
        for seed in range(PARTS):
            _write_part(parts, seed)
        data = ["dataset=file", f"dataset.path={parts}", "dataset.test_fraction=0", "reference=false"]
        job = Job(run_config([*data, "algorithm=fast", f"dask={client.scheduler.address}"]))
        seconds, summary = timed(partial(job.run, Path(scratch, "run")))
        x = load_weights(Path(scratch, "run"))
    blocks = (dense_block(ROWS_IN_A_PART, seed) for seed in range(PARTS))
    values, gradients = zip(*(PlainObjective(X, 2 * y - 1, False, PARTS)(x) for X, y in blocks), strict=True)
    rows, gradient = PARTS * ROWS_IN_A_PART, np.mean(gradients, axis=0)
    yield {
        "rows": f"{rows:,} × {NARROW}",
        "MB": 8 * rows * NARROW / 1e6,
        "the workers' limits together (MB)": 2 * WORKER_BYTES / 1e6,
        "rounds": int(summary["final"]["rounds"]),
        "gap at most": f"{gradient @ gradient * rows / 2 / np.mean(values):.0e}",
        "solving (s)": summary["final"]["seconds"],
        "with reading (s)": seconds,
    }
