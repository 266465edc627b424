"""`--where`: the runs whose config has given values."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

from cubic_newton.runs.keys import flatten
from cubic_newton.runs.run import Run
from cubic_newton.runs.sweep import settings_of


def where(runs: Sequence[Run], condition: str) -> list[Run]:
    """`condition` is KEY=VALUE, or KEY=VALUE,VALUE for any of them. A key that a run lacks is null there."""
    key, equals, typed = condition.partition("=")
    if not equals:
        raise ValueError(f"--where needs KEY=VALUE, as in dataset=a9a; got {condition!r}")
    facts = [_facts(run) for run in runs]
    if key not in (keys := {name for known in facts for name in known}):
        close = [name for name in sorted(keys) if name.endswith(f".{key.rpartition('.')[2]}")]
        close = close or get_close_matches(key, keys, 1)
        raise ValueError(
            f"--where: no run has the key {key!r}" + (f"; did you mean {close[0]}?" if close else "")
        )
    wanted = [typed, *typed.split(",")]  # A list, or a path, may hold commas of its own.
    chosen = [
        run
        for run, known in zip(runs, facts, strict=True)
        if any(_means(text, known.get(key)) for text in wanted)
    ]
    if not chosen:
        values = ", ".join(dict.fromkeys(str(known.get(key)) for known in facts))
        raise ValueError(f"--where: no run has {condition}; the values are {values}")
    return chosen


def _facts(run: Run) -> dict[str, Any]:
    return flatten(run.config) | settings_of(run) | run.origin | {"status": run.summary["status"]}


def _means(typed: str, value: Any) -> bool:
    if value is None:
        return typed.lower() in ("null", "none")
    if isinstance(value, bool):
        return typed.lower() == str(value).lower()
    if isinstance(value, int | float):
        try:
            return float(typed) == value
        except ValueError:
            return False
    return value in (typed, typed.replace(",", ", "))  # A stored list has spaces.
