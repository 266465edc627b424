"""The races as tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bench.logistic import ONE_THREAD, TARGET, Entry
from bench.peers import OURS
from cubic_newton.plots.accuracy import readable_number
from cubic_newton.plots.tables import as_markdown

Races = Mapping[str, Sequence[Entry]]


def markdown(rows: Iterable[Mapping[str, Any]]) -> str:
    return as_markdown(
        pd.DataFrame(list(rows)).map(lambda cell: readable_number(cell) if isinstance(cell, float) else cell)
    )


def race_table(races: Races) -> str:
    """Each set's best peer, and its time over ours. Milliseconds are medians, with their quartiles."""
    rows, leads = [], []
    for name, entries in races.items():
        ours, one_thread, *peers = entries
        row = {"data set": name, OURS.name: _cell(ours), ONE_THREAD: _cell(one_thread)}
        if not (finished := [peer for peer in peers if peer.times]):
            rows.append(row | {"best peer": "none reached the gap", "its time": "", "ratio": ""})
            continue
        best = min(finished, key=lambda peer: np.median(peer.times))
        # After a slow spell, a peer that was given up may yet be the quickest: claim only what is known.
        theirs = min(np.median(best.times), *(peer.given_up_at for peer in peers))
        leads.append(theirs / np.median(ours.times))
        ratio = ("over " if theirs < np.median(best.times) else "") + f"{leads[-1]:.1f}"
        rows.append(row | {"best peer": best.solver, "its time": _cell(best), "ratio": ratio})
    mean = f"\nGeometric mean of the ratios: {np.exp(np.mean(np.log(leads))):.1f}.\n" if leads else ""
    return markdown(rows) + mean


def every_solver(races: Races) -> str:
    return markdown([{"ms": name} | {e.solver: _cell(e) for e in entries} for name, entries in races.items()])


def _cell(entry: Entry) -> str:
    if not entry.times:
        return entry.note
    low, middle, high = (
        readable_number(1e3 * value) for value in np.quantile(entry.times, (0.25, 0.5, 0.75))
    )
    return f"{middle} ({low}–{high})" + (f", gap {entry.gap:.0e}" if entry.gap > TARGET else "")
