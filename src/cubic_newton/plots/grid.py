"""Whole figures of curves: a row for each y, and a column for each x or for each problem."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cubic_newton.plots import sensitivity
from cubic_newton.plots.accuracy import Goal
from cubic_newton.plots.comparison import Comparison
from cubic_newton.plots.curves import (
    COSTS,
    MEASURES,
    PERCENTAGES,
    Series,
    draw_series,
    place_markers,
    trace_series,
)
from cubic_newton.plots.frame import RunRows
from cubic_newton.plots.groups import Group, by_curve, by_problem, follows_rule, runs_of
from cubic_newton.plots.layout import Layout, framed_figure, title_size
from cubic_newton.plots.text import as_typed, set_name
from cubic_newton.runs.store import UNFINISHED
from cubic_newton.runs.timing import machine_letters, time_caveat, time_marks

# In inches. Two such panels fill the width of a page's text, and five, scaled to it, are still legible.
PANEL_WIDTH, PANEL_HEIGHT, MAX_PANELS_ACROSS = 3.0, 1.95, 5


class Panel(NamedTuple):
    problem: str
    groups: list[Group]
    x: str
    y: str
    goal: Goal | None
    """What the cost `y` is counted to, where x is a config key."""


def panel_rows(comparison: Comparison) -> list[list[Panel]]:
    """The panels as they stand on the page. Many problems go on in more rows."""
    problems = list(by_problem(comparison.groups).items())
    goals: Sequence[Goal | None] = comparison.goals if comparison.x_key else [None]
    views = list(itertools.product(comparison.y, goals))
    if len(problems) == 1:
        return [[Panel(*problems[0], x, y, goal) for x in comparison.x] for y, goal in views]
    across = math.ceil(len(problems) / math.ceil(len(problems) / MAX_PANELS_ACROSS))
    return [
        [Panel(*problem, x, y, goal) for problem in problems[start : start + across]]
        for start in range(0, len(problems), across)
        for (y, goal), x in itertools.product(views, comparison.x)
    ]


def panel_series(comparison: Comparison, panel: Panel) -> list[tuple[str, Series]]:
    """The numbers that a panel shows, with the name of each one's curve."""
    curves = by_curve(panel.groups).items()
    if panel.goal:
        places = sensitivity.positions(comparison.groups)
        return [(name, sensitivity.cost_series(own, places, panel.goal, panel.y)) for name, own in curves]
    return [(name, series) for name, own in curves for series in trace_series(runs_of(own), panel.x, panel.y)]


def draw_grid(comparison: Comparison, title: str | None, layout: Layout) -> Figure:
    """An empty title leaves out the heading, but for the word that data is a stand-in."""
    rows, problems = panel_rows(comparison), by_problem(comparison.groups)
    is_single, styles, across = len(problems) == 1, comparison.styles, len(rows[0])
    labels = _legend_labels(comparison, is_single)
    handles = [Line2D([], [], **styles[curve].line) for curve in labels]
    notes = 0 if is_single else max(len(_notes(groups)) for groups in problems.values())
    # Beside the panels go the axis labels, and with several problems each has its own and a title.
    height = len(rows) * (PANEL_HEIGHT + (0 if is_single else 0.55)) + 0.5 + 0.17 * notes
    room = max(0.7 + PANEL_WIDTH * across, 5.2), max(height, 3.2)
    figure = framed_figure(
        room, layout.size, _heading(comparison, title, is_single), handles, list(labels.values())
    )
    slots, headed = figure.add_gridspec(len(rows), across), set()
    width, height = 0.9 * figure.get_size_inches() / (across, len(rows))
    grid: dict[tuple[int, int], Axes] = {}
    for row, panels in enumerate(rows):
        for column, panel in enumerate(panels):
            shared = {"sharex": grid.get((0, column)), "sharey": grid.get((row, 0))} if is_single else {}
            grid[row, column] = axes = figure.add_subplot(slots[row, column], **shared)
            _draw_panel(axes, comparison, panel)
            if not is_single or row == len(rows) - 1:
                set_name(axes.xaxis.label, _axis_label(comparison, panel.x, runs_of(panel.groups)), width)
            if column == 0:
                label = _axis_label(comparison, panel.y, runs_of(comparison.groups), panel.goal)
                set_name(axes.yaxis.label, label, height)
            if not is_single and panel.problem not in headed:
                headed.add(panel.problem)
                _head_panel(axes, comparison, panel, width - 0.4)
    # Shared axes get their limits only once all of them have their curves.
    for (row, column), axes in grid.items():
        _scale_panel(axes, comparison, rows[row][column], layout)
    for (row, column), axes in grid.items():
        _limit_panel(axes, comparison, rows[row][column], layout)
        if is_single:
            axes.label_outer()
    figure.align_ylabels()
    return figure


def _draw_panel(axes: Axes, comparison: Comparison, panel: Panel) -> None:
    styles = comparison.styles
    for curve, series in panel_series(comparison, panel):
        drawn = len(axes.lines)
        if panel.goal:
            sensitivity.draw_costs(axes, series, styles[curve], sensitivity.positions(comparison.groups))
        else:
            draw_series(axes, series, styles[curve])
        for line in axes.lines[drawn:]:
            line.set_label(as_typed(curve))


