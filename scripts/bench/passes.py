"""Passes and seconds to a gap of 1e-8: every method, and each part of `auto`, against L-BFGS-B."""

import math
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from bench.logistic import TARGET
from bench.results import markdown
from bench.sets import Data
from cubic_newton import LogisticProblem, solve
from cubic_newton.linalg.threads import use_threads
from cubic_newton.plots.accuracy import readable_number
from cubic_newton.plots.profiles import draw_profiles
from cubic_newton.plots.style import save
from cubic_newton.plots.tables import write_csv
from cubic_newton.work import Work, counting

PEER, SCALED_PEER, AUTO = "SciPy's L-BFGS-B", "L-BFGS-B, scaled columns", "INCR, auto"
# A run counts as unsolved past either limit. The peer and auto have neither.
MOST_PASSES, MOST_SECONDS = 1000, 1.5
PEERS_MOST_PASSES = 10_000
SEEDS = 3
Cost = tuple[float, float]


def _incr(**hessian: Any) -> tuple[str, dict[str, Any]]:
    return "incr", {"hessian": hessian}


METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    AUTO: _incr(kind="auto"),
    **{
        f"{label}, auto": (name, {"hessian": {"kind": "auto"}})
        for label, name in [("AINCR", "aincr"), ("ARC", "arc"), ("Newton-CG", "newton_cg")]
    },
    "L-BFGS": ("lbfgs", {}),
    "Newton-CG, exact": ("newton_cg", {"hessian": {"kind": "exact"}}),
    "INCR, uniform": _incr(),
    "AINCR, uniform": ("aincr", {}),
    "Multi-stage, uniform": ("multi_aincr", {}),
    "AG, restarted": ("nesterov_ag", {"variant": "restarted"}),
    "Cubic-GD": ("cubic_gd", {}),
}
# Each adds one part to the line before it. Averaging applies to the sets on which auto uses it.
PARTS: dict[str, tuple[str, dict[str, Any]]] = {
    "rows by curvature": _incr(kind="curvature"),
    "+ averaging": _incr(kind="curvature", average=True),
    "+ 5 secant pairs": _incr(kind="curvature", average=True, pairs=5),
    "16 secant pairs alone": _incr(kind="secant"),
}
WIDEST_AVERAGED = 1000


def _ours(
    problem: LogisticProblem, goal: float, method: str, options: dict[str, Any], seed: int, capped: bool
) -> Cost:
    def stop(intermediate_result: Any) -> None:
        if intermediate_result.fun <= goal:
            raise StopIteration

    limits = (
        {"max_passes": MOST_PASSES, "max_seconds": MOST_SECONDS}
        if capped
        else {"max_passes": PEERS_MOST_PASSES}
    )
    began = time.perf_counter()
    result = solve(problem, method, 0, 10**6, seed, fraction=0.005, callback=stop, **limits, **options)
    seconds = time.perf_counter() - began
    return (result.trace["passes"][-1], seconds) if result.fun <= goal else (math.inf, math.inf)


def _scipys(problem: LogisticProblem, goal: float, scaled: bool = False) -> Cost:
    """On our own compiled objective, with BLAS on one thread as in our solves."""
    began = time.perf_counter()
    with counting(Work(problem.gradient_cost)) as work:
        scales = problem.column_scales() if scaled else 1.0

    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        point = problem.at(x / scales)
        return point.value, point.gradient / scales if scaled else point.gradient

    def stop(intermediate_result: Any) -> None:
        if intermediate_result.fun <= goal:
            raise StopIteration

    limits = {"maxfun": PEERS_MOST_PASSES, "maxiter": PEERS_MOST_PASSES}
    with use_threads(), counting(work):
        result = minimize(
            both, np.zeros(problem.dim), (), "L-BFGS-B", True, tol=0, callback=stop, options=limits
        )
    return (work.passes, time.perf_counter() - began) if result.fun <= goal else (math.inf, math.inf)


def _measure(data: Data) -> dict[str, Cost]:
    problem = LogisticProblem(data.X, data.y)
    goal = solve(problem, tol=1e-13).fun * (1 + TARGET)
    _ours(problem, goal, *METHODS[AUTO], 0, capped=False)  # Loads the kernels.
    rounds = [(_scipys(problem, goal), _ours(problem, goal, *METHODS[AUTO], 0, capped=False))]
    for seed in range(1, SEEDS):
        peer = _scipys(problem, goal) if rounds[0][0][1] < MOST_SECONDS else rounds[0][0]
        rounds.append((peer, _ours(problem, goal, *METHODS[AUTO], seed, capped=False)))
    costs = dict(zip((PEER, AUTO), map(tuple, np.median(rounds, axis=0)), strict=True))
    costs[SCALED_PEER] = _scipys(problem, goal, scaled=True)
    for name, (method, options) in (METHODS | PARTS).items():
        if name not in costs and not (
            options.get("hessian", {}).get("average") and problem.dim > WIDEST_AVERAGED
        ):
            costs[name] = _ours(problem, goal, method, options, 0, capped=True)
    return costs


def against_lbfgs(sets: Iterable[Data], out: Path) -> str:
    measured = {data.name: _measure(data) for data in sets if data.is_binary}
    if not measured:
        return "There is no data set of two classes.\n"
    passes, seconds = (
        pd.DataFrame(
            {name: {method: cost[k] for method, cost in costs.items()} for name, costs in measured.items()}
        ).T
        for k in (0, 1)
    )
    write_csv(
        out / "passes.csv",
        pd.concat({"passes": passes.stack(), "seconds": seconds.stack()}, axis=1).reset_index(
            names=["data set", "method"]
        ),
    )
    drawn = [AUTO, PEER, SCALED_PEER, *list(METHODS)[1:]]
    save(
        draw_profiles(
            "Performance profiles, to a relative gap of 1e-8",
            {"passes": passes[drawn], "seconds": seconds[drawn]},
        ),
        out,
        "profiles",
    )
    shares = {name: table[AUTO] / table[PEER] for name, table in (("passes", passes), ("seconds", seconds))}
    rows = passes[
        [PEER, SCALED_PEER, "INCR, uniform", *(name for name in PARTS if name in passes), AUTO]
    ].assign(**{f"auto ÷ L-BFGS-B, {name}": share.map("{:.2f}".format) for name, share in shares.items()})
    summary = "; ".join(
        f"{name} {share.median():.2f} (at most {share.max():.2f})" for name, share in shares.items()
    )
    table = rows.map(lambda cell: readable_number(cell) if isinstance(cell, float) else cell).replace(
        {"never": "–", "not run": ""}
    )
    to_better = passes[AUTO] / passes[[PEER, SCALED_PEER]].min(axis=1)
    return markdown(table.reset_index(names="passes").to_dict("records")) + (
        f"\nMedian ratios: {summary}. To the better L-BFGS-B on each set, raw or scaled: "
        f"passes {to_better.median():.2f} (at most {to_better.max():.2f}).\n"
    )
