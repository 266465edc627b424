"""`cubic-newton-plot`: any folder of runs as a figure and as tables."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from cubic_newton.arrays import check_choice, check_number
from cubic_newton.atomic import write_text
from cubic_newton.experiment.commands import advice, console
from cubic_newton.paths import user_path
from cubic_newton.plots.accuracy import COSTS, accuracy_label, readable_costs, readable_number, table_of_runs
from cubic_newton.plots.curves import COSTS as COST_TITLES
from cubic_newton.plots.curves import Curve, draw_grid
from cubic_newton.plots.profiles import draw_profiles, problem_costs
from cubic_newton.plots.style import Style, save
from cubic_newton.plots.tables import as_latex, as_markdown, write_csv
from cubic_newton.runs.run import Run
from cubic_newton.runs.sweep import group_by_label, read_sweep
from cubic_newton.runs.timing import time_caveat

FORMATS = ("png", "pdf", "svg")
TO_REACH = {"gap": "a relative gap", "grad_norm": "a gradient norm"}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description="Draw a folder of runs, and tabulate their cost to each accuracy."
    )
    add = parser.add_argument
    add("--version", action="version", version=console.VERSION)
    add("folder", type=user_path, help="a sweep's folder, or any folder with runs in or under it")
    add("--out", type=user_path, help="where to write (default: folder)")
    lists = {
        "--x": "the columns of panels (default: iteration,seconds; for a profile passes,seconds)",
        "--y": "the rows of panels: any columns of the trace (default: gap, losses and errors)",
        "--format": "from png, pdf and svg (default: png,pdf)",
    }
    for flag, meaning in lists.items():
        add(flag, action="extend", type=lambda text: text.split(","), metavar="NAME[,NAME]", help=meaning)
    for flag in ("--xscale", "--yscale"):
        add(flag, choices=("log", "linear"))
    add("--title", help="in place of the folder's name; an empty one leaves out the heading")
    add("--profile", action="store_true", help="draw performance profiles over the sweep's data sets")
    add(
        "--accuracy",
        type=float,
        default=1e-8,
        help="at which a profile counts a problem solved (default: 1e-8)",
    )
    return parser


def main() -> None:
    arguments = _parser().parse_args()
    with console.command():
        runs, out = read_sweep(arguments.folder), arguments.out or arguments.folder
        formats = arguments.format or ["png", "pdf"]
        for kind in formats:
            check_choice("--format", kind, FORMATS)
        known = tuple(
            dict.fromkeys(name for run in runs for name in run.trace if run.trace[name].notna().any())
        )
        for flag in ("x", "y"):
            for name in getattr(arguments, flag) or ():
                check_choice(f"--{flag}", name, known)
        measure = (
            next(iter(set(arguments.y or ()) & set(TO_REACH)))
            if arguments.y in (["gap"], ["grad_norm"])
            else None
        )
        if measure is None:
            measure = "gap" if all(run.has_gap for run in runs) else "grad_norm"
            if measure != "gap":
                print("Note: f* is unknown, uncertified or 0 here, so accuracy is the gradient's norm.")
        name = "profile" if arguments.profile else "sweep"
        tables = (_profile if arguments.profile else _curves)(arguments, runs, measure, out / name, formats)
        _write_tables(tables, out / name)
        redo = "the command that made them, with redo=disturbed"
        print(f"Files: {out / name}." + ", .".join([*formats, "csv", "md", "tex"]))
        for line in advice.notes([run.summary for run in runs], redo):
            print(line)


def _curves(
    arguments: argparse.Namespace, runs: Sequence[Run], measure: str, stem: Path, formats: list[str]
) -> dict[str, pd.DataFrame]:
    groups = group_by_label(runs)
    curves = [Curve(label, group, Style(index)) for index, (label, group) in enumerate(groups.items())]
    title = arguments.folder.resolve().name if arguments.title is None else arguments.title
    costs = arguments.x or ("iteration", "seconds")
    figure = draw_grid(title, curves, costs, arguments.y or (), arguments.xscale, arguments.yscale)
    save(figure, stem.parent, stem.name, formats)
    table = table_of_runs(groups, measure)
    write_csv(stem.with_suffix(".csv"), table.assign(measure=measure))
    return {
        f"{COST_TITLES[cost]} to {TO_REACH[measure]} of": readable_costs(table, cost).reset_index(names="")
        for cost in [cost for cost in arguments.x or () if cost in COSTS] or COSTS
    }


def _profile(
    arguments: argparse.Namespace, runs: Sequence[Run], measure: str, stem: Path, formats: list[str]
) -> dict[str, pd.DataFrame]:
    check_number("--accuracy", arguments.accuracy)
    for cost in (chosen := arguments.x or ["passes", "seconds"]):
        check_choice("--x of a profile", cost, COSTS)
    costs = {cost: problem_costs(runs, cost, measure, arguments.accuracy) for cost in chosen}
    goal, caveat = (
        f"{TO_REACH[measure]} of {accuracy_label(arguments.accuracy)}",
        time_caveat(r.summary for r in runs),
    )
    standins = " (some are STAND-INS)" if any(run.summary["standin"] for run in runs) else ""
    title = f"Performance profiles, to {goal}{standins}" if arguments.title is None else arguments.title
    save(draw_profiles(title, costs, caveat), stem.parent, stem.name, formats)
    whole = pd.concat({cost: table.stack() for cost, table in costs.items()}, axis=1)
    write_csv(stem.with_suffix(".csv"), whole.reset_index(names=["problem", "method"]))
    return {
        f"{COST_TITLES[cost]} to {goal}" + (f", {caveat}" if caveat and cost == "seconds" else ""): (
            table.map(readable_number).reset_index(names="")
        )
        for cost, table in costs.items()
    }


def _write_tables(tables: dict[str, pd.DataFrame], stem: Path) -> None:
    for title, table in tables.items():
        print(f"{title}:\n{table.to_string(index=False)}\n")
    write_text(
        stem.with_suffix(".md"), "\n".join(f"{title}:\n\n{as_markdown(t)}" for title, t in tables.items())
    )
    write_text(
        stem.with_suffix(".tex"), "\n".join(f"% {title}\n{as_latex(t)}" for title, t in tables.items())
    )
