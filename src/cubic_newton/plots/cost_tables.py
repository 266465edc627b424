"""The tables that go with a figure: what each accuracy cost, by curve or by data set."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from cubic_newton.plots import accuracy
from cubic_newton.plots.comparison import Comparison
from cubic_newton.plots.curves import COSTS
from cubic_newton.plots.groups import by_curve, by_problem, runs_of
from cubic_newton.plots.profiles import problem_costs
from cubic_newton.plots.tuning import settings_table
from cubic_newton.runs.timing import time_caveat


class Tables(NamedTuple):
    numbers: pd.DataFrame
    """For a CSV file."""
    readable: dict[str, pd.DataFrame]
    """For people to read, by their titles."""


def by_accuracy(comparison: Comparison, costs: Sequence[str], accuracies: Sequence[float]) -> Tables:
    """A row for each group of seeds, and a column for each accuracy."""
    costs, measure = costs or accuracy.COSTS, comparison.goals[0].measure
    table = accuracy.table_of_runs({g.label: g.runs for g in comparison.groups}, measure, costs, accuracies)
    readable = {
        f"{COSTS[cost]} to {accuracy.TO_REACH[measure]} of": accuracy.readable_costs(table, cost).reset_index(
            names=""
        )
        for cost in costs
    }
    return Tables(table.assign(measure=measure), readable)


def by_dataset(comparison: Comparison, costs: Sequence[str]) -> Tables:
    """A row for each curve and a column for each problem, in a table for each cost and accuracy."""
    groups, problems = comparison.groups, by_problem(comparison.groups)
    heads = {
        name: name + (" (a STAND-IN)" if any(run.summary["standin"] for run in runs_of(own)) else "")
        for name, own in problems.items()
    }
    numbers, readable = {}, {}
    for cost in costs or accuracy.COSTS:
        for goal in comparison.goals:
            numbers[cost, goal.accuracy] = problem_costs(groups, goal, cost).T.rename(columns=heads)
            cells = pd.DataFrame("not run", list(by_curve(groups)), list(problems))
            for group in groups:
                cells.loc[group.curve, group.problem] = accuracy.readable_seeds(goal.costs(group.runs, cost))
            title = f"{COSTS[cost]} to {goal}{_caveat(comparison, cost)}"
            readable[title] = cells.rename(columns=heads).reset_index(names="", allow_duplicates=True)
    table = pd.concat(numbers).reset_index(names=["cost", "accuracy", "method"], allow_duplicates=True)
    return Tables(table, readable)


def of_profile(comparison: Comparison) -> Tables:
    """The costs that a profile compares, with a row for each problem."""
    goal = comparison.goals[-1]
    by_cost = {cost: problem_costs(comparison.groups, goal, cost) for cost in comparison.x}
    numbers = pd.concat({cost: table.stack() for cost, table in by_cost.items()}, axis=1)
    readable = {
        f"{COSTS[cost]} to {goal}{_caveat(comparison, cost)}": table.map(
            accuracy.readable_number
        ).reset_index(names="")
        for cost, table in by_cost.items()
    }
    return Tables(numbers.reset_index(names=["problem", "method"]), readable)


def best_settings(comparison: Comparison) -> dict[str, pd.DataFrame]:
    title = f"Best settings, by {COSTS[comparison.costs[0]].lower()} to {comparison.goals[-1]}"
    return {title: settings_table(comparison.groups)}


def _caveat(comparison: Comparison, cost: str) -> str:
    caveat = cost == "seconds" and time_caveat(run.summary for run in runs_of(comparison.groups))
    return f", {caveat}" if caveat else ""
