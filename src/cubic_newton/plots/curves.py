"""The grid that every convergence figure uses: a row for each measure, a column for each cost."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cubic_newton.arrays import Vector
from cubic_newton.plots.style import FONT_SIZE, Style, add_legend, tidy
from cubic_newton.runs.run import Run
from cubic_newton.runs.store import UNFINISHED
from cubic_newton.runs.timing import machine_letters, time_caveat, time_marks

COSTS = {"iteration": "Iterations", "seconds": "Run time (s)", "passes": "Passes over the data"}
MEASURES = {
    "gap": "Training loss\n(f − f*)/f*",
    "objective": "Training objective",
    "grad_norm": "Gradient norm",
    "distance": "‖x − x*‖",
    "train_loss": "Training loss",
    "test_loss": "Test loss",
    "train_error": "Training\nmisclassification (%)",
    "test_error": "Test\nmisclassification (%)",
}
WITHOUT_RULE = ("nesterov_ag", "lbfgs", "newton_cg", "arc", "fast")
PERCENTAGES = ("train_error", "test_error")
ROUNDING_FLOOR = 1e-15
MARKER_SPACING = 0.2


@dataclass(frozen=True)
class Curve:
    label: str
    runs: Sequence[Run]
    """One run for each seed."""
    style: Style


def over_seeds(xs: Sequence[Vector], ys: Sequence[Vector]) -> tuple[Vector, Vector, Vector, Vector]:
    """A common grid, with the median, least and largest value of the curves on it.

    A run keeps its latest value, also after its end; the median stops where the median run does.
    """
    grid = np.unique(np.concatenate(xs))
    values = np.array(
        [y[np.maximum(np.searchsorted(x, grid, "right") - 1, 0)] for x, y in zip(xs, ys, strict=True)]
    )
    median = np.where(grid <= np.median([x[-1] for x in xs]), np.median(values, axis=0), np.nan)
    return grid, median, values.min(axis=0), values.max(axis=0)


def draw_grid(
    title: str,
    curves: Sequence[Curve],
    costs: Sequence[str] = ("iteration", "seconds"),
    measures: Sequence[str] = (),
    xscale: str | None = None,
    yscale: str | None = None,
) -> Figure:
    """An empty title leaves out the heading, but for the word that data is a stand-in."""
    runs = [run for curve in curves for run in curve.runs]
    measures = measures or _usual_measures(runs)
    letters, is_timed = machine_letters(run.summary for run in runs), "seconds" in costs
    width = max(1.0 + 3.1 * len(costs), 4.8)
    labels = [
        textwrap.fill(curve.label + _ending(curve, letters, is_timed), int(13 * width)) for curve in curves
    ]
    columns = max(1, min(len(curves), int(15 * width) // (9 + max(map(len, labels)))))
    columns = math.ceil(len(curves) / math.ceil(len(curves) / columns))  # Evens out the legend's rows.
    legend_lines = sum(1 + label.count("\n") for label in labels) / columns
    figure = Figure((width, 0.8 + max(1.9 * len(measures), 3.0) + 0.2 * legend_lines), layout="constrained")
    grid = figure.subplots(len(measures), len(costs), sharex="col", sharey="row", squeeze=False)
    for row, measure in zip(grid, measures, strict=True):
        for axes, cost in zip(row, costs, strict=True):
            for place, curve in enumerate(curves):
                _draw_curve(axes, curve, cost, measure, (place + 0.5) / len(curves))
            tidy(axes)
            if xscale == "log":
                axes.set_xscale("log", nonpositive="mask")
        row[0].set_yscale(yscale) if yscale else _scale(row[0], measure)
        is_unsure = measure == "gap" and not all(run.has_gap for run in runs)
        label = "Training loss\ngap to an uncertified f*" if is_unsure else MEASURES.get(measure, measure)
        row[0].set_ylabel(label, parse_math=False)
    caveat = time_caveat(run.summary for run in runs)
    for axes, cost in zip(grid[-1], costs, strict=True):
        warning = f"\n{textwrap.fill(caveat.upper(), 30)}" if caveat and cost == "seconds" else ""
        axes.set_xlabel(COSTS.get(cost, cost) + warning, parse_math=False)
    figure.align_ylabels()
    standins = dict.fromkeys(run.data_label for run in runs if run.summary["standin"])
    lines = [title, _context(runs, [len(curve.runs) for curve in curves])] if title else list(standins)
    heading = "\n".join(textwrap.fill(line, int(13 * width)) for line in lines)
    figure.suptitle(heading, fontsize=FONT_SIZE + 1, parse_math=False)
    add_legend(figure, [Line2D([], [], **curve.style.line) for curve in curves], labels, columns)
    return figure


def _usual_measures(runs: Sequence[Run]) -> list[str]:
    first = ["gap"] if all(run.has_gap for run in runs) else ["objective", "grad_norm"]
    others = ("test_loss", "train_error", "test_error")
    return [*first, *(name for name in others if any(run.trace[name].notna().any() for run in runs))]


def _context(runs: Sequence[Run], seeds: Sequence[int]) -> str:
    data = " and ".join(dict.fromkeys(run.data_label for run in runs))
    ruled = [run for run in runs if run.config["algorithm"]["target"] not in WITHOUT_RULE] or runs
    rules = " and ".join(dict.fromkeys(run.config["rule"] for run in ruled))
    count = max(seeds) if min(seeds) == max(seeds) else f"up to {max(seeds)}"
    return f"{data}, rule={rules}" + (f"; median and range of {count} seeds" if max(seeds) > 1 else "")


def _ending(curve: Curve, letters: dict[tuple[Any, ...], str], is_timed: bool) -> str:
    unusual = sorted({run.summary["status"] for run in curve.runs} & {"diverged", *UNFINISHED})
    unusual += time_marks((run.summary for run in curve.runs), letters) if is_timed else []
    return f" ({', '.join(unusual)})" if unusual else ""


def _column(run: Run, name: str) -> Vector:
    """One method's own metric is absent from the others' traces."""
    return run.trace[name].to_numpy(float) if name in run.trace else np.full(len(run.trace), np.nan)


def _values(run: Run, measure: str) -> Vector:
    values = _column(run, measure)
    if measure == "gap":
        return np.maximum(values, max(run.gap_floor or 0.0, ROUNDING_FLOOR))
    return 100 * values if measure in PERCENTAGES else values


def _draw_curve(axes: Axes, curve: Curve, cost: str, measure: str, phase: float) -> None:
    xs = [_column(run, cost) for run in curve.runs]
    ys = [_values(run, measure) for run in curve.runs]
    if not all((np.diff(x) >= 0).all() for x in xs):  # No cost, so there is no common grid.
        for x, y in zip(xs, ys, strict=True):
            axes.plot(x, y, markevery=0.2, **curve.style.line)
        return
    x, median, low, high = over_seeds(xs, ys)
    if len(curve.runs) > 1:
        axes.fill_between(x, low, high, color=curve.style.colour, alpha=0.18, linewidth=0)
    # Each curve has its markers at other places, so curves that coincide all stay visible.
    drawn = np.count_nonzero(~np.isnan(median))
    marks = ((np.arange(0, 1, MARKER_SPACING) + MARKER_SPACING * phase) * drawn).astype(int)
    axes.plot(x, median, markevery=marks.tolist(), **curve.style.line)


def _scale(axes: Axes, measure: str) -> None:
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    low, high = axes.dataLim.intervaly
    if measure in PERCENTAGES and low < 0.1:
        # Linear near 0, since an error count reaches it.
        axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
        axes.set_ylim(-0.02, 1.3 * max(high, 0.1))
        axes.yaxis.set_major_formatter(plain)
    elif measure == "gap" or (measure == "grad_norm" and high > 0) or (low > 0 and high > 4 * low):
        axes.set_yscale("log")
        if high < 1000 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter(plain)
            axes.yaxis.set_minor_formatter(NullFormatter())
