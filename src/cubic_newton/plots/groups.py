"""Runs as a figure sees them: seeds together, and each group known by its problem, method and setting."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cubic_newton.plots.frame import RunRows
from cubic_newton.plots.ignored import ignored_keys, without_repeats
from cubic_newton.runs.keys import ADDED_KEYS
from cubic_newton.runs.sweep import count_distinct, varying_keys, warn_of_origins

PROBLEM_SECTIONS = ("dataset", "problem", "data", "bounds", "x0")
# Two versions of a method's code are never taken for two of its settings.
METHOD_KEYS = ("algorithm", "algorithm.name", "algorithm.target", "code")
WITHOUT_RULE = ("lbfgs", "newton_cg", "arc", "fast", "newton", "svrg", "saga", "sdca")


def poses_a_problem(key: str) -> bool:
    return key.partition(".")[0] in PROBLEM_SECTIONS


def follows_rule(run: RunRows) -> bool:
    """Whether `rule` bears on the run's method. For Nesterov's AG it only chooses a tuned L."""
    if run.target == "nesterov_ag":
        return run.settings.get("rule") == "tuned"
    return run.target not in WITHOUT_RULE


def is_restarted_ag(run: RunRows) -> bool:
    return run.target == "nesterov_ag" and run.settings.get("algorithm.variant") == "restarted"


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
    """Runs that differ only in their seed, or in keys that their method ignored."""

    runs: list[RunRows]
    values: dict[str, Any]
    """Of the keys that tell the groups apart, where this one has them."""
    ignored: set[str]
    problem: str
    """The name of its panel."""
    method: str
    curve: str
    """Its name in the legend, which is the same in every panel."""
    label: str
    """Its name in a table, which no other group has."""
    position: Any = None
    """Its value of the key on the x axis, if a key is there and bears on it."""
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
    def setting(self) -> dict[str, Any]:
        """What was tuned, or might have been."""
        return {k: value for k, value in self.values.items() if not (poses_a_problem(k) or k in METHOD_KEYS)}


def as_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def group_runs(runs: Sequence[RunRows], x_key: str | None = None) -> list[Group]:
    """The groups, in the order of the runs. `x_key` is on the x axis, so it names no curve or panel."""
    keys = [key for key in varying_keys([run.settings for run in runs]) if key != "seed"]
    warn_of_origins(keys)
    ignored = ignored_keys(runs, keys, list(filter(poses_a_problem, keys)))
    named = _named_values(runs, keys, ignored)
    members: dict[str, list[RunRows]] = {}
    for run in runs:
        members.setdefault(as_text(named[run]), []).append(run)

    def name(run: RunRows, is_wanted: Callable[[str], bool], otherwise: str) -> str:
        wanted = {key: value for key, value in named[run].items() if is_wanted(key) and key != x_key}
        return as_text(wanted or {otherwise: run.settings.get(otherwise)})

    groups = []
    for label, seeds in members.items():
        run = seeds[0]
        is_placed = x_key and x_key not in ignored[run] and (x_key in named[run] or _may_use(run, x_key))
        groups.append(
            Group(
                without_repeats(seeds),
                named[run],
                ignored[run],
                problem=name(run, poses_a_problem, "dataset"),
                method=name(run, lambda key: key in METHOD_KEYS, "algorithm"),
                curve=name(run, lambda key: not poses_a_problem(key), "algorithm"),
                label=label or ("default" if len(members) > 1 else name(run, bool, "algorithm")),
                position=run.settings[x_key] if x_key and is_placed else None,
            )
        )
    return groups


def _may_use(run: RunRows, key: str) -> bool:
    """Whether the key may bear on a run, for a method that was run at only one value of it."""
    if key == "rule":
        return follows_rule(run)
    if key.startswith(("hessian.", "subproblem.")):
        return run.summary["sample_size"] is not None
    return run.settings[key] is not None


def _named_values(
    runs: Sequence[RunRows], keys: Sequence[str], ignored: Mapping[RunRows, set[str]]
) -> dict[RunRows, dict[str, Any]]:
    """For each run, the keys that its label names, with their values."""
    named: dict[RunRows, dict[str, Any]] = {run: {} for run in runs}
    for key in keys:
        heeding = [run for run in runs if key not in ignored[run]]
        for run in _runs_that_name(key, heeding):
            if key not in ADDED_KEYS or run.settings[key] != ADDED_KEYS[key]:
                named[run][key] = run.settings[key]
    for run in filter(is_restarted_ag, runs):
        if "algorithm" in keys or not named[run]:  # Its name alone would pass for the plain method.
            named[run] = (
                {"algorithm": run.settings["algorithm"]} | named[run] | {"algorithm.variant": "restarted"}
            )
    return named


def _runs_that_name(key: str, runs: Sequence[RunRows]) -> Sequence[RunRows]:
    """A key is left out where it merely follows from the method and its rule, or from the data set."""
    if key in ("algorithm", "dataset", "problem", "code", "data"):
        return runs
    section = key.partition(".")[0]
    owner = section if section in ("dataset", "problem") else "algorithm"
    causes = [owner] if key == "rule" or key in METHOD_KEYS or poses_a_problem(key) else [owner, "rule"]
    by_owner: dict[Any, list[dict[str, Any]]] = {}
    for run in runs:
        by_owner.setdefault(run.settings.get(owner), []).append(run.settings)
    swept = {
        name
        for name, own in by_owner.items()
        if count_distinct(own, *causes, key) > count_distinct(own, *causes)
    }
    using = {run for run in runs if _may_use(run, key)}
    if not swept and (key == "rule" or poses_a_problem(key)):  # These are never taken for granted.
        differs = key != "rule" or count_distinct((run.settings for run in using), key) > 1
        return [run for run in runs if differs and run in using]
    is_shared = swept and section != "algorithm"  # Two methods' options may have one name and no more.
    return [run for run in runs if run.settings.get(owner) in swept or (is_shared and run in using)]


def by_problem(groups: Sequence[Group]) -> dict[str, list[Group]]:
    problems: dict[str, list[Group]] = {}
    for group in groups:
        problems.setdefault(group.problem, []).append(group)
    return problems


def by_curve(groups: Sequence[Group]) -> dict[str, list[Group]]:
    curves: dict[str, list[Group]] = {}
    for group in groups:
        curves.setdefault(group.curve, []).append(group)
    return curves


def runs_of(groups: Sequence[Group]) -> list[RunRows]:
    return [run for group in groups for run in group.runs]
