"""Draw a figure as a grid of panels: a row for each y, and a column for each x or for each problem."""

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

from cubic_newton.plots.accuracy import AccuracyGoal
from cubic_newton.plots.comparison import Comparison
from cubic_newton.plots.curves import (
    COST_LABELS,
    MEASURE_LABELS,
    PERCENTAGES,
    Series,
    add_headroom,
    cost_series,
    draw_costs,
    draw_series,
    key_positions,
    mark_unreached,
    place_markers,
    scale_key_axis,
    trace_series,
)
from cubic_newton.plots.frame import RunRows
from cubic_newton.plots.groups import Group, by_curve, by_problem, follows_rule, runs_of
from cubic_newton.plots.layout import Layout, framed_figure, title_size
from cubic_newton.plots.text import as_typed, set_name
from cubic_newton.runs.reliability import machine_letters, time_caveat, time_marks
from cubic_newton.runs.store import UNFINISHED

# The default size of a panel, in inches. Two panels fill the width of a page's text.
PANEL_WIDTH, PANEL_HEIGHT = 3.0, 1.95
# The most problems in one row. Five panels, scaled to the width of a page's text, are still legible.
MAX_PANELS_ACROSS = 5


class Panel(NamedTuple):
    """What one panel shows: y against x, for the groups of one problem."""

    problem: str
    groups: list[Group]
    x: str
    y: str
    goal: AccuracyGoal | None
    """The accuracy to which the cost `y` is counted if x is a config key, and otherwise None."""


def panel_rows(comparison: Comparison) -> list[list[Panel]]:
    """Arrange the panels in rows. Problems that do not fit in one row continue in further rows."""
    problems = list(by_problem(comparison.groups).items())
    goals: Sequence[AccuracyGoal | None] = comparison.goals if comparison.x_key else [None]
    views = list(itertools.product(comparison.y, goals))
    if len(problems) == 1:
        return [[Panel(*problems[0], x, y, goal) for x in comparison.x] for y, goal in views]
    n_columns = math.ceil(len(problems) / math.ceil(len(problems) / MAX_PANELS_ACROSS))
    return [
        [Panel(*problem, x, y, goal) for problem in problems[start : start + n_columns]]
        for start in range(0, len(problems), n_columns)
        for (y, goal), x in itertools.product(views, comparison.x)
    ]


def panel_series(comparison: Comparison, panel: Panel) -> list[tuple[str, Series]]:
    """Return the series that a panel shows, each with the name of its curve."""
    curves = by_curve(panel.groups).items()
    if panel.goal:
        places = key_positions(comparison.groups)
        return [(name, cost_series(own, places, panel.goal, panel.y)) for name, own in curves]
    return [(name, series) for name, own in curves for series in trace_series(runs_of(own), panel.x, panel.y)]


def draw_grid(comparison: Comparison, title: str | None, layout: Layout) -> Figure:
    """Draw the whole figure. An empty title leaves out the heading, except for a mark on stand-in data."""
    rows, problems = panel_rows(comparison), by_problem(comparison.groups)
    one_problem, styles, n_columns = len(problems) == 1, comparison.styles, len(rows[0])
    labels = _legend_labels(comparison, one_problem)
    handles = [Line2D([], [], **styles[curve].line) for curve in labels]
    notes = 0 if one_problem else max(len(_groups_with_notes(groups)) for groups in problems.values())
    # Leave space for the axis labels. With several problems, each panel has its own label and a title.
    height = len(rows) * (PANEL_HEIGHT + (0 if one_problem else 0.55)) + 0.5 + 0.17 * notes
    default_size = max(0.7 + PANEL_WIDTH * n_columns, 5.2), max(height, 3.2)
    figure = framed_figure(
        default_size, layout.size, _heading(comparison, title, one_problem), handles, list(labels.values())
    )
    slots, titled = figure.add_gridspec(len(rows), n_columns), set()
    width, height = 0.9 * figure.get_size_inches() / (n_columns, len(rows))
    grid: dict[tuple[int, int], Axes] = {}
    for row, panels in enumerate(rows):
        for column, panel in enumerate(panels):
            shared = {"sharex": grid.get((0, column)), "sharey": grid.get((row, 0))} if one_problem else {}
            grid[row, column] = axes = figure.add_subplot(slots[row, column], **shared)
            _draw_panel(axes, comparison, panel)
            if not one_problem or row == len(rows) - 1:
                set_name(axes.xaxis.label, _axis_label(comparison, panel.x, runs_of(panel.groups)), width)
            if column == 0:
                label = _axis_label(comparison, panel.y, runs_of(comparison.groups), panel.goal)
                set_name(axes.yaxis.label, label, height)
            if not one_problem and panel.problem not in titled:
                titled.add(panel.problem)
                _title_panel(axes, comparison, panel, width - 0.4)
    # Shared axes get their limits only once all of them have their curves.
    for (row, column), axes in grid.items():
        _scale_panel(axes, comparison, rows[row][column], layout)
    for (row, column), axes in grid.items():
        _limit_panel(axes, comparison, rows[row][column], layout)
        if one_problem:
            axes.label_outer()
    figure.align_ylabels()
    return figure