def _scale_panel(axes: Axes, comparison: Comparison, panel: Panel, layout: Layout) -> None:
    if panel.goal:
        sensitivity.scale_key(axes, sensitivity.positions(comparison.groups), layout.xscale, comparison.names)
    elif layout.xscale == "log":
        axes.set_xscale("log", nonpositive="mask")
    low, high = axes.dataLim.intervaly
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    if layout.yscale:
        axes.set_yscale(layout.yscale)
    elif panel.y in PERCENTAGES and low < 0.1:
        # The axis is linear near 0, since an error count reaches it.
        axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
        axes.set_ylim(-0.02, 1.3 * max(high, 0.1))
        axes.yaxis.set_major_formatter(plain)
    elif high > 0 and (panel.y in ("gap", "grad_norm") or 0 < 4 * low < high):
        axes.set_yscale("log")
        if 4 * low < high < 1000 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter(plain)
            axes.yaxis.set_minor_formatter(NullFormatter())


def _limit_panel(axes: Axes, comparison: Comparison, panel: Panel, layout: Layout) -> None:
    if panel.goal and any(np.isinf(series.high).any() for _, series in panel_series(comparison, panel)):
        sensitivity.add_headroom(axes)
    layout.limit(axes, "x", comparison.x.index(panel.x), len(comparison.x))
    layout.limit(axes, "y", comparison.y.index(panel.y), len(comparison.y))
    if not panel.goal:
        place_markers(axes)
        return
    places, styles = sensitivity.positions(comparison.groups), comparison.styles
    unreached = [
        (curve, series) for curve, series in panel_series(comparison, panel) if np.isinf(series.high).any()
    ]
    for curve, series in unreached:
        sensitivity.mark_unreached(axes, series, styles[curve], places)
    if any(np.isinf(series.median).any() for _, series in unreached):
        place: dict[str, Any] = {
            "xycoords": "axes fraction",
            "textcoords": "offset points",
            "ha": "right",
            "va": "top",
        }
        axes.annotate("top edge: not reached", (1, 1), (-4, -5), size="small", **place)


def _axis_label(comparison: Comparison, name: str, runs: Sequence[RunRows], goal: Goal | None = None) -> str:
    label = comparison.names.get(name, (COSTS | MEASURES).get(name, str(name)))
    if name == "gap" and not all(run.has_gap for run in runs):
        label = comparison.names.get(name, "Training loss") + "\ngap to an uncertified f*"
    if goal:
        label += f" to\n{goal}"
    caveat = name == "seconds" and time_caveat(run.summary for run in runs)
    return label + (f"\n{caveat.upper()}" if caveat else "")


def _notes(groups: Sequence[Group]) -> list[Group]:
    """The groups whose best setting is written out. Against a key, each point has a setting of its own."""
    return [group for group in groups if group.note and group.position is None]


def _head_panel(axes: Axes, comparison: Comparison, panel: Panel, width: float) -> None:
    """Write the problem's name, and under it each curve's best setting, in that curve's colour."""
    height = 3.0  # In points above the axes.
    place: dict[str, Any] = {
        "xycoords": "axes fraction",
        "textcoords": "offset points",
        "ha": "center",
        "va": "bottom",
    }
    for group in reversed(_notes(panel.groups)):
        colour = comparison.styles[group.curve].colour
        note = axes.annotate("", (0.5, 1), (0, height), size="small", color=colour, **place)
        set_name(note, group.note, width)
        height += 72 * note.get_window_extent().height / axes.figure.dpi + 1
    standin = "\n(a STAND-IN)" if any(run.summary["standin"] for run in runs_of(panel.groups)) else ""
    pad = height - 3 + rcParams["axes.titlepad"]
    set_name(axes.set_title("", size=title_size("axes.titlesize"), pad=pad), panel.problem + standin, width)


def _legend_labels(comparison: Comparison, with_notes: bool) -> dict[str, str]:
    """Each curve's entry, with what a reader must know of its runs."""
    letters = machine_letters(run.summary for run in runs_of(comparison.groups))
    labels = {}
    for curve, groups in by_curve(comparison.groups).items():
        summaries = [run.summary for run in runs_of(groups)]
        marks = sorted({summary["status"] for summary in summaries} & {"diverged", *UNFINISHED})
        marks += time_marks(summaries, letters) if "seconds" in (*comparison.x, *comparison.y) else []
        notes = [group.note for group in _notes(groups)] if with_notes else []
        labels[curve] = ", ".join([curve, *notes]) + (f" ({', '.join(marks)})" if marks else "")
    return labels


def _heading(comparison: Comparison, title: str | None, is_single: bool) -> str:
    runs = runs_of(comparison.groups)
    labels = {_data_label(run, comparison): run.summary["standin"] for run in runs if is_single}
    if title == "":
        return " and ".join(f"{label.rpartition(' (')[0]} (a STAND-IN)" for label in labels if labels[label])
    data = " and ".join(labels)
    return "\n".join(filter(None, [title, data, _context(comparison.groups)]))


def _data_label(run: RunRows, comparison: Comparison) -> str:
    """The data's name and size. A new name replaces the name alone, so a stand-in stays marked."""
    label, name = run.summary["data_label"], str(run.settings.get("dataset"))
    new = comparison.names.get(f"dataset={name}", comparison.names.get(name))
    return new + label.removeprefix(name) if new is not None and label.startswith(name) else label


def _context(groups: Sequence[Group]) -> str:
    """The rule, and what the bands stand for."""
    ruled = runs_of([group for group in groups if "rule" not in group.ignored])
    rules = dict.fromkeys(filter(None, (run.settings.get("rule") for run in ruled if follows_rule(run))))
    parts = ["rule=" + " and ".join(rules)] if rules else []
    seeds = [
        len(group.runs) for group in groups if len(group.runs) > 1 or group.runs[0].summary["sample_size"]
    ]
    if max(seeds, default=1) > 1:
        parts.append(f"median and range of {'' if min(seeds) == max(seeds) else 'up to '}{max(seeds)} seeds")
    return "; ".join(parts)
