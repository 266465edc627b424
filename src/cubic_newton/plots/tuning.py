"""`--best`: each method's best setting on each problem."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cubic_newton.plots.accuracy import Goal
from cubic_newton.plots.groups import Choice, Group, as_text
from cubic_newton.plots.ignored import same_iterates


def keep_best(groups: Sequence[Group], goal: Goal, cost: str) -> list[Group]:
    """Each with its `choice`, and its curve named after the method alone."""
    rivals: dict[tuple[object, ...], list[Group]] = {}
    for group in groups:
        rivals.setdefault((group.problem, group.method, group.position), []).append(group)
    return [_choose(settings, goal, cost) for settings in rivals.values()]


def settings_table(groups: Sequence[Group]) -> pd.DataFrame:
    rows = []
    for group in groups:
        if (choice := group.choice) is None:
            continue
        remarks = [f"{key} is at the edge of its grid (the {end} tried)" for key, end in choice.edges.items()]
        remarks += [] if choice.is_by_cost else ["not reached, so chosen by the final value"]
        setting = as_text(choice.setting) or ("any" if choice.tried > 1 else "the only one")
        method = group.curve if group.position is None else f"{group.curve} at {group.position}"
        rows.append([group.problem, method, setting, choice.tried, "; ".join(remarks)])
    return pd.DataFrame(rows, columns=["problem", "method", "setting", "settings tried", "remarks"])


def _choose(settings: Sequence[Group], goal: Goal, cost: str) -> Group:
    def score(group: Group) -> tuple[float, float]:
        finals = [run.trace[goal.measure].to_numpy(float)[-1] for run in group.runs]
        return goal.median_cost(group.runs, cost), float(np.median(np.nan_to_num(finals, nan=math.inf)))

    best = min(settings, key=score)
    tuned = {key: value for key, value in best.setting.items() if _matters(key, best, settings)}
    edges = {key: end for key in tuned if (end := _end_of_grid(key, best, settings))}
    return replace(
        best, curve=best.method, choice=Choice(tuned, len(settings), score(best)[0] < math.inf, edges)
    )


def _matters(key: str, best: Group, settings: Sequence[Group]) -> bool:
    """Whether another value of the key gave other iterates."""
    others = [group for group in settings if group.setting.get(key) != best.setting[key]]
    neighbours = [group for group in others if group.setting | {key: best.setting[key]} == best.setting]
    return any(not _same_iterates(group, best) for group in neighbours or others)


def _same_iterates(one: Group, other: Group) -> bool:
    first, second = (min(group.runs, key=lambda run: run.settings.get("seed", 0)) for group in (one, other))
    return same_iterates(first, second)


def _end_of_grid(key: str, best: Group, settings: Sequence[Group]) -> str | None:
    values = [group.setting.get(key) for group in settings]
    numbers = {value for value in values if isinstance(value, int | float) and not isinstance(value, bool)}
    if len(numbers) < 2:
        return None
    return {min(numbers): "smallest", max(numbers): "largest"}.get(best.setting[key])
