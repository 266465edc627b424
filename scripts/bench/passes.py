"""Work, passes and seconds to a gap of 1e-8: INCR with `auto` against each baseline at its best."""

import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.logistic import TARGET
from bench.results import markdown
from bench.sets import Data
from cubic_newton import LogisticProblem, solve
from cubic_newton.plots.accuracy import readable_number
from cubic_newton.plots.profiles import draw_profiles
from cubic_newton.plots.style import save
from cubic_newton.plots.tables import write_csv

COSTS = ["work", "passes", "seconds"]
AUTO, UNIFORM = "INCR, auto", "INCR, uniform"
EXACT, FIRST_ORDER = ["Newton", "Newton-CG"], ["L-BFGS", "SAGA", "SDCA", "SVRG"]
DRAWN = [AUTO, UNIFORM, *EXACT, *FIRST_ORDER[:3]]
# A run is given up once it has taken this many times auto's passes, or seconds; but never before the floor.
PATIENCE, LEAST_PASSES, LEAST_SECONDS = 10, 100, 0.5
AUTOS_MOST_PASSES = 10_000
SEEDS = 3
# Past this, one factor takes longer than any other method's whole run.
WIDEST_NEWTON = 3500
AIM = 1.5
Setting = tuple[str, dict[str, Any]]


def _settings(problem: LogisticProblem) -> Iterator[tuple[str, Setting]]:
    """A method's cost is the least over its settings, in each measure apart."""
    yield UNIFORM, ("incr", {"search": True})
    if problem.dim <= WIDEST_NEWTON:
        yield "Newton", ("newton", {})
    for scale in (False, True):
        yield "Newton-CG", ("newton_cg", {"hessian": {"kind": "exact", "scale": scale}, "search": True})
        for pairs in (5, 20, 100):
            yield "L-BFGS", ("lbfgs", {"pairs": pairs, "scale": scale})
    for share in (0.25, 0.5, 1, 2):
        yield "SAGA", ("saga", {"step": share / problem.term_smoothness})
    yield "SDCA", ("sdca", {})
    for batch in (16, 128):
        yield "SVRG", ("svrg", {"batch": batch})


def _cost(
    problem: LogisticProblem, goal: float, setting: Setting, seed: int = 0, **limits: Any
) -> np.ndarray:
    def stop(intermediate_result: Any) -> None:
        if intermediate_result.fun <= goal:
            raise StopIteration

    method, options = setting
    result = solve(problem, method, 0, 10**6, seed, fraction=0.005, callback=stop, **limits, **options)
    return np.array([result.trace[cost][-1] if result.fun <= goal else math.inf for cost in COSTS])


def _measure(data: Data) -> pd.DataFrame:
    """A row for each method. One that gets there is run on three seeds, and its median is taken."""
    print(f"Racing on {data.name}", file=sys.stderr, flush=True)
    problem = LogisticProblem(data.X, data.y)
    goal = solve(problem, tol=1e-13).fun * (1 + TARGET)

    def median_cost(setting: Setting, **limits: Any) -> np.ndarray:
        if np.isinf(first := _cost(problem, goal, setting, **limits)).all():
            return first
        return np.median(
            [first, *(_cost(problem, goal, setting, s, **limits) for s in range(1, SEEDS))], axis=0
        )

    costs = {AUTO: median_cost(("incr", {"hessian": {"kind": "auto"}}), max_passes=AUTOS_MOST_PASSES)}
    _, passes, seconds = np.minimum(costs[AUTO], AUTOS_MOST_PASSES)
    limits = {
        "max_passes": max(PATIENCE * passes, LEAST_PASSES),
        "max_seconds": max(PATIENCE * seconds, LEAST_SECONDS),
    }
    for name, setting in _settings(problem):
        costs[name] = np.minimum(costs.get(name, math.inf), median_cost(setting, **limits))
    return pd.DataFrame(costs, COSTS).T


def against_baselines(sets: Iterable[Data], out: Path) -> str:
    measured = {data.name: _measure(data) for data in sets if data.is_binary}
    if not measured:
        return "There is no data set of two classes.\n"
    write_csv(out / "passes.csv", pd.concat(measured).reset_index(names=["data set", "method"]))
    order = [AUTO, UNIFORM, *EXACT, *FIRST_ORDER]
    tables = {
        cost: pd.DataFrame({name: costs[cost] for name, costs in measured.items()}).T.reindex(columns=order)
        for cost in COSTS
    }
    drawn = {cost: table[DRAWN] for cost, table in tables.items()}
    save(draw_profiles("Performance profiles, to a relative gap of 1e-8", drawn), out, "profiles")
    return "\n".join(_section(cost, table) for cost, table in tables.items())


def _section(cost: str, table: pd.DataFrame) -> str:
    ratios = table[AUTO] / table[EXACT + FIRST_ORDER].min(axis=1)
    cells = table.map(readable_number).replace({"never": "–", "not run": ""})
    cells["auto ÷ best baseline"] = ratios.map("{:.2f}".format)
    return markdown(cells.reset_index(names=cost).to_dict("records")) + (
        f"\nIn {cost}, auto is the best on {(ratios <= 1).sum()} of {len(ratios)} sets, and within {AIM} "
        f"times the best on {(ratios <= AIM).sum()}. The median ratio is {ratios.median():.2f}.\n"
    )
