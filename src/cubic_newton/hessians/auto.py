"""`hessian.kind=auto`: the parts, chosen from the problem's shape."""

from dataclasses import replace

from cubic_newton.hessians.settings import HessianSettings
from cubic_newton.problems.base import Problem
from cubic_newton.subproblem import SubproblemSettings

# Up to the first width, n × n arithmetic is less than Python's own for a step; past the second, an array
# takes longer to fill than many steps without one.
ALWAYS_NARROW, NEVER_NARROW = 100, 1000
# Figures are changes in passes, over the narrow sets of docs/hessians.md.
# Without pairs, 33% more; with ten, the same.
PAIRS_ON_AVERAGE = 5
# With the plain fraction, 31% more; with ten rows a column or a sixteenth of the rows, the same.
ROWS_PER_COLUMN, CHEAP_SHARE = 5, 8
# Up to here LAPACK diagonalises in the time of a few Lanczos steps.
EIGENSOLVER_UP_TO = 64
# With 1e-8, the same; with 0.1, up to 5% more.
RESIDUAL = 1e-3


def is_narrow(problem: Problem, sample_size: int) -> bool:
    """Whether an n × n array is small beside the data, and a sample's costs under a pass to fill."""
    n, share = problem.dim, sample_size / problem.n_terms
    is_small = n <= ALWAYS_NARROW or (n <= NEVER_NARROW and 4 * n * n <= problem.entries)
    return is_small and (problem.is_linear_model or n * share <= 1)


def is_left_to_choose(settings: HessianSettings) -> bool:
    return all(
        getattr(settings, key) is None for key in ("average", "pairs", "scale", "every", "delta", "shift")
    )


def _sample_size(settings: HessianSettings, problem: Problem) -> int:
    """A few rows tell nothing, so a fraction is raised where the larger sample is still cheap."""
    size, m, n = settings.sample_size(problem), problem.n_terms, problem.dim
    if settings.count is not None or settings.failure_probability is not None:
        return size
    # A FiniteSum's array may take n products, which together should stay under half a pass.
    share = CHEAP_SHARE if problem.is_linear_model else max(CHEAP_SHARE, 2 * n)
    return max(size, min(ROWS_PER_COLUMN * n, m // share))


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


def choose_solver(
    solver: SubproblemSettings, settings: HessianSettings, problem: Problem, rule: str
) -> SubproblemSettings:
    """`auto` also chooses how its models are solved, unless the user has."""
    if settings.kind != "auto" or solver != SubproblemSettings():
        return solver
    is_small_array = choose(settings, problem, rule).average and problem.dim <= EIGENSOLVER_UP_TO
    return SubproblemSettings("dense" if is_small_array else "lanczos", RESIDUAL)
