"""How many rounds a fit takes, and what one round costs."""

import statistics
from collections.abc import Iterator
from itertools import product
from typing import Any

import dask
import dask.array
import numpy as np
import scipy.optimize

from bench.cluster.fits import BLOCKS, ROWS
from bench.cluster.rows import dense_block, on_workers, sparse_block, workers
from bench.sets import Data
from bench.timing import timed
from cubic_newton import LogisticProblem, solve
from cubic_newton.problems.summed.problem import SummedPoint

# L-BFGS is given up after this many times our rounds.
PATIENCE = 3
# Rows, blocks and workers. The model is fitted to the first kind, and must foretell the second.
FITTED = ((40_000, 2, 2), (40_000, 100, 2), (1_000_000, 2, 2), (1_000_000, 20, 1))
FORETOLD = ((4_000_000, 8, 1), (4_000_000, 200, 2), (16_000_000, 16, 2), (16_000_000, 1000, 2))
BILLION = (1_000_000_000, 1000, 100)


def against_lbfgs(data: list[Data]) -> Iterator[dict[str, Any]]:
    """L-BFGS gets the best of its settings on each set. Where the blocks run changes no count."""
    with workers():
        yield _rounds("synthetic, sparse", *on_workers(sparse_block, ROWS, BLOCKS))
    with dask.config.set(scheduler="synchronous"):
        for each in data:
            yield _rounds(each.name, dask.array.from_array(each.X, chunks=-1, asarray=False), each.y)


def _rounds(name: str, X: Any, y: Any) -> dict[str, Any]:
    problem = LogisticProblem(X, y, intercept=True)
    if not (result := solve(problem)).success:
        raise ValueError(f"fast did not converge on {name}: {result.message}")
    ours = int(result.trace["rounds"][-1])
    best, setting = PATIENCE * ours, ""
    for scale, pairs in product((True, False), (100, 10)):
        theirs = solve(problem, "lbfgs", max_iter=best, pairs=pairs, scale=scale)
        if theirs.success and theirs.trace["rounds"][-1] < best:
            best, setting = int(theirs.trace["rounds"][-1]), f"{pairs} pairs" + ", scaled" * scale
    return {
        "data set": name,
        "rows × columns": f"{X.shape[0]:,} × {X.shape[1]:,}",
        "fast": ours,
        "L-BFGS": best if setting else f"over {best}",
        "its best setting": setting,
    }


def cost_model() -> tuple[str, list[dict[str, Any]]]:
    """A round of Newton's method on the dense rows: a fixed part, the scheduler's, and the workers'."""
    measured: dict[tuple[int, int, int], float] = {}
    for count in (1, 2):
        with workers(count):
            measured |= {case: _round_seconds(*case[:2]) for case in FITTED + FORETOLD if case[2] == count}
    terms = {case: np.array([1, case[1], case[0] / case[2]]) for case in (*FITTED, *FORETOLD, BILLION)}
    costs, _ = scipy.optimize.nnls([terms[case] / measured[case] for case in FITTED], np.ones(len(FITTED)))
    formula = "{:.1f} ms + {:.2f} ms × blocks + {:.0f} ns × rows ÷ workers".format(*costs * (1e3, 1e3, 1e9))
    return formula, [
        {
            "rows": f"{case[0]:,}",
            "blocks": case[1],
            "workers": case[2],
            "fitted": "yes" if case in FITTED else "no",
            "model (ms)": 1e3 * float(terms[case] @ costs),
            "measured (ms)": 1e3 * measured[case] if case in measured else "not run",
        }
        for case in terms
    ]


def _round_seconds(rows: int, blocks: int) -> float:
    problem: Any = LogisticProblem(*on_workers(dense_block, rows, blocks), intercept=True)
    x = np.full(problem.dim, 0.01)
    return statistics.median(timed(lambda: SummedPoint(problem, x, True).value)[0] for _ in range(7))
