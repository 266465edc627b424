"""The measured error of a sampled Hessian, beside what the paper's sample-size lemma promises."""

from typing import Any

import numpy as np

from cubic_newton.experiment.job.config import RunConfig
from cubic_newton.experiment.job.memo import Memo
from cubic_newton.experiment.job.run import Job
from cubic_newton.hessians.lemma import lemma_delta
from cubic_newton.hessians.settings import size_from_fraction
from cubic_newton.hessians.uniform import sampling_error
from cubic_newton.linalg.threads import use_threads

FRACTIONS = (0.001, 0.005, 0.025, 0.125, 0.5)
FAILURE_PROBABILITY = 0.1


def measure_hessian_errors(config: RunConfig, draws: int, memo: Memo) -> list[dict[str, Any]]:
    job, rows = Job(config, memo), []
    with use_threads(config.threads):
        problem = job.problem()
        bound = problem.term_smoothness
        places = {"start": np.zeros(problem.dim)} | ({"optimum": best.x} if (best := job.reference()) else {})
        for place, x in places.items():
            point = problem.at(x)
            for fraction in FRACTIONS:
                size = size_from_fraction(fraction, problem.n_terms)
                rngs = map(np.random.default_rng, range(draws))
                errors = [sampling_error(point, problem.n_terms, size, rng) for rng in rngs]
                rows.append(
                    {
                        "dataset": job.data_identity[0],
                        "point": place,
                        "fraction": fraction,
                        "sample_size": size,
                        "median": np.median(errors),
                        "min": min(errors),
                        "max": max(errors),
                        "lemma": lemma_delta(bound, problem.dim, size, FAILURE_PROBABILITY)
                        if bound
                        else np.nan,
                    }
                )
    return rows
