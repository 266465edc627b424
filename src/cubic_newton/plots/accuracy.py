"""What it cost a run to reach an accuracy. A run that never did gives a lower bound."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from cubic_newton.runs.timing import machine_letters, time_marks

ACCURACIES = (1e1, 1e0, 1e-2, 1e-4, 1e-6, 1e-8)
# A table has these, and any other that is asked for.
COSTS = ("iteration", "seconds", "passes")
TO_REACH = {"gap": "a relative gap", "grad_norm": "a gradient norm"}


class Traced(Protocol):
    """A run, as it is read from its folder or from a frame."""

    @property
    def trace(self) -> pd.DataFrame: ...

    @property
    def summary(self) -> dict[str, Any]: ...


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def is_exact(self) -> bool:
        return self.low == self.high


def cost_to_reach(trace: pd.DataFrame, cost: str, accuracy: float, measure: str = "gap") -> Interval:
    costs, reached = trace[cost].to_numpy(float), trace[measure].to_numpy(float) <= accuracy
    if not reached.any():
        return Interval(costs[-1], math.inf)
    first = costs[reached.argmax()]
    return Interval(first, first)


class Goal(NamedTuple):
    """A value of `gap` or `grad_norm` to get down to."""

    measure: str
    accuracy: float

    def __str__(self) -> str:
        return f"{TO_REACH[self.measure]} of {accuracy_label(self.accuracy)}"

    def costs(self, seeds: Sequence[Traced], cost: str) -> list[float]:
        """Each seed's cost, which is infinite if it does not get there."""
        return [cost_to_reach(run.trace, cost, self.accuracy, self.measure).high for run in seeds]

    def median_cost(self, seeds: Sequence[Traced], cost: str) -> float:
        """Infinite unless most seeds get there."""
        return float(np.median(self.costs(seeds, cost)))


def cost_table(
    groups: Mapping[str, Sequence[pd.DataFrame]],
    measure: str = "gap",
    more_costs: Sequence[str] = (),
    accuracies: Sequence[float] = ACCURACIES,
) -> pd.DataFrame:
    """A row for each label and accuracy. A run that falls short counts as infinitely costly."""
    rows = []
    for label, traces in groups.items():
        for accuracy in accuracies:
            costs = {
                cost: [cost_to_reach(trace, cost, accuracy, measure).high for trace in traces]
                for cost in (*COSTS, *more_costs)
            }
            reached = int(np.isfinite(costs["iteration"]).sum())
            row = {"label": label, "accuracy": accuracy, "runs": len(traces), "reached": reached}
            for cost, values in costs.items():
                row |= {cost: np.median(values), f"{cost}_min": min(values), f"{cost}_max": max(values)}
            rows.append(row)
    return pd.DataFrame(rows)


def table_of_runs(
    groups: Mapping[str, Sequence[Traced]],
    measure: str = "gap",
    more_costs: Sequence[str] = (),
    accuracies: Sequence[float] = ACCURACIES,
) -> pd.DataFrame:
    """`cost_table`, with what a reader must know of each label's runs."""
    table = cost_table(
        {label: [run.trace for run in runs] for label, runs in groups.items()},
        measure,
        more_costs,
        accuracies,
    )
    for flag in ("standin", "shared_machine"):
        table[flag] = [any(run.summary[flag] for run in groups[label]) for label in table["label"]]
    letters = machine_letters(run.summary for runs in groups.values() for run in runs)
    marks = {label: time_marks((run.summary for run in runs), letters) for label, runs in groups.items()}
    return table.assign(time_caveat=[", ".join(marks[label]) for label in table["label"]])


def readable_number(value: float) -> str:
    if math.isnan(value):
        return "not run"
    return "never" if math.isinf(value) else f"{value:.3g}" if value < 100 else f"{value:.0f}"


def readable_seeds(costs: Sequence[float]) -> str:
    """The seeds' costs as one cell of a table."""
    reached = sum(map(math.isfinite, costs))
    return _readable(float(np.median(costs)), min(costs), max(costs), reached, len(costs))


def _readable(median: float, low: float, high: float, reached: int, runs: int) -> str:
    if reached == 0:
        return "not reached"
    spread = "" if low == high else f" ({readable_number(low)}–{readable_number(high)})"
    return readable_number(median) + spread + ("" if reached == runs else f", {reached} of {runs}")


def readable_costs(table: pd.DataFrame, cost: str) -> pd.DataFrame:
    """One cost as text, with a row for each label and a column for each accuracy."""

    def cell(row: pd.Series) -> str:
        return _readable(row[cost], row[f"{cost}_min"], row[f"{cost}_max"], row["reached"], row["runs"])

    if cost == "seconds" and "time_caveat" in table:
        table = table.assign(label=table["label"] + [mark and f" ({mark})" for mark in table["time_caveat"]])
    cells = table.assign(text=table.apply(cell, axis=1)).pivot(
        index="label", columns="accuracy", values="text"
    )
    cells = cells.loc[table["label"].unique(), table["accuracy"].unique()]
    return cells.rename(columns=accuracy_label).rename_axis(index=None, columns=None)


def accuracy_label(accuracy: float) -> str:
    return f"{accuracy:g}" if accuracy >= 0.01 else re.sub(r"\.?0*e-0?", "e-", f"{accuracy:.3e}")
