"""Find the constants of `rule=tuned` for the figures and the report, and write them to tuning/shipped.json.

It searches on mushrooms and the Gisette stand-in, from the problems' bounds and not from the constants that
ship already. Each finished search is cached under `tuned`, so the script resumes where it was stopped.
"""

import json
from dataclasses import asdict
from typing import Any

from cubic_newton._util.atomic import write_text
from cubic_newton.experiment.commands import console
from cubic_newton.experiment.commands.compose import run_config
from cubic_newton.experiment.job import tuned
from cubic_newton.experiment.job.searches import run_side_by_side
from cubic_newton.experiment.run import Job, JobCache
from cubic_newton.linalg.threads import use_threads
from cubic_newton.report.variants import GISETTE, MUSHROOMS, TUNED

# The data sets for which constants ship, each with the report's data set that it serves.
DATASETS = {"mushrooms": MUSHROOMS, "gisette_standin": GISETTE}


def shipped_jobs(name: str) -> list[Job]:
    """Return one job for each search that the report needs on this data set."""
    job_cache = JobCache()
    overrides = ([*DATASETS[name].settings(variant), f"dataset={name}"] for variant in TUNED)
    return [Job(run_config(job), job_cache) for job in overrides]


def entries(name: str, threads: int) -> list[dict[str, Any]]:
    """Run the searches on one data set, or read them from the cache, and return their entries."""
    jobs = shipped_jobs(name)
    searches = [job.plan_search(job.dataset(), from_precedents=False) for job in jobs]
    run_side_by_side(searches, name, threads)
    problem = jobs[0].problem()
    assert problem.smoothness is not None
    return [
        {
            "dataset": name,
            "algorithm": job.config.algorithm,
            "problem": {
                "dim": problem.dim,
                "smoothness": float(f"{problem.smoothness:.3g}"),
                "strong_convexity": problem.strong_convexity,
                "sample_size": job.config.hessian.sample_size(problem),
            },
            **asdict(search.run(lambda _: None)),
            "key": search.key,
        }
        for job, search in zip(jobs, searches, strict=True)
    ]


if __name__ == "__main__":
    with console.command(), use_threads() as allowed, use_threads(1):
        found = [entry for dataset in DATASETS for entry in entries(dataset, allowed)]
        write_text(
            tuned.SHIPPED, json.dumps({"command": "make constants", "searches": found}, indent=1) + "\n"
        )
        print(f"Constants: {tuned.SHIPPED}")
