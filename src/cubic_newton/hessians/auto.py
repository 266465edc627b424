"""`hessian.kind=auto`: the parts, chosen from the problem's shape."""

from dataclasses import replace

from cubic_newton.hessians.settings import HessianSettings
from cubic_newton.problems.base import Problem
from cubic_newton.subproblem import SubproblemSettings

ALWAYS_NARROW, NEVER_NARROW = 100, 1000
PAIRS_ON_AVERAGE = 5
ROWS_PER_COLUMN, CHEAP_SHARE = 5, 8
EIGENSOLVER_UP_TO = 64
RESIDUAL = 1e-3


def is_narrow(problem: Problem, sample_size: int) -> bool:
    """Whether an n × n array is small beside the data, and a sample's costs under a pass to fill."""
    n, share = problem.dim, sample_size / problem.n_terms
    is_small = n <= ALWAYS_NARROW or (n <= NEVER_NARROW and 4 * n * n <= problem.entries)
    return is_small and (problem.is_linear_model or n * share <= 1)


def is_left_to_choose(settings: HessianSettings) -> bool:
    return all(getattr(settings, key) is None for key in ("average", "pairs", "scale", "delta", "shift"))


def _sample_size(settings: HessianSettings, problem: Problem) -> int:
    """A few rows tell nothing, so a fraction is raised where the larger sample is still cheap."""
    size, m, n = settings.sample_size(problem), problem.n_terms, problem.dim
    if settings.count is not None or settings.failure_probability is not None:
        return size
    return max(
        size,
        min(ROWS_PER_COLUMN * n, m // (CHEAP_SHARE if problem.is_linear_model else max(CHEAP_SHARE, 2 * n))),
    )


def choose(settings: HessianSettings, problem: Problem, rule: str) -> HessianSettings:
    """Keys that the user set are kept."""
    narrow = is_narrow(problem, settings.sample_size(problem))
    scale = rule == "adaptive" if settings.scale is None else settings.scale
    if not (narrow or settings.average or settings.pairs == 0):
        return replace(settings, kind="secant", scale=scale)
    return replace(
        settings,
        kind="curvature" if problem.is_linear_model else "sampled",
        count=_sample_size(settings, problem),
        failure_probability=None,
        average=narrow if settings.average is None else settings.average,
        pairs=PAIRS_ON_AVERAGE if settings.pairs is None else settings.pairs,
        scale=scale and (narrow or bool(settings.scale)),
    )


def choose_solver(settings: SubproblemSettings, chosen: HessianSettings, dim: int) -> SubproblemSettings:
    if settings != SubproblemSettings():
        return settings
    return SubproblemSettings("dense" if chosen.average and dim <= EIGENSOLVER_UP_TO else "lanczos", RESIDUAL)
