"""The race's entries as tables and as a plot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from bench.logistic import ONE_THREAD, PLAIN_PASS, TARGET, Entry
from bench.peers import OURS, PEERS
from cubic_newton.plots.style import FONT_SIZE, Style, add_legend, tidy

Races = Mapping[str, Sequence[Entry]]


def markdown(rows: Sequence[Mapping[str, Any]]) -> str:
    def line(cells: Any) -> str:
        return (
            "| "
            + " | ".join(_number(cell) if isinstance(cell, float) else str(cell) for cell in cells)
            + " |\n"
        )

    return line(rows[0]) + line(["---"] * len(rows[0])) + "".join(line(row.values()) for row in rows)


def _number(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def medians(entries: Sequence[Entry]) -> dict[str, float]:
    return {entry.solver: float(np.median(entry.times)) for entry in entries if entry.times}


def best_peer_seconds(entries: Sequence[Entry]) -> float:
    times = medians(entries)
    return min(times[peer.name] for peer in PEERS if peer.name in times)


def race_table(races: Races) -> str:
    """Milliseconds as median (first quartile–third quartile)."""
    rows: dict[str, dict[str, Any]] = {}
    names = [OURS.name, ONE_THREAD, *(peer.name for peer in PEERS), PLAIN_PASS]
    for name in [*names, "fast, in plain passes", "best peer ÷ fast"]:
        rows[name] = {"ms": name} | dict.fromkeys(races, "")
    leads = []
    for dataset, entries in races.items():
        times = medians(entries)
        for entry in entries:
            rows[entry.solver][dataset] = _cell(entry)
        leads.append(best_peer_seconds(entries) / times[OURS.name])
        rows["fast, in plain passes"][dataset] = f"{times[OURS.name] / times[PLAIN_PASS]:.0f}"
        rows["best peer ÷ fast"][dataset] = f"**{leads[-1]:.1f}**"
    mean = np.exp(np.mean(np.log(leads)))
    return markdown(list(rows.values())) + f"\nGeometric mean of the last row: **{mean:.1f}**.\n"


def _cell(entry: Entry) -> str:
    if not entry.times:
        return entry.note
    low, middle, high = (_number(1e3 * value) for value in np.quantile(entry.times, (0.25, 0.5, 0.75)))
    return f"{middle} ({low}–{high})" + (f", gap {entry.gap:.0e}" if entry.gap > TARGET else "")


def draw_races(races: Races, intercept: bool) -> Figure:
    figure = Figure((max(7.0, 2.3 * len(races)), 3.5), layout="constrained")
    styles = {solver.name: Style(index) for index, solver in enumerate((OURS, *PEERS))}
    handles = {}
    panels = figure.subplots(1, len(races), sharey=True, squeeze=False)[0]
    for axes, (dataset, entries) in zip(panels, races.items(), strict=True):
        for entry in entries:
            if entry.curve:
                seconds, gaps = np.array(sorted(entry.curve, key=lambda point: -point[1])).T
                (handles[entry.solver],) = axes.loglog(
                    seconds, np.maximum(gaps, 1e-15), **styles[entry.solver].line
                )
        axes.axhline(TARGET, color="black", linewidth=0.6)
        axes.set_title(dataset, size=FONT_SIZE)
        axes.set_xlabel("Seconds")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        tidy(axes)
    panels[0].set_ylabel("(f − f*)/f*")
    title = "Each point is one whole solve at one tolerance" + (", with an intercept" if intercept else "")
    figure.suptitle(title, size=FONT_SIZE + 1)
    add_legend(figure, list(handles.values()), list(handles), 4)
    return figure