def _draw_panel(axes: Axes, comparison: Comparison, panel: Panel) -> None:
    styles = comparison.styles
    for curve, series in panel_series(comparison, panel):
        drawn = len(axes.lines)
        if panel.goal:
            draw_costs(axes, series, styles[curve], key_positions(comparison.groups))
        else:
            draw_series(axes, series, styles[curve])
        for line in axes.lines[drawn:]:
            line.set_label(as_typed(curve))


def _scale_panel(axes: Axes, comparison: Comparison, panel: Panel, layout: Layout) -> None:
    """Choose the scales of the axes. Unless `layout` sets it, y is logarithmic if it spans a wide range."""
    if panel.goal:
        scale_key_axis(axes, key_positions(comparison.groups), layout.xscale, comparison.names)
    elif layout.xscale == "log":
        axes.set_xscale("log", nonpositive="mask")
    low, high = axes.dataLim.intervaly
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    if layout.yscale:
        axes.set_yscale(layout.yscale)
    elif panel.y in PERCENTAGES and low < 0.1:
        # The axis is linear near 0, since a misclassification rate can be exactly 0.
        axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
        axes.set_ylim(-0.02, 1.3 * max(high, 0.1))
        axes.yaxis.set_major_formatter(plain)
    elif high > 0 and (panel.y in ("gap", "suboptimality", "grad_norm") or 0 < 4 * low < high):
        axes.set_yscale("log")
        if 4 * low < high < 1000 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter(plain)
            axes.yaxis.set_minor_formatter(NullFormatter())


def _limit_panel(axes: Axes, comparison: Comparison, panel: Panel, layout: Layout) -> None:
    """Set the axis limits, and then add what depends on them: markers, and signs for infinite costs."""
    if panel.goal and any(np.isinf(series.high).any() for _, series in panel_series(comparison, panel)):
        add_headroom(axes)
    layout.limit(axes, "x", comparison.x.index(panel.x), len(comparison.x))
    layout.limit(axes, "y", comparison.y.index(panel.y), len(comparison.y))
    if not panel.goal:
        place_markers(axes)
        return
    places, styles = key_positions(comparison.groups), comparison.styles
    unreached = [
        (curve, series) for curve, series in panel_series(comparison, panel) if np.isinf(series.high).any()
    ]
    for curve, series in unreached:
        mark_unreached(axes, series, styles[curve], places)
    if any(np.isinf(series.median).any() for _, series in unreached):
        place: dict[str, Any] = {
            "xycoords": "axes fraction",
            "textcoords": "offset points",
            "ha": "right",
            "va": "top",
        }
        axes.annotate("top edge: not reached", (1, 1), (-4, -5), size="small", **place)


def _axis_label(
    comparison: Comparison, name: str, runs: Sequence[RunRows], goal: AccuracyGoal | None = None
) -> str:
    """Return the label for a column, with a warning if f* is uncertified or the times are unreliable."""
    label = comparison.names.get(name, (COST_LABELS | MEASURE_LABELS).get(name, str(name)))
    if name == "gap" and not all(run.has_gap for run in runs):
        origin = (
            "the lowest f found" if any(run.has_uncertified_optimum for run in runs) else "an uncertain f*"
        )
        label = comparison.names.get(name, "Training loss") + f"\ngap to {origin}"
    if name == "suboptimality" and any(run.has_uncertified_optimum for run in runs):
        label += "\n(f* is the lowest f found)"
    if goal:
        label += f" to\n{goal}"
    caveat = name == "seconds" and time_caveat(run.summary for run in runs)
    return label + (f"\n{caveat.upper()}" if caveat else "")


