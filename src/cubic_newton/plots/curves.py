"""One pair of axes: a curve for each method, as the median and the range over its seeds."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cubic_newton.arrays import Vector
from cubic_newton.plots.style import Style, tidy
from cubic_newton.runs.run import Run
from cubic_newton.runs.store import UNFINISHED
from cubic_newton.runs.timing import time_caveat

COSTS = {
    "iteration": "Iterations",
    "seconds": "Run time (s)",
    "passes": "Passes over the data",
    "work": "Work (in gradients)",
    "rounds": "Rounds among the workers",
    "values": "Objective values",
    "gradients": "Gradients",
    "hessian_products": "Hessian products",
}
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
PERCENTAGES = ("train_error", "test_error")
ROUNDING_FLOOR = 1e-15
MARKER_SPACING = 0.2


@dataclass(frozen=True)
class Curve:
    label: str
    runs: Sequence[Run]
    """One run for each seed."""
    style: Style
    note: str = ""
    """What holds for this curve in this panel alone, such as its best setting."""


def over_seeds(
    xs: Sequence[Vector], ys: Sequence[Vector], is_cut_short: Sequence[bool] = ()
) -> tuple[Vector, Vector, Vector, Vector]:
    """A common grid, with the median, least and largest value of the curves on it.

    A run that came to its end keeps its last value, and one that was cut short counts only as far as it
    got. The median stops where the median of the whole runs does.
    """
    grid, ends = np.unique(np.concatenate(xs)), np.array([x[-1] for x in xs])
    is_cut = np.array(is_cut_short or [False] * len(xs))
    latest = [y[np.maximum(np.searchsorted(x, grid, "right") - 1, 0)] for x, y in zip(xs, ys, strict=True)]
    values = np.ma.array(latest, mask=is_cut[:, None] & (grid > ends[:, None]))
    median_end = np.median(ends if is_cut.all() else ends[~is_cut])
    median = np.where(grid <= median_end, np.ma.median(values, axis=0).filled(np.nan), np.nan)
    return grid, median, values.min(axis=0).filled(np.nan), values.max(axis=0).filled(np.nan)


def draw_curves(axes: Axes, curves: Sequence[Curve], cost: str, measure: str, xscale: str | None) -> None:
    for place, curve in enumerate(curves):
        _draw_curve(axes, curve, cost, measure, (place + 0.5) / len(curves))
    tidy(axes)
    if xscale == "log":
        axes.set_xscale("log", nonpositive="mask")


def label_measure(axes: Axes, measure: str, runs: Sequence[Run]) -> None:
    is_unsure = measure == "gap" and not all(run.has_gap for run in runs)
    label = "Training loss\ngap to an uncertified f*" if is_unsure else MEASURES.get(measure, measure)
    axes.set_ylabel(label, parse_math=False)


def label_cost(axes: Axes, cost: str, runs: Sequence[Run]) -> None:
    caveat = cost == "seconds" and time_caveat(run.summary for run in runs)
    warning = f"\n{textwrap.fill(caveat.upper(), 30)}" if caveat else ""
    axes.set_xlabel(COSTS.get(cost, cost) + warning, parse_math=False)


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
    x, median, low, high = over_seeds(xs, ys, [run.summary["status"] in UNFINISHED for run in curve.runs])
    if len(curve.runs) > 1:
        axes.fill_between(x, low, high, color=curve.style.colour, alpha=0.18, linewidth=0)
    # Each curve has its markers at other places, so curves that coincide all stay visible.
    drawn = np.count_nonzero(~np.isnan(median))
    marks = ((np.arange(0, 1, MARKER_SPACING) + MARKER_SPACING * phase) * drawn).astype(int)
    axes.plot(x, median, markevery=marks.tolist(), **curve.style.line)


def scale_measure(axes: Axes, measure: str, yscale: str | None) -> None:
    """As asked, or else by the values drawn."""
    if yscale:
        axes.set_yscale(yscale)
        return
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
