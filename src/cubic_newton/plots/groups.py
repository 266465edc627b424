"""Runs as a figure sees them: seeds together, and each group known by its problem, method and setting."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cubic_newton.runs.keys import ADDED_KEYS
from cubic_newton.runs.run import Run
from cubic_newton.runs.sweep import settings_of, varying_keys

PROBLEM_SECTIONS = ("dataset", "problem", "data", "bounds", "x0")
# Two versions of a method's code are never taken for two of its settings.
METHOD_KEYS = ("algorithm", "algorithm.name", "algorithm.target", "code")


def poses_a_problem(key: str) -> bool:
    return key.partition(".")[0] in PROBLEM_SECTIONS


@dataclass(frozen=True)
class Choice:
    """Why a group is its method's best on its problem."""

    setting: dict[str, Any]
    """Its values of the keys that were tuned."""
    tried: int
    is_by_cost: bool
    """Otherwise no setting reached the goal, and the lowest final value won."""
    edges: dict[str, str]
    """For each number at an end of its grid, "smallest" or "largest"."""


@dataclass(frozen=True, eq=False)
class Group:
    """Runs that differ only in their seed."""

    runs: list[Run]
    values: dict[str, Any]
    """Of the keys that tell the groups apart, where this one has them."""
    problem: str
    """The name of its panel."""
    curve: str
    """Its name in the legend, which is the same in every panel."""
    label: str
    """Its name in a table, which no other group has."""
    choice: Choice | None = None

    @property
    def note(self) -> str:
        """The chosen setting, in short."""
        if self.choice is None:
            return ""
        return ", ".join(
            f"{key.removeprefix('algorithm.')}={value}"
            + (" (edge of grid)" if key in self.choice.edges else "")
            for key, value in self.choice.setting.items()
        )

    @property
    def method(self) -> str:
        return name_of(self, lambda key: key in METHOD_KEYS, otherwise="algorithm")

    @property
    def setting(self) -> dict[str, Any]:
        """What was tuned, or might have been."""
        return {k: value for k, value in self.values.items() if not (poses_a_problem(k) or k in METHOD_KEYS)}


def as_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def name_of(group: Group, is_wanted: Callable[[str], bool], otherwise: str) -> str:
    wanted = {key: value for key, value in group.values.items() if is_wanted(key)}
    return as_text(wanted or {otherwise: settings_of(group.runs[0])[otherwise]})


def group_runs(runs: Sequence[Run]) -> list[Group]:
    """Copies of one run count once."""
    runs = _distinct(runs)
    keys = [key for key in varying_keys(runs) if key != "seed"]
    groups: dict[str, Group] = {}
    for run in runs:
        known = settings_of(run) | run.origin
        values = {key: known[key] for key in keys if _is_worth_naming(key, known)}
        groups.setdefault(as_text(values), Group([], values, "", "", "")).runs.append(run)
    return [
        replace(
            group,
            problem=name_of(group, poses_a_problem, otherwise="dataset"),
            curve=name_of(group, lambda key: not poses_a_problem(key), otherwise="algorithm"),
            label=label or ("default" if keys else name_of(group, bool, otherwise="algorithm")),
        )
        for label, group in groups.items()
    ]


def by_problem(groups: Sequence[Group]) -> dict[str, list[Group]]:
    problems: dict[str, list[Group]] = {}
    for group in groups:
        problems.setdefault(group.problem, []).append(group)
    return problems


def renamed(groups: Sequence[Group], names: Mapping[str, str]) -> list[Group]:
    """Each old name is a curve's or a panel's whole name, one `key=value` of it, or just that value."""
    if not names:
        return list(groups)
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    old_name, used = re.compile(rf"(?:^|(?<=, ))(?:[\w.]+=)??({longest_first})(?=$|, )"), set()

    def rename(text: str) -> str:
        used.update(old_name.findall(text))
        return old_name.sub(lambda match: names[match[1]], text)

    result = [
        replace(group, problem=rename(group.problem), curve=rename(group.curve), label=rename(group.label))
        for group in groups
    ]
    if unused := set(names) - used:
        known = "; ".join(dict.fromkeys(group.curve for group in groups))
        raise ValueError(f"--rename: no curve or panel is called {unused.pop()!r}; the curves are {known}")
    for field in ("problem", "curve", "label"):
        if len({getattr(group, field) for group in result}) < len(
            {getattr(group, field) for group in groups}
        ):
            raise ValueError("--rename would give two curves or panels one name")
    return result


def _is_worth_naming(key: str, known: dict[str, Any]) -> bool:
    return key in known and not (key in ADDED_KEYS and known[key] == ADDED_KEYS[key])


def _distinct(runs: Sequence[Run]) -> list[Run]:
    longest: dict[str, Run] = {}
    for run in runs:
        known = longest.setdefault(run.summary["fingerprint"], run)
        if len(run.trace) > len(known.trace):
            longest[run.summary["fingerprint"]] = run
    return list(longest.values())
