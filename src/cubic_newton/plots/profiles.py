"""Performance profiles (Dolan and Moré, 2002): on how many problems is a method within τ of the best?"""

import math
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from cubic_newton.plots.accuracy import Goal
from cubic_newton.plots.groups import Group
from cubic_newton.plots.style import (
    CHARACTERS_PER_INCH,
    FONT_SIZE,
    LINE_HEIGHT,
    Style,
    add_legend,
    legend_columns,
    tidy,
)

COST_NAMES = {"iteration": "iterations"}


def problem_costs(groups: Sequence[Group], goal: Goal, cost: str) -> pd.DataFrame:
    """A row for each problem and a column for each curve: the median over seeds, infinite if not reached."""
    problems, curves = (
        list(dict.fromkeys(getattr(g, name) for g in groups)) for name in ("problem", "curve")
    )
    table = pd.DataFrame(np.nan, problems, curves)
    for group in groups:
        table.loc[group.problem, group.curve] = goal.median_cost(group.runs, cost)
    return table


def ratios_to_best(costs: pd.DataFrame) -> pd.DataFrame:
    """A method that was not run on a problem, or fell short, has not solved it."""
    costs = costs.fillna(math.inf)
    best = costs.min(axis=1)
    return costs.div(best, axis=0).mask(costs.eq(best, axis=0) & (costs < math.inf), 1.0).fillna(math.inf)


def draw_profiles(title: str, costs: Mapping[str, pd.DataFrame], caveat: str | None = None) -> Figure:
    """A panel for each cost, from tables as `problem_costs` gives them."""
    labels = list(next(iter(costs.values())).columns)
    width = 1.0 + 3.4 * len(costs)
    columns = legend_columns(labels, width)
    figure = Figure((width, 3.3 + LINE_HEIGHT * math.ceil(len(labels) / columns)), layout="constrained")
    panels = figure.subplots(1, len(costs), sharey=True, squeeze=False)[0]
    for axes, (cost, table) in zip(panels, costs.items(), strict=True):
        ratios = ratios_to_best(table)
        last = 1.3 * max(
            2.0, ratios.where(ratios < math.inf).max(axis=None) if (ratios < math.inf).any(axis=None) else 2.0
        )
        marks = np.geomspace(1, last, 5 * len(labels) + 1)
        for index, label in enumerate(labels):
            own, sorted_ratios = marks[index :: len(labels)], np.sort(ratios[label])
            taus = np.unique([1.0, last, *own, *sorted_ratios[sorted_ratios < math.inf]])
            shares = np.searchsorted(sorted_ratios, taus, "right") / len(table)
            axes.step(
                taus, shares, where="post", markevery=np.searchsorted(taus, own).tolist(), **Style(index).line
            )
        axes.set(xscale="log", xlim=(1, last), ylim=(-0.02, 1.02))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("{x:g}" if last < 10 else NullFormatter())
        warning = f"\n{caveat.upper()}" if caveat and cost == "seconds" else ""
        axes.set_xlabel(f"τ: {COST_NAMES.get(cost, cost)} ÷ the best method's{warning}", parse_math=False)
        tidy(axes)
    panels[0].set_ylabel(f"Share of the {len(table)} problems solved within τ")
    figure.suptitle(
        textwrap.fill(title, int(CHARACTERS_PER_INCH * width)), size=FONT_SIZE + 1, parse_math=False
    )
    add_legend(figure, list(panels[0].lines), labels, columns)
    return figure
