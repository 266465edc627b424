"""`cubic-newton-figures`, `cubic-newton-report` and `cubic-newton-plot`."""

import argparse
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path

from cubic_newton.atomic import write_text
from cubic_newton.experiment import advice, console
from cubic_newton.experiment.batch import ensure_runs, folder_name
from cubic_newton.plots.accuracy import readable_costs, table_of_runs
from cubic_newton.plots.curves import COSTS, Curve, draw_grid
from cubic_newton.plots.style import Style, save
from cubic_newton.report.claims import RULES
from cubic_newton.report.figures import NUMBERS, draw_figure, figure_configs, is_addition
from cubic_newton.report.page import write_report
from cubic_newton.report.study import run_study
from cubic_newton.runs.run import Run
from cubic_newton.runs.sweep import group_by_label, read_sweep


def _parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="applied to every run, as for cubic-newton"
    )
    parser.add_argument("--out", type=Path, default=Path("outputs"), help="where to write (default: outputs)")
    return parser


def _finish(where: str, runs: Iterable[Run], redo: str) -> None:
    summaries = list({run.folder: run.summary for run in runs}.values())
    print(where, *advice.notes(summaries, redo), sep="\n")


def figures() -> None:
    parser = _parser("Run what is missing or stale, then draw the paper's four figures into OUT/figures.")
    parser.add_argument(
        "--rule", choices=RULES, help="one rule for all (default: theory for 1, 2; adaptive for 3, 4)"
    )
    parser.add_argument(
        "--draw-only", action="store_true", help="draw the stored runs as they are; needs no data"
    )
    arguments = parser.parse_intermixed_args()
    with console.command():
        overrides = arguments.overrides + ([f"rule={arguments.rule}"] if arguments.rule else [])
        configs = {number: figure_configs(number, overrides) for number in NUMBERS}
        root, drawn = arguments.out / "runs", []
        if not arguments.draw_only:
            ensure_runs([config for group in configs.values() for config in group], root)
        for number, group in configs.items():
            # The first release stored no run of restarted AG.
            stored = [c for c in group if not is_addition(c) or (root / folder_name(c)).exists()] or group
            runs = [Run.read(root / folder_name(config)) for config in stored]
            save(draw_figure(number, runs), arguments.out / "figures", f"figure{number}")
            drawn += runs
        _finish(
            f"Figures: {arguments.out / 'figures'}/figure1 to figure4, as PNG and PDF",
            drawn,
            advice.redo_batch(),
        )


def report() -> None:
    parser = _parser("Run both experiments under both rules, and write the verdicts to OUT/report.")
    parser.add_argument("--seeds", type=int, default=5, help="sampling seeds for each method (default: 5)")
    arguments = parser.parse_intermixed_args()
    with console.command():
        if arguments.seeds < 1:
            raise ValueError(f"--seeds must be at least 1, got {arguments.seeds}")
        study = run_study(arguments.out / "runs", arguments.seeds, arguments.overrides)
        page = write_report(
            study, arguments.out / "report", shlex.join(["cubic-newton-report", *sys.argv[1:]])
        )
        if study.left_out:
            print(f"Note: the report has no column for gisette_valid: {study.left_out}")
        _finish(f"Report: {page}, with its tables as CSV beside it", study.all_runs(), advice.redo_batch())


def plot() -> None:
    parser = argparse.ArgumentParser(
        description="Draw a folder of runs, and tabulate their cost to each accuracy."
    )
    parser.add_argument("folder", type=Path, help="a sweep's folder, or any folder with runs in or under it")
    parser.add_argument(
        "--out", type=Path, help="where to write sweep.png, sweep.pdf and sweep.csv (default: folder)"
    )
    arguments = parser.parse_args()
    with console.command():
        runs, out = read_sweep(arguments.folder), arguments.out or arguments.folder
        groups = group_by_label(runs)
        curves = [Curve(label, group, Style(index)) for index, (label, group) in enumerate(groups.items())]
        save(draw_grid(arguments.folder.resolve().name, curves), out, "sweep")
        measured = {
            label: group for label, group in groups.items() if all(r.summary["reference"] for r in group)
        }
        if len(measured) < len(groups):
            print("Runs made with reference=false have no gap, and so no cost to an accuracy.")
        if measured:
            _tabulate(measured, out / "sweep.csv")
        _finish(
            f"Files: {out / 'sweep'}.png, .pdf" + (" and .csv" if measured else ""),
            runs,
            "the command that made them, with redo=disturbed",
        )


def _tabulate(groups: dict[str, list[Run]], path: Path) -> None:
    table = table_of_runs(groups)
    write_text(path, table.to_csv(index=False))
    for cost in ("iteration", "seconds"):
        print(f"{COSTS[cost]} to a relative gap of:\n{readable_costs(table, cost).to_string()}\n")
