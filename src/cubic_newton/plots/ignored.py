"""The swept keys that a method ignored. The traces show it, so it is found for a user's own method too."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cubic_newton.plots.frame import RunRows
from cubic_newton.runs.store import UNFINISHED

# Every method is given these. Others, such as `threads` or a method's own options, may change the time alone.
SHARED_SECTIONS = ("rule", "hessian", "subproblem", "constants")
PROGRESS, COUNTS = ("objective", "gap", "grad_norm"), ("passes", "gradients", "hessian_products")
# Two such runs may differ in length although they do the same.
STOPPED_BY_CLOCK = ("max_seconds", *UNFINISHED)


def same_iterates(one: RunRows, other: RunRows) -> bool:
    """Whether the runs took the same steps at the same counted cost, as far as both go."""
    statuses = {one.summary["status"], other.summary["status"]}
    if len(statuses) > 1 and statuses.isdisjoint(STOPPED_BY_CLOCK):
        return False
    shared, here, there = np.intersect1d(
        one.column("iteration"), other.column("iteration"), return_indices=True
    )
    names = [name for name in (*PROGRESS, *COUNTS) if one.has(name) and other.has(name)]
    if not shared.any() or set(names).isdisjoint(PROGRESS):
        return False
    return all(np.array_equal(one.column(n)[here], other.column(n)[there], equal_nan=True) for n in names)


def ignored_keys(
    runs: Sequence[RunRows], keys: Sequence[str], problem_keys: Sequence[str]
) -> dict[RunRows, set[str]]:
    """For each run, those of the varying `keys` that changed nothing, on any problem and for any seed."""
    ignored: dict[RunRows, set[str]] = {run: set() for run in runs}
    shared = [key for key in keys if key.partition(".")[0] in SHARED_SECTIONS]
    # The keys are first tried together, since two folders may differ in several at once.
    for tried in [shared, *([key] for key in shared)]:
        others = [key for key in keys if key not in (*tried, "seed", *problem_keys)]
        alike: dict[tuple[Any, ...], list[RunRows]] = {}
        for run in runs:
            rest = tuple(None if key in ignored[run] else run.settings[key] for key in others)
            alike.setdefault(rest, []).append(run)
        for members in alike.values():
            if _changes_nothing(tried, members, ["seed", *problem_keys]):
                varied = {key for key in tried if len({run.settings[key] for run in members}) > 1}
                for run in members:
                    ignored[run] |= varied
    return ignored


def _changes_nothing(keys: Sequence[str], runs: Sequence[RunRows], paired_by: Sequence[str]) -> bool:
    """Whether every setting of the keys was compared with another, and none made a difference."""
    first: dict[tuple[Any, ...], RunRows] = {}
    compared = set()
    for run in runs:
        other = first.setdefault(_values(run.settings, paired_by), run)
        if len(pair := {_values(run.settings, keys), _values(other.settings, keys)}) > 1:
            if not same_iterates(run, other):
                return False
            compared |= pair
    return compared == {_values(run.settings, keys) for run in runs}


def _values(settings: Mapping[str, Any], keys: Sequence[str]) -> tuple[Any, ...]:
    return tuple(settings.get(key) for key in keys)


def without_repeats(runs: Sequence[RunRows]) -> list[RunRows]:
    """One run for each seed, or one in all if the seed changed nothing. The runs are those of one curve."""
    if all(same_iterates(run, runs[0]) for run in runs[1:]):
        return [_typical(runs)]
    by_seed: dict[Any, list[RunRows]] = {}
    for run in runs:
        by_seed.setdefault(run.settings.get("seed", run), []).append(run)
    kept = []
    for repeats in by_seed.values():
        kept += [_typical(repeats)] if all(same_iterates(run, repeats[0]) for run in repeats[1:]) else repeats
    return kept


def _typical(repeats: Sequence[RunRows]) -> RunRows:
    """Of the longest runs, undisturbed if possible, the one that took the median time."""

    def merit(run: RunRows) -> tuple[int, bool]:
        return len(run.trace), not run.summary["shared_machine"]

    best = [run for run in repeats if merit(run) == max(map(merit, repeats))]
    best.sort(key=lambda run: run.column("seconds")[-1] if run.has("seconds") else 0)
    return best[len(best) // 2]
