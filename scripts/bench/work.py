"""How well the trace's `work` and `passes` foretell a method's seconds."""

from typing import Any

import numpy as np

from bench.resources import synthetic
from cubic_newton import LogisticProblem, solve

# Rows, columns, and entries in a row (None is dense).
SHAPES = ((100_000, 30, None), (10_000, 500, None), (50_000, 300, 12), (10_000, 100_000, 50))
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "L-BFGS, 50 pairs": ("lbfgs", {"pairs": 50}),
    "INCR, uniform": ("incr", {"fraction": 0.01}),
    "INCR, auto": ("incr", {"hessian": {"kind": "auto"}}),
    "INCR, exact array": ("incr", {"hessian": {"kind": "exact"}, "subproblem": {"solver": "dense"}}),
    "fast": ("fast", {}),
}
WIDEST_ARRAY = 1000
ITERATIONS, REPEATS = 30, 3


def _rates(problem: LogisticProblem, method: str, options: dict[str, Any]) -> np.ndarray:
    """Seconds for each unit of work, and for each pass."""
    traces = [solve(problem, method, 1e-12, ITERATIONS, threads=1, **options).trace for _ in range(REPEATS)]
    seconds = min(trace["seconds"][-1] for trace in traces)
    return seconds / np.array([traces[0]["work"][-1], traces[0]["passes"][-1]])


def against_seconds() -> list[dict[str, Any]]:
    """Each cell is the time taken over the time that work foretells, and in brackets that passes do."""
    table = []
    for rows, columns, per_row in SHAPES:
        X, y = synthetic(rows, columns, per_row)
        scales = np.geomspace(1, 100, columns)  # So that no method is done in a few steps.
        problem = LogisticProblem(X * scales if per_row is None else X.multiply(scales).tocsr(), y)
        of_gradients = _rates(problem, "nesterov_ag", {"variant": "restarted"})
        row = {"shape": f"{rows:,} × {columns:,}, " + ("dense" if per_row is None else f"{per_row} a row")}
        for label, (method, options) in METHODS.items():
            is_left_out = "subproblem" in options and columns > WIDEST_ARRAY
            row[label] = (
                ""
                if is_left_out
                else "{:.2f} ({:.1f})".format(*_rates(problem, method, options) / of_gradients)
            )
        table.append(row)
    return table
