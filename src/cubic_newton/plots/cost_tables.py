"""The tables that go with a figure: what each accuracy cost, by curve or by data set."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from cubic_newton.plots import accuracy
from cubic_newton.plots.comparison import Comparison
from cubic_newton.plots.curves import COST_LABELS
from cubic_newton.plots.groups import Group, as_text, by_curve, by_problem, runs_of
from cubic_newton.plots.profiles import problem_costs
from cubic_newton.runs.reliability import time_caveat


class Tables(NamedTuple):
    """The same costs in two forms, one for programs and one for people."""

    numbers: pd.DataFrame
    """The unrounded numbers, for a CSV file."""
    readable: dict[str, pd.DataFrame]
    """The formatted tables, by their titles."""


def by_accuracy(comparison: Comparison, costs: Sequence[str], accuracies: Sequence[float]) -> Tables:
    """Tabulate the costs with a row for each group of seeds, and a column for each accuracy."""
    costs, measure = costs or accuracy.TABLE_COSTS, comparison.goals[0].measure
    table = accuracy.table_of_runs({g.label: g.runs for g in comparison.groups}, measure, costs, accuracies)
    readable = {}
    for cost in costs:
        title = f"{COST_LABELS[cost]} to {comparison.goals[0].phrase} of"
        readable[title] = accuracy.readable_costs(table, cost).reset_index(names="")
    return Tables(table.assign(measure=measure), readable)


def by_dataset(comparison: Comparison, costs: Sequence[str]) -> Tables:
    """Tabulate each cost and accuracy with a row for each curve, and a column for each problem."""
    groups, problems = comparison.groups, by_problem(comparison.groups)
    headings = {
        name: name + (" (a STAND-IN)" if any(run.summary["standin"] for run in runs_of(own)) else "")
        for name, own in problems.items()
    }
    numbers, readable = {}, {}
    for cost in costs or accuracy.TABLE_COSTS:
        for goal in comparison.goals:
            numbers[cost, goal.accuracy] = problem_costs(groups, goal, cost).T.rename(columns=headings)
            cells = pd.DataFrame("not run", list(by_curve(groups)), list(problems))
            for group in groups:
                cells.loc[group.curve, group.problem] = accuracy.readable_seeds(goal.costs(group.runs, cost))
            title = f"{COST_LABELS[cost]} to {goal}{_caveat(comparison, cost)}"
            readable[title] = cells.rename(columns=headings).reset_index(names="", allow_duplicates=True)
    table = pd.concat(numbers).reset_index(names=["cost", "accuracy", "method"], allow_duplicates=True)
    return Tables(table, readable)


def profile_tables(comparison: Comparison) -> Tables:
    """Tabulate the costs that a performance profile compares, with a row for each problem."""
    goal = comparison.goals[-1]
    by_cost = {cost: problem_costs(comparison.groups, goal, cost) for cost in comparison.x}
    numbers = pd.concat({cost: table.stack() for cost, table in by_cost.items()}, axis=1)
    readable = {}
    for cost, table in by_cost.items():
        title = f"{COST_LABELS[cost]} to {goal}{_caveat(comparison, cost)}"
        readable[title] = table.map(accuracy.readable_number).reset_index(names="")
    return Tables(numbers.reset_index(names=["problem", "method"]), readable)


def best_settings(comparison: Comparison) -> dict[str, pd.DataFrame]:
    """Return the table of each method's best setting, under its title."""
    title = f"Best settings, by {COST_LABELS[comparison.costs[0]].lower()} to {comparison.goals[-1]}"
    return {title: _settings_table(comparison.groups)}


def _settings_table(groups: Sequence[Group]) -> pd.DataFrame:
    """List the setting that `keep_best` chose for each group, with any reason to doubt it."""
    rows = []
    for group in groups:
        if (choice := group.choice) is None:
            continue
        remarks = [f"{key} is at the edge of its grid (the {end} tried)" for key, end in choice.edges.items()]
        remarks += [] if choice.is_by_cost else ["not reached, so chosen by the final value"]
        setting = as_text(choice.setting) or ("any" if choice.tried > 1 else "the only one")
        method = group.curve if group.position is None else f"{group.curve} at {group.position}"
        rows.append([group.problem, method, setting, choice.tried, "; ".join(remarks)])
    return pd.DataFrame(rows, columns=["problem", "method", "setting", "settings tried", "remarks"])


def _caveat(comparison: Comparison, cost: str) -> str:
    """Return the end of a title that warns of unreliable times, or "" if there is no need."""
    caveat = cost == "seconds" and time_caveat(run.summary for run in runs_of(comparison.groups))
    return f", {caveat}" if caveat else ""
