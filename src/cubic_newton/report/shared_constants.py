"""A setting in which the paper's order of its methods appears, which it does not when each has its best.

One γ and one δ serve all methods, and δ is some ten times what INCR needs. The pair was picked, for
mushrooms, because it gives that order. So it may explain the paper's figure 3, and is no evidence for it.
"""

from collections.abc import Sequence

from cubic_newton.experiment.commands.compose import experiment_configs
from cubic_newton.experiment.job.config import RunConfig
from cubic_newton.report.figures import METHODS, SEEDS, with_seeds

FILE, NAME = "figure3_shared_constants", "Figure 3 with shared constants"
SHARED = ("rule=theory", "constants.gamma=0.0046", "hessian.delta=0.04")
OWN = {"incr": ["hessian.shift=1"], "aincr": ["algorithm.variant=convex"]}
HARMLESS_KEYS = (
    "rule",
    "seed",
    "tol",
    "max_iter",
    "max_passes",
    "max_seconds",
    "threads",
    "redo",
    "dataset.strict",
)
REMARK = (
    "**These constants were picked because they give the paper's order at a gap of 1e-4**, so the verdicts "
    "below show how that order can arise, and are no evidence for it. All methods share one γ and one δ, "
    "which is far larger than INCR needs. AINCR has its parameters for λ = 0, and the first-order methods "
    "have the global L."
)


def configs(overrides: Sequence[str]) -> list[RunConfig]:
    """There are none if the overrides may change the problem or the methods."""
    if any(override.partition("=")[0] not in HARMLESS_KEYS for override in overrides):
        return []
    jobs = [
        config
        for method in METHODS
        for config in experiment_configs(
            "figure3", [f"algorithm={method}", *overrides, *SHARED, *OWN.get(method, [])]
        )
    ]
    return with_seeds(jobs, SEEDS[3])
