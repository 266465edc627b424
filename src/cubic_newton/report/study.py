"""The runs behind the report: both experiments, under both rules, with several seeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import pandas as pd

from cubic_newton.experiment.batch import ensure_runs, run_config
from cubic_newton.experiment.hessian_error import measure_hessian_errors
from cubic_newton.report.bounds import THEOREM_VARIANTS
from cubic_newton.report.claims import DATASETS, VARIANTS, Variant
from cubic_newton.runs.run import Run

RULES = ("theory", "adaptive")
# Long enough for several stages of multi-stage AINCR. On Gisette the first alone takes over 20,000.
LONG_RUNS = {"mushrooms": ("max_iter=10000", "iterates_every=1000"), "gisette": ()}
BASE_EXPERIMENT = {"mushrooms": "figure3", "gisette": "figure4"}


@dataclass(frozen=True)
class Study:
    seeds: int
    runs: dict[tuple[str, str], dict[Variant, list[Run]]]
    """By the paper's name for the data set, and the rule."""
    theorem_runs: dict[str, dict[Variant, Run]]
    hessian_errors: dict[str, pd.DataFrame]

    def any_run(self, dataset: str) -> Run:
        return self.runs[dataset, RULES[0]][VARIANTS[0]][0]

    def all_runs(self) -> list[Run]:
        compared = [run for group in self.runs.values() for seeds in group.values() for run in seeds]
        bounded = [run for group in self.theorem_runs.values() for run in group.values()]
        return list({run.folder: run for run in compared + bounded}.values())


def run_study(root: Path, seeds: int, overrides: Sequence[str] = ()) -> Study:
    def base(dataset: str) -> list[str]:
        return [f"experiment={BASE_EXPERIMENT[dataset]}"]

    # Seed by seed, so that a slow spell of the machine falls on all methods alike.
    jobs = {
        (dataset, rule, variant, seed): [*base(dataset), f"rule={rule}", f"seed={seed}", *variant.overrides]
        for dataset, seed, rule, variant in product(DATASETS, range(seeds), RULES, VARIANTS)
        if variant.samples or seed == 0
    }
    jobs |= {
        (dataset, "theorems", variant, 0): [
            *base(dataset),
            "rule=theory",
            *variant.overrides,
            *LONG_RUNS[dataset],
        ]
        for dataset, variant in product(DATASETS, THEOREM_VARIANTS)
    }
    print(f"Composing {len(jobs)} configs", flush=True)
    folders = ensure_runs([run_config([*job, *overrides]) for job in jobs.values()], root)
    runs: dict[tuple[str, str], dict[Variant, list[Run]]] = {}
    for (dataset, rule, variant, _), folder in zip(jobs, folders, strict=True):
        runs.setdefault((dataset, rule), {}).setdefault(variant, []).append(Run.read(folder))
    theorem_runs = {
        dataset: {variant: run for variant, (run,) in runs.pop((dataset, "theorems")).items()}
        for dataset in DATASETS
    }
    print("Measuring Hessian errors", flush=True)
    errors = {
        dataset: pd.DataFrame(measure_hessian_errors(run_config([*base(dataset), *overrides]), seeds))
        for dataset in DATASETS
    }
    return Study(seeds, runs, theorem_runs, errors)
