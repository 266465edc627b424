"""The runs behind the report: each data set, under each rule, with several seeds."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

from cubic_newton.data import UnreachableError, identify
from cubic_newton.experiment.commands.compose import run_config, seed_series
from cubic_newton.experiment.job.config import RunConfig
from cubic_newton.experiment.job.memo import Memo
from cubic_newton.experiment.sweeps.batch import ensure_runs
from cubic_newton.plots.accuracy import ACCURACIES
from cubic_newton.report import harder, rates
from cubic_newton.report import variants as v
from cubic_newton.report.claims import RULES, claims_for
from cubic_newton.report.hessian_error import measure_hessian_errors
from cubic_newton.report.variants import Column, Variant
from cubic_newton.runs.run import Run

# Long enough for several stages of multi-stage AINCR. On Gisette the first alone takes over 20,000.
LONG_RUNS = {v.MUSHROOMS: ("max_iter=10000", "iterates_every=1000"), v.GISETTE: ()}
# Each seed on the Gisette stand-in takes as long as all the other runs of that seed, and says less.
STANDIN_SEEDS = 3
Runs = dict[Variant, list[Run]]


@dataclass(frozen=True)
class Study:
    seeds: int
    columns: list[Column]
    runs: dict[tuple[Column, str], Runs]
    """By the data set and the rule."""
    theorem_runs: dict[Column, dict[Variant, Run]]
    hessian_errors: dict[Column, pd.DataFrame]
    left_out: str | None
    """Why there is no column for gisette_valid."""
    idle: list[tuple[Column, str]]
    """Where none of the figures' runs got anywhere, so that nothing else was run."""
    sublinear_rates: list[rates.Rate]
    linear_rates: list[rates.Rate]
    harder_problems: pd.DataFrame

    def any_run(self, column: Column) -> Run:
        return self.runs[column, "adaptive"][v.INCR][0]

    def all_runs(self) -> list[Run]:
        compared = [run for group in self.runs.values() for seeds in group.values() for run in seeds]
        bounded = [run for group in self.theorem_runs.values() for run in group.values()]
        return list({run.folder: run for run in compared + bounded}.values())


def run_study(root: Path, seeds: int, overrides: Sequence[str] = ()) -> Study:
    memo = Memo()

    @cache
    def series(*job: str) -> Callable[[int], RunConfig]:
        return seed_series([*job, *overrides])

    def ensure(configs: Sequence[RunConfig]) -> list[Run]:
        return [Run.read(folder) for folder in ensure_runs(configs, root, memo)]

    def add_seeds(
        groups: Sequence[tuple[Column, str]], wanted: range, among: Container[Variant] | None = None
    ) -> None:
        # Seed by seed, so that a slow spell of the machine falls on all methods alike.
        jobs = [
            (column, rule, variant, seed)
            for seed in wanted
            for column, rule in groups
            for variant in _variants(column, rule)
            if (variant.fraction or seed == 0)
            and (among is None or variant in among)
            and len(runs.get((column, rule), {}).get(variant, ())) <= seed
        ]
        configs = [series(*_job(column, rule, variant))(seed) for column, rule, variant, seed in jobs]
        for (column, rule, variant, _), run in zip(jobs, ensure(configs), strict=True):
            runs.setdefault((column, rule), {}).setdefault(variant, []).append(run)

    left_out = _reason_to_leave_out(overrides)
    columns = [v.MUSHROOMS, v.GISETTE, *([] if left_out else [v.GISETTE_VALID])]
    groups = [(column, rule) for column in columns for rule in rules_for(column)]
    groups += [] if left_out else [(v.SMALL_STANDIN, "adaptive")]
    runs: dict[tuple[Column, str], Runs] = {}
    add_seeds(groups, range(1), among=v.IN_FIGURES)
    idle = [
        (column, rule)
        for column, rule in groups
        if rule == "theory" and not _gets_anywhere(runs[column, rule])
    ]
    live = [group for group in groups if group not in idle]
    is_slow_standin = runs[v.GISETTE, "adaptive"][v.INCR][0].summary["standin"]
    add_seeds(live, range(min(seeds, STANDIN_SEEDS)))
    add_seeds([group for group in live if not (is_slow_standin and group[0] == v.GISETTE)], range(seeds))
    theorem_runs = {}
    for column, longer in LONG_RUNS.items():
        if column != v.MUSHROOMS and (column, "theory") in idle:
            continue
        configs = [series(*_job(column, "theory", variant), *longer)(0) for variant in v.THEOREM_VARIANTS]
        theorem_runs[column] = dict(zip(v.THEOREM_VARIANTS, ensure(configs), strict=True))
    print("Measuring Hessian errors", flush=True)
    errors = {
        column: pd.DataFrame(
            measure_hessian_errors(run_config([*column.settings(), *overrides]), seeds, memo)
        )
        for column in LONG_RUNS
    }
    print("Measuring the rates, and solving harder problems", flush=True)
    # These have limits of their own, which only a max_iter on the command line lowers.
    limit = run_config([f"max_iter={harder.MOST_ITERATIONS}", *overrides]).max_iter
    sublinear = rates.sublinear_rates(min(max(limit, rates.FEWEST_ITERATIONS), rates.MOST_ITERATIONS))
    elsewhere = sublinear, rates.linear_rates(), harder.harder_problems(limit)
    return Study(seeds, columns, runs, theorem_runs, errors, left_out, idle, *elsewhere)


def rules_for(column: Column) -> Sequence[str]:
    """Constants ship only for the figures' data, and no other is worth the searches."""
    return [rule for rule in RULES if rule != "tuned" or column != v.GISETTE_VALID]


def _job(column: Column, rule: str, variant: Variant) -> list[str]:
    return [*column.settings(variant), f"rule={rule if variant.has_rule or rule == 'tuned' else 'adaptive'}"]


def _variants(column: Column, rule: str) -> list[Variant]:
    if column == v.SMALL_STANDIN:
        return [*v.PAPERS, *v.BASELINES[:2]]
    variants = [variant for claim in claims_for(column.stands_for, rule) for variant in claim.variants]
    if rule == "adaptive":
        variants += [*v.BASELINES, *([] if column == v.GISETTE else v.ABLATIONS.values())]
    return list(dict.fromkeys(variants))


def _gets_anywhere(runs: Runs) -> bool:
    """Where no method passes the loosest accuracy, more runs could give no verdict."""
    return any(seeds[0].trace["gap"].min() <= ACCURACIES[1] for seeds in runs.values())


def _reason_to_leave_out(overrides: Sequence[str]) -> str | None:
    if any(override.lstrip("+").startswith(("dataset=", "dataset.path=")) for override in overrides):
        return "the command names other data"
    try:
        identify(run_config([*v.GISETTE_VALID.settings(), *overrides]).dataset)
    except UnreachableError as error:
        return str(error)
    return None