def _groups_with_notes(groups: Sequence[Group]) -> list[Group]:
    """Return the groups whose best setting is written in the figure.

    Against a config key none is written, since each point has a setting of its own.
    """
    return [group for group in groups if group.note and group.position is None]


def _title_panel(axes: Axes, comparison: Comparison, panel: Panel, width: float) -> None:
    """Write the problem's name, and under it each curve's best setting, in that curve's colour."""
    height = 3.0  # In points above the axes.
    place: dict[str, Any] = {
        "xycoords": "axes fraction",
        "textcoords": "offset points",
        "ha": "center",
        "va": "bottom",
    }
    for group in reversed(_groups_with_notes(panel.groups)):
        colour = comparison.styles[group.curve].colour
        note = axes.annotate("", (0.5, 1), (0, height), size="small", color=colour, **place)
        set_name(note, group.note, width)
        height += 72 * note.get_window_extent().height / axes.figure.dpi + 1
    standin = "\n(a STAND-IN)" if any(run.summary["standin"] for run in runs_of(panel.groups)) else ""
    pad = height - 3 + rcParams["axes.titlepad"]
    set_name(axes.set_title("", size=title_size("axes.titlesize"), pad=pad), panel.problem + standin, width)


def _legend_labels(comparison: Comparison, with_notes: bool) -> dict[str, str]:
    """Return each curve's legend entry, which marks diverged or unfinished runs and unreliable times."""
    letters = machine_letters(run.summary for run in runs_of(comparison.groups))
    labels = {}
    for curve, groups in by_curve(comparison.groups).items():
        summaries = [run.summary for run in runs_of(groups)]
        marks = sorted({summary["status"] for summary in summaries} & {"diverged", *UNFINISHED})
        marks += time_marks(summaries, letters) if "seconds" in (*comparison.x, *comparison.y) else []
        notes = [group.note for group in _groups_with_notes(groups)] if with_notes else []
        labels[curve] = ", ".join([curve, *notes]) + (f" ({', '.join(marks)})" if marks else "")
    return labels


def _heading(comparison: Comparison, title: str | None, one_problem: bool) -> str:
    """Return the lines above the figure: the title, the data set, and the rule and seeds."""
    runs = runs_of(comparison.groups)
    labels = {_data_label(run, comparison): run.summary["standin"] for run in runs if one_problem}
    if title == "":
        return " and ".join(f"{label.rpartition(' (')[0]} (a STAND-IN)" for label in labels if labels[label])
    data = " and ".join(labels)
    return "\n".join(filter(None, [title, data, _rule_and_seeds(comparison.groups)]))


def _data_label(run: RunRows, comparison: Comparison) -> str:
    """Return the data set's name and size. `rename` replaces only the name, so a stand-in stays marked."""
    label, name = run.summary["data_label"], str(run.settings.get("dataset"))
    new = comparison.names.get(f"dataset={name}", comparison.names.get(name))
    return new + label.removeprefix(name) if new is not None and label.startswith(name) else label


def _rule_and_seeds(groups: Sequence[Group]) -> str:
    """Return the heading's last line, which names the rule and says how many seeds a band covers."""
    with_rule = runs_of([group for group in groups if "rule" not in group.ignored])
    rules = dict.fromkeys(filter(None, (run.settings.get("rule") for run in with_rule if follows_rule(run))))
    parts = ["rule=" + " and ".join(rules)] if rules else []
    seeds = [
        len(group.runs) for group in groups if len(group.runs) > 1 or group.runs[0].summary["sample_size"]
    ]
    if max(seeds, default=1) > 1:
        parts.append(f"median and range of {'' if min(seeds) == max(seeds) else 'up to '}{max(seeds)} seeds")
    return "; ".join(parts)
