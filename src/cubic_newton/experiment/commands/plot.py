"""`cubic-newton-plot`: any folder of runs as a figure and as tables."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cubic_newton.arrays import check_choice, check_number
from cubic_newton.atomic import write_text
from cubic_newton.experiment.commands import advice, console
from cubic_newton.plots.accuracy import COSTS, TO_REACH, Goal, readable_costs, readable_number, table_of_runs
from cubic_newton.plots.curves import COSTS as COST_TITLES
from cubic_newton.plots.curves import Curve
from cubic_newton.plots.grid import draw_grid, draw_panels
from cubic_newton.plots.groups import Group, by_problem, group_runs, renamed
from cubic_newton.plots.profiles import draw_profiles, problem_costs
from cubic_newton.plots.selection import where
from cubic_newton.plots.style import Style, save
from cubic_newton.plots.tables import as_latex, as_markdown, write_csv
from cubic_newton.plots.tuning import keep_best, settings_table
from cubic_newton.runs.run import Run
from cubic_newton.runs.sweep import read_sweep
from cubic_newton.runs.timing import time_caveat

FORMATS = ("png", "pdf", "svg")


class Output(NamedTuple):
    figure: Any
    csv: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    """For people to read, by their titles."""


def plot_command(arguments: Namespace) -> None:
    with console.command():
        runs = read_sweep(arguments.folder)
        for condition in arguments.where:
            runs = where(runs, condition)
        _check(arguments, runs)
        costs = arguments.x or (["passes", "seconds"] if arguments.profile else ["iteration", "seconds"])
        goal, groups = Goal(_measure(arguments.y, runs), arguments.accuracy), group_runs(runs)
        if arguments.best:
            groups = keep_best(groups, goal, costs[0])
        groups = renamed(groups, dict(arguments.rename))
        output = (_profile if arguments.profile else _curves)(arguments, groups, goal, costs)
        if arguments.best:
            output.tables[f"Best settings, by {COST_TITLES[costs[0]].lower()} to {goal}"] = settings_table(
                groups
            )
        stem = (arguments.out or arguments.folder) / ("profile" if arguments.profile else "sweep")
        _write(output, stem, arguments.format or ["png", "pdf"])
        shown = [run.summary for group in groups for run in group.runs]
        for line in advice.notes(shown, "the command that made them, with redo=disturbed"):
            print(line)


def _check(arguments: Namespace, runs: Sequence[Run]) -> None:
    check_number("--accuracy", arguments.accuracy)
    for kind in arguments.format or ():
        check_choice("--format", kind, FORMATS)
    known = tuple(dict.fromkeys(name for run in runs for name in run.trace.dropna(axis=1, how="all")))
    for flag in ("x", "y"):
        for name in getattr(arguments, flag) or ():
            check_choice(f"--{flag}", name, known)
    if arguments.profile or arguments.best:
        for cost in arguments.x or ():
            check_choice("--x, with --profile or --best,", cost, tuple(COST_TITLES))
    for cost in set(arguments.x or ()) & set(COST_TITLES):
        if older := [run.folder for run in runs if cost not in run.trace]:
            raise ValueError(
                f"{older[0]} has no column {cost}, which its release did not count; run it again"
            )


def _measure(chosen: list[str] | None, runs: Sequence[Run]) -> str:
    """What accuracy is measured in."""
    if chosen and len(chosen) == 1 and chosen[0] in TO_REACH:
        return chosen[0]
    if all(run.has_gap for run in runs):
        return "gap"
    print("Note: f* is unknown, uncertified or 0 here, so accuracy is the gradient's norm.")
    return "grad_norm"


def _curves(arguments: Namespace, groups: Sequence[Group], goal: Goal, costs: list[str]) -> Output:
    styles = {name: Style(index) for index, name in enumerate(dict.fromkeys(group.curve for group in groups))}
    panels = {
        problem: [Curve(group.curve, group.runs, styles[group.curve], group.note) for group in members]
        for problem, members in by_problem(groups).items()
    }
    title = arguments.folder.resolve().name if arguments.title is None else arguments.title
    if arguments.best and arguments.title is None:
        title += ", each method at its best setting"
    scales = arguments.xscale, arguments.yscale
    if len(panels) == 1:
        figure = draw_grid(title, panels[groups[0].problem], costs, arguments.y or (), *scales)
    else:
        figure = draw_panels(title, panels, costs, arguments.y or [goal.measure], *scales)
    tabulated = [cost for cost in arguments.x or () if cost in COST_TITLES] or COSTS
    table = table_of_runs({group.label: group.runs for group in groups}, goal.measure, tabulated)
    tables = {
        f"{COST_TITLES[cost]} to {TO_REACH[goal.measure]} of": readable_costs(table, cost).reset_index(
            names=""
        )
        for cost in tabulated
    }
    return Output(figure, table.assign(measure=goal.measure), tables)


def _profile(arguments: Namespace, groups: Sequence[Group], goal: Goal, costs: list[str]) -> Output:
    summaries = [run.summary for group in groups for run in group.runs]
    by_cost, caveat = {cost: problem_costs(groups, goal, cost) for cost in costs}, time_caveat(summaries)
    title = arguments.title
    if title is None:
        title = f"Performance profiles, to {goal}"
        title += ", each method at its best setting on each problem" if arguments.best else ""
        title += " (some are STAND-INS)" if any(summary["standin"] for summary in summaries) else ""
    rows = pd.concat({cost: table.stack() for cost, table in by_cost.items()}, axis=1)
    tables = {}
    for cost, table in by_cost.items():
        warning = f", {caveat}" if caveat and cost == "seconds" else ""
        tables[f"{COST_TITLES[cost]} to {goal}{warning}"] = table.map(readable_number).reset_index(names="")
    return Output(
        draw_profiles(title, by_cost, caveat), rows.reset_index(names=["problem", "method"]), tables
    )


def _write(output: Output, stem: Path, formats: Sequence[str]) -> None:
    save(output.figure, stem.parent, stem.name, formats)
    write_csv(stem.with_suffix(".csv"), output.csv)
    tables = output.tables.items()
    write_text(stem.with_suffix(".md"), "\n".join(f"{title}:\n\n{as_markdown(t)}" for title, t in tables))
    write_text(stem.with_suffix(".tex"), "\n".join(f"% {title}\n{as_latex(t)}" for title, t in tables))
    for title, table in tables:
        print(f"{title}:\n{table.to_string(index=False)}\n")
    print(f"Files: {stem}." + ", .".join([*formats, "csv", "md", "tex"]))
