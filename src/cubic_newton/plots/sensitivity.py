"""The cost to reach an accuracy, against a swept config key."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cubic_newton.plots.accuracy import Goal
from cubic_newton.plots.curves import BAND_OPACITY, Series
from cubic_newton.plots.groups import Group
from cubic_newton.plots.style import Style
from cubic_newton.plots.text import set_name

# More values than this are too many to label one by one under a panel.
MAX_TICKS = 6
# Numbers that span this factor or more were most likely swept on a geometric grid.
MIN_LOG_SPAN = 10
# This share of a panel's height holds a line of small text.
HEADROOM = 0.2


def positions(groups: Sequence[Group]) -> dict[Any, float]:
    """The place of each of the key's values on the axis: a number's own, or 0, 1, … for words."""
    values = list(dict.fromkeys(group.position for group in groups if group.position is not None))
    if all(type(value) in (int, float) for value in values):
        return {value: float(value) for value in sorted(values)}
    return {value: float(place) for place, value in enumerate(values)}


def cost_series(groups: Sequence[Group], places: dict[Any, float], goal: Goal, cost: str) -> Series:
    """One curve's costs, infinite where the goal is not reached. x is NaN where the key is unused."""
    rows = []
    for group in groups:
        costs = goal.costs(group.runs, cost)
        rows.append((places.get(group.position, np.nan), np.median(costs), min(costs), max(costs)))
    table = np.array(rows, float)
    return Series(*table[np.argsort(table[:, 0])].T)


def draw_costs(axes: Axes, series: Series, style: Style, places: dict[Any, float]) -> None:
    """Draw medians with bars for their ranges. A method that does not use the key is a level line."""
    is_level = np.isnan(series.x)
    x, median, low, high = (np.where(np.isinf(part), np.nan, part)[~is_level] for part in series)
    if len(x):
        is_numeric = all(value == place for value, place in places.items())
        axes.plot(x, median, **(style if is_numeric else replace(style, dashes="none")).line)
        axes.vlines(x, low, high, color=style.colour, alpha=0.5)
        axes.update_datalim(np.column_stack([x, low])[~np.isnan(low)])
    across = list(places.values())
    for _, level, least, largest in np.column_stack(series)[is_level & np.isfinite(series.median)]:
        axes.plot(across, [level] * len(across), **style.line)
        if least < largest < np.inf:
            axes.fill_between(across, least, largest, color=style.colour, alpha=BAND_OPACITY, linewidth=0)


def add_headroom(axes: Axes) -> None:
    """Raise the top edge, which stands for infinity, clear of the finite costs."""
    scale = axes.yaxis.get_transform()
    bottom, top = scale.transform(np.array(axes.get_ylim()))
    axes.set_ylim(*scale.inverted().transform(np.array([bottom, top + HEADROOM * (top - bottom)])))


def mark_unreached(axes: Axes, series: Series, style: Style, places: dict[Any, float]) -> None:
    """Show infinite costs at the top edge: a median by its marker, and a range by a bar up to it."""
    top = axes.get_ylim()[1]
    axes.set_ylim(axes.get_ylim())
    for x, median, low, high in zip(*series, strict=True):
        xs = list(places.values()) if np.isnan(x) else [x]
        if np.isinf(high) and low < top:
            axes.vlines(xs, low, top, color=style.colour, alpha=0.5)
        if np.isinf(median):
            line: dict[str, Any] = style.line | {
                "linestyle": "none",
                "clip_on": False,
                "transform": axes.get_xaxis_transform(),
            }
            xs = [x for x in xs if min(axes.get_xlim()) <= x <= max(axes.get_xlim())]
            axes.plot(xs, [1] * len(xs), **line)


def scale_key(axes: Axes, places: dict[Any, float], xscale: str | None, names: dict[str, str]) -> None:
    """Scale the x axis, and put its ticks at the values that were run."""
    ticks = list(places.values())
    is_numeric = all(type(value) in (int, float) for value in places)
    if is_numeric and ticks:
        axes.set_xscale(xscale or ("log" if 0 < MIN_LOG_SPAN * ticks[0] <= ticks[-1] else "linear"))
        axes.update_datalim([(tick, 1) for tick in ticks], updatey=False)
        axes.autoscale(axis="x")
    elif ticks:
        axes.set_xlim(-0.5, len(ticks) - 0.5)
    if len(ticks) <= MAX_TICKS or not is_numeric:
        axes.set_xticks([], minor=True)
        axes.set_xticks(ticks)
        labels = [f"{value:g}" if is_numeric else names.get(str(value), str(value)) for value in places]
        texts = axes.set_xticklabels([""] * len(ticks))
        for text, label in zip(texts, labels, strict=True):
            set_name(text, label)
        axes.set_xticklabels([text.get_text() for text in texts])
