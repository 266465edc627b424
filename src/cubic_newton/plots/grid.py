"""Whole convergence figures: one problem in a grid of measures and costs, or a panel for each problem."""

import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cubic_newton.plots.curves import Curve, draw_curves, label_cost, label_measure, scale_measure
from cubic_newton.plots.style import CHARACTERS_PER_INCH, FONT_SIZE, LINE_HEIGHT, add_legend, legend_columns
from cubic_newton.runs.run import Run
from cubic_newton.runs.store import UNFINISHED
from cubic_newton.runs.timing import machine_letters, time_marks

WITHOUT_RULE = ("nesterov_ag", "lbfgs", "newton_cg", "arc", "fast", "newton", "svrg", "saga", "sdca")
# In inches. Five such panels, scaled to a page's width, are as small as stays legible.
PANEL_WIDTH, PANEL_HEIGHT = 2.5, 2.4
MOST_PANELS_ACROSS = 5


def draw_grid(
    title: str,
    curves: Sequence[Curve],
    costs: Sequence[str] = ("iteration", "seconds"),
    measures: Sequence[str] = (),
    xscale: str | None = None,
    yscale: str | None = None,
) -> Figure:
    """One problem, with a row for each measure and a column for each cost.

    An empty title leaves out the heading, but for the word that data is a stand-in.
    """
    runs = _runs_of(curves)
    measures = measures or _usual_measures(runs)
    if title:
        data = " and ".join(dict.fromkeys(run.data_label for run in runs))
        heading = [title, f"{data}, {_context(curves)}"]
    else:
        heading = list(dict.fromkeys(run.data_label for run in runs if run.summary["standin"]))
    size = max(1.0 + 3.1 * len(costs), 4.8), 0.8 + max(1.9 * len(measures), 3.0)
    legend = [replace(curve, label=", ".join(filter(None, (curve.label, curve.note)))) for curve in curves]
    figure = _framed(size, heading, legend, is_timed="seconds" in costs)
    grid = figure.subplots(len(measures), len(costs), sharex="col", sharey="row", squeeze=False)
    for row, measure in zip(grid, measures, strict=True):
        for axes, cost in zip(row, costs, strict=True):
            draw_curves(axes, curves, cost, measure, xscale)
        scale_measure(row[0], measure, yscale)
        label_measure(row[0], measure, runs)
    for axes, cost in zip(grid[-1], costs, strict=True):
        label_cost(axes, cost, runs)
    figure.align_ylabels()
    return figure


def draw_panels(
    title: str,
    panels: Mapping[str, Sequence[Curve]],
    costs: Sequence[str],
    measures: Sequence[str],
    xscale: str | None = None,
    yscale: str | None = None,
) -> Figure:
    """A column for each problem, and a row for each measure and cost. Many problems go on in more rows."""
    views = list(itertools.product(measures, costs))
    bands = math.ceil(len(panels) / MOST_PANELS_ACROSS)
    across = math.ceil(len(panels) / bands)
    curves = [curve for panel in panels.values() for curve in panel]
    most_notes = max(sum(bool(curve.note) for curve in panel) for panel in panels.values())
    band_height = PANEL_HEIGHT * len(views) + LINE_HEIGHT * most_notes
    size = 0.5 + PANEL_WIDTH * across, 0.5 + band_height * bands
    heading = [f"{title}; {_context(curves)}"] if title else []
    figure = _framed(size, heading, _merged_by_label(curves), is_timed="seconds" in costs)
    slots = figure.add_gridspec(len(views) * bands, across)
    for place, (name, panel) in enumerate(panels.items()):
        band, column = divmod(place, across)
        for row, (measure, cost) in enumerate(views):
            axes = figure.add_subplot(slots[band * len(views) + row, column])
            draw_curves(axes, panel, cost, measure, xscale)
            scale_measure(axes, measure, yscale)
            label_cost(axes, cost, _runs_of(panel))
            if column == 0:
                label_measure(axes, measure, _runs_of(curves))
            if row == 0:
                _head_panel(axes, name, panel)
    return figure


def _head_panel(axes: Axes, name: str, curves: Sequence[Curve]) -> None:
    """The problem's name, and under it each curve's note, in that curve's colour."""
    width = int(CHARACTERS_PER_INCH * PANEL_WIDTH)
    small, height = FONT_SIZE - 1.5, 3.0  # In points, as is the height above the axes.
    for curve in reversed([curve for curve in curves if curve.note]):
        text = textwrap.fill(curve.note, width + 6)
        place: dict[str, Any] = {
            "xycoords": "axes fraction",
            "textcoords": "offset points",
            "ha": "center",
            "va": "bottom",
        }
        axes.annotate(
            text, (0.5, 1), (0, height), size=small, color=curve.style.colour, parse_math=False, **place
        )
        height += 1.25 * small * (1 + text.count("\n"))
    standin = "\n(a STAND-IN)" if any(run.summary["standin"] for run in _runs_of(curves)) else ""
    axes.set_title(textwrap.fill(name, width) + standin, size=FONT_SIZE, pad=height + 3, parse_math=False)


def _framed(
    size: tuple[float, float], heading: Sequence[str], curves: Sequence[Curve], is_timed: bool
) -> Figure:
    """A figure with its heading and its legend, and room of that size beside the legend."""
    width, height = size
    line = int(CHARACTERS_PER_INCH * width)
    letters = machine_letters(run.summary for run in _runs_of(curves))
    labels = []
    for curve in curves:
        marks = sorted({run.summary["status"] for run in curve.runs} & {"diverged", *UNFINISHED})
        marks += time_marks((run.summary for run in curve.runs), letters) if is_timed else []
        labels.append(textwrap.fill(curve.label + (f" ({', '.join(marks)})" if marks else ""), line))
    columns = legend_columns(labels, width)
    legend_lines = sum(1 + label.count("\n") for label in labels) / columns
    figure = Figure((width, height + LINE_HEIGHT * legend_lines), layout="constrained")
    text = "\n".join(textwrap.fill(part, line) for part in heading)
    figure.suptitle(text, fontsize=FONT_SIZE + 1, parse_math=False)
    add_legend(figure, [Line2D([], [], **curve.style.line) for curve in curves], labels, columns)
    return figure


def _merged_by_label(curves: Sequence[Curve]) -> list[Curve]:
    """One entry of the legend stands for a curve in every panel."""
    styles = {curve.label: curve.style for curve in sorted(curves, key=lambda curve: curve.style.index)}
    return [
        Curve(label, _runs_of([curve for curve in curves if curve.label == label]), style)
        for label, style in styles.items()
    ]


def _runs_of(curves: Sequence[Curve]) -> list[Run]:
    return [run for curve in curves for run in curve.runs]


def _usual_measures(runs: Sequence[Run]) -> list[str]:
    first = ["gap"] if all(run.has_gap for run in runs) else ["objective", "grad_norm"]
    others = ("test_loss", "train_error", "test_error")
    return [*first, *(name for name in others if any(run.trace[name].notna().any() for run in runs))]


def _context(curves: Sequence[Curve]) -> str:
    runs, seeds = _runs_of(curves), [len(curve.runs) for curve in curves]
    ruled = [run for run in runs if run.config["algorithm"]["target"] not in WITHOUT_RULE] or runs
    rules = " and ".join(dict.fromkeys(run.config["rule"] for run in ruled))
    count = max(seeds) if min(seeds) == max(seeds) else f"up to {max(seeds)}"
    return f"rule={rules}" + (f"; median and range of {count} seeds" if max(seeds) > 1 else "")
