"""One fit of a logistic or softmax model by `fast`, with safeguards for the data that users bring.

`fit_coefficients` is the entry point. A usual fit runs `fast` once, by way of `_fit_penalised`, `_minimise`,
`_run_warm_then_cold` and `_run_fast`. The other functions deal with a missing or very weak penalty,
separable classes, badly scaled columns and outliers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cubic_newton._util.arrays import Indices, Vector, norm
from cubic_newton._util.caching import cached_property
from cubic_newton.engine.driver import MESSAGES, drive
from cubic_newton.engine.oracle import Oracle
from cubic_newton.engine.settings import Settings
from cubic_newton.engine.trace import Progress
from cubic_newton.linalg.counted import CountedMatrix
from cubic_newton.linalg.twins import use_twins
from cubic_newton.methods.fast import fast
from cubic_newton.methods.fast.newton import MIN_EFFECTIVE_L2, VALUE_NOISE
from cubic_newton.methods.fast.orthogonal_newton import (
    MAX_CHEAP_COST,
    MAX_COST,
    MAX_SEPARATED_LOSS,
    orthogonal_newton,
    step_cost,
)
from cubic_newton.problems.base import Point, certifies
from cubic_newton.problems.linear.distributed import DistributedProblem
from cubic_newton.problems.linear.gap_bounds import newton_gap, newton_gap_cost
from cubic_newton.problems.linear.in_memory import design_matrix
from cubic_newton.problems.linear.logistic import BinaryLogisticProblem
from cubic_newton.problems.linear.regression import Regression
from cubic_newton.problems.linear.row_blocks import RowBlocks
from cubic_newton.problems.linear.streamed_softmax import StreamedSoftmax
from cubic_newton.sklearn import columns

SEPARABLE_MESSAGE = (
    "the classes can be separated, so without a penalty there is no minimum; give C a finite value"
)
# The intercept of a class that has no weight, relative to the lowest of the others. The best value is −∞,
# and at this one float64 already cannot tell the class's probability from 0 beside the others.
ABSENT_CLASS_SCORE = -40.0
# After dual ascent, the error of the coefficients may be this many times √tol, relative to their length.
DUAL_ERROR_FACTOR = 3.0
# The smallest relative gap that `_refine_coefficients` asks for. Rounding would hide a smaller one.
MIN_TOL = 1e-13
# The smallest gradient norm that a fit without a penalty first asks for. The gap is about its square.
MIN_GRADIENT_TOL = 1e-8
# The number of Newton steps that `_check_by_extra_steps` takes at a time.
EXTRA_STEPS = 3
# The classes count as separable if the extra steps move a score by more than this while f stays level.
# On separable rows three steps move a score by 3, and at a minimum they do not move it.
SEPARABLE_SCORE_CHANGE = 0.5
# f counts as level if the extra steps lower it by less than this fraction of tol × f. On columns that differ
# by 1e-9, Newton-CG's progress is erratic, and three steps closed as little as a two-hundredth of the gap.
MAX_LEVEL_DECREASE = 1e-3


@dataclass(frozen=True)
class FitSpec:
    """Everything that defines one fit, apart from the matrix and the starting point."""

    labels: Any
    """The labels are ±1 for a binary model, and the classes' indices for the softmax model."""
    weights: Vector
    """The weights sum to 1. On Dask, they and the labels have an entry for each class, not for each row."""
    l2: float
    settings: Settings
    coefficient_tol: float
    """The root of this bounds each coefficient's error, relative to the largest coefficient. `tol` alone does
    not: f hardly changes along dependent columns, nor at all under a strong penalty."""
    observe: Callable[[Progress], None] | None = None
    rounding: Callable[[Vector], Vector] | None = None
    """The rounding that the estimator applies to the coefficients, if it does not keep them in float64."""
    warm_start: dict[str, Any] = field(default_factory=dict)
    """The `Oracle.warm_start` of every run."""


class FitResult(NamedTuple):
    """What `fit_coefficients` returns."""

    coefficients: Vector
    """There is a row for each class, or one row for a binary model. Any intercept is the last column."""
    iterations: int
    failure: str | None
    """The reason why the fit did not converge, or None if it did."""
    needs_float64: bool = False
    """Whether `FitSpec.rounding` would take the fit outside `tol`."""


class _SolverState(NamedTuple):
    """The point at which one stage of a fit stopped. `gap` bounds f − f*, and is infinite if unknown."""

    x: Vector
    value: float
    gap: float
    iterations: int
    failure: str | None
    point: Point | None = None
    """The objective at x, if `fast` has just evaluated it."""


class TrainingMatrix:
    """The matrix X, with the forms of it that are computed once and shared by all fits to it."""

    def __init__(self, X: Any, intercept: bool) -> None:
        self.X, self.intercept, self.width = X, intercept, X.shape[1] + intercept
        self.warm_start: dict[str, Any] = {}
        """What `fast` leaves for the next fit, such as its dual point."""

    @cached_property
    def counted(self) -> CountedMatrix:
        """X in the layout that the solver reads."""
        return CountedMatrix(design_matrix(self.X, self.intercept))

    @cached_property
    def rescaled(self) -> tuple["TrainingMatrix", Vector]:
        """A copy whose columns have similar magnitudes, and the scale by which each was divided."""
        scales = columns.scales(self.X)
        matrix = TrainingMatrix(columns.divided(self.X, scales), self.intercept)
        return matrix, np.append(scales, [1.0] * self.intercept)

    def problem(self, spec: FitSpec, outputs: int) -> Regression:
        """Return the objective on this matrix: logistic for one output, and softmax for more."""
        if isinstance(self.X, RowBlocks):
            return DistributedProblem(
                self.X,
                spec.labels,
                spec.l2,
                outputs=outputs,
                class_fractions=spec.weights,
                intercept=self.intercept,
            )
        if outputs == 1:
            return BinaryLogisticProblem(self.counted, spec.labels, spec.weights, spec.l2, self.intercept)
        return StreamedSoftmax(
            self.counted,
            spec.labels,
            spec.l2,
            classes=outputs,
            weights=spec.weights,
            intercept=self.intercept,
        )


def fit_coefficients(matrix: TrainingMatrix, spec: FitSpec, start: Vector) -> FitResult:
    """Fit one binary or softmax model from `start`, which has the shape of the coefficients."""
    outputs = len(start)
    if outputs > 1 and matrix.intercept:
        has_weight = np.bincount(spec.labels, spec.weights, outputs) > 0
        if not has_weight.all():
            return _fit_present_classes(matrix, spec, start, np.flatnonzero(has_weight))
    problem, spec = matrix.problem(spec, outputs), replace(spec, warm_start=matrix.warm_start)
    # Softmax is unchanged by adding one vector to every class's coefficients, so the start is centred.
    x0 = (start - start.mean(axis=0)).T.ravel() if outputs > 1 and start.any() else start.ravel()
    with use_twins(problem.is_small):
        if spec.l2 > 0:
            state = _fit_penalised(matrix, spec, problem, x0)
        else:
            state = _fit_unpenalised(matrix, spec, problem, x0)
        coefficients = state.x.reshape(-1, outputs).T
        needs_float64 = _needs_float64(spec, problem, state, coefficients)
    return FitResult(coefficients, state.iterations, state.failure, needs_float64)


def _fit_penalised(matrix: TrainingMatrix, spec: FitSpec, problem: Regression, x0: Vector) -> _SolverState:
    """Run `fast`. If a small problem fails or is nearly singular, continue in an orthogonal basis."""
    state = _minimise(matrix, spec, problem, x0)
    if not state.failure:
        state = _refine_coefficients(spec, problem, state)
    if step_cost(problem) > MAX_CHEAP_COST:
        return state
    # Under a very weak penalty, a small gap says little about the coefficients along directions in which
    # the loss is flat. `newton_gap` returns None if the Hessian has such a direction.
    is_weak = spec.l2 < MIN_EFFECTIVE_L2
    if state.failure or (is_weak and newton_gap(problem.at(state.x), allows_flat=False) is None):
        continued = _continue_in_orthogonal_basis(spec, problem, state)
        return state if continued.failure else continued
    return state


def _fit_unpenalised(matrix: TrainingMatrix, spec: FitSpec, problem: Regression, x0: Vector) -> _SolverState:
    """Run `fast` on rescaled columns, then certify the gap or find that the classes are separable.

    Without a penalty `fast` can only bound the gradient, whose norm depends on the columns' scales. The gap
    is then bounded by the Newton step if that works, and otherwise by whichever further check is affordable.
    """
    (scaled_matrix, scales), cost, tol = matrix.rescaled, step_cost(problem), spec.settings.tol
    scaled, scales = scaled_matrix.problem(spec, problem.outputs), np.repeat(scales, problem.outputs)
    state = _minimise(scaled_matrix, _with_tol(spec, max(tol, MIN_GRADIENT_TOL)), scaled, x0 * scales)
    is_affordable = newton_gap_cost(scaled) <= MAX_COST
    gap = newton_gap(scaled.at(state.x), allows_flat=cost > MAX_CHEAP_COST) if is_affordable else None
    if gap is not None and certifies(state.value, gap, tol):
        return state._replace(x=state.x / scales, gap=gap, failure=None)
    if cost > MAX_CHEAP_COST:
        state = _check_by_extra_steps(spec, scaled, state)
        if cost > MAX_COST or state.failure in (None, SEPARABLE_MESSAGE):
            return state._replace(x=state.x / scales)
    return _continue_in_orthogonal_basis(spec, problem, state._replace(x=state.x / scales))


def _minimise(matrix: TrainingMatrix, spec: FitSpec, problem: Regression, x0: Vector) -> _SolverState:
    """Run `fast`, and if it gets stuck on data with outliers, try again by way of clipped copies of X.

    One huge entry can hide the rest of its column from Newton's method. So each copy is clipped less than
    the last, and its fit starts the next.
    """
    first = _run_warm_then_cold(spec, problem, x0)
    if not _is_stuck(first):
        return first
    x, has_outliers = np.zeros(problem.dim), False
    for clipped in columns.clipped_copies(matrix.X):
        clipped_problem = TrainingMatrix(clipped, matrix.intercept).problem(spec, problem.outputs)
        x, has_outliers = _run_warm_then_cold(spec, clipped_problem, x).x, True
    if not has_outliers:
        return first
    second = _run_warm_then_cold(spec, problem, x)
    return second if second.value <= first.value or not second.failure else first


def _run_warm_then_cold(spec: FitSpec, problem: Regression, x0: Vector) -> _SolverState:
    """Run `fast` from x0. If that gets stuck, or x0 gives no finite value, run it from zero."""
    warm, oracle = None, Oracle(problem, x0, spec.settings)
    if x0.any():
        if oracle.start.is_finite:
            warm = _run_fast(oracle, spec)
            if not _is_stuck(warm):
                return warm
        oracle = Oracle(problem, np.zeros(problem.dim), spec.settings)
    cold = _run_fast(oracle, spec)
    return warm if warm and warm.value < cold.value and cold.failure else cold


def _run_fast(oracle: Oracle, spec: FitSpec) -> _SolverState:
    """Run `fast` once. This is the estimators' only call of the driver."""
    last_point, oracle.warm_start = oracle.start, spec.warm_start

    def keep_last_point(progress: Progress) -> None:
        nonlocal last_point
        last_point = progress.point
        if spec.observe:
            spec.observe(progress)

    result = drive(fast, oracle, keep_last_point)
    gap = oracle.problem.gap_bound(last_point) if result.success and oracle.is_certified else math.inf
    failure = None if result.success else result.message
    return _SolverState(result.x, result.fun, gap, result.nit, failure, last_point)


def _is_stuck(state: _SolverState) -> bool:
    """Return whether a run failed for a reason other than the limit on iterations."""
    return state.failure not in (None, MESSAGES["max_iter"])


def _with_tol(spec: FitSpec, tol: float, iterations_used: int = 0) -> FitSpec:
    """Return a copy with another tolerance, and with `max_iter` reduced by the iterations already used."""
    max_iter = spec.settings.max_iter - iterations_used
    return replace(spec, settings=replace(spec.settings, tol=tol, max_iter=max_iter))


def _refine_coefficients(spec: FitSpec, problem: Regression, state: _SolverState) -> _SolverState:
    """Continue a converged fit until it meets `coefficient_tol`.

    The gap is at least λ‖w − w*‖²/2, so it must fall to that share of the penalty on the largest coefficient.
    Dual ascent keeps w a combination of the rows, so it cannot drift along dependent columns. It only has to
    bound the error's length, which takes far fewer epochs.
    """
    w, settings = problem.penalised(state.x), spec.settings
    size = DUAL_ERROR_FACTOR * norm(w) if "dual" in spec.warm_start else np.abs(w).max()
    tol = max(spec.coefficient_tol * problem.l2 * size**2 / (2 * state.value), MIN_TOL)
    if tol >= settings.tol or state.iterations >= settings.max_iter:
        return state
    oracle = Oracle(problem, state.x, _with_tol(spec, tol, state.iterations).settings)
    oracle.start = state.point or oracle.start

    def observe(progress: Progress) -> None:
        if spec.observe and progress.iteration:
            spec.observe(replace(progress, iteration=state.iterations + progress.iteration))

    refined = _run_fast(oracle, replace(spec, observe=observe))
    iterations = state.iterations + refined.iterations
    if not refined.failure:
        return refined._replace(iterations=iterations)
    if refined.value < state.value:  # The first bound on the gap still holds at any lower point.
        return refined._replace(gap=state.gap, iterations=iterations, failure=None)
    return state


def _continue_in_orthogonal_basis(spec: FitSpec, problem: Regression, state: _SolverState) -> _SolverState:
    """Take exact Newton steps until the gap is certified or the classes are shown to be separable.

    These steps work even if the Hessian is singular, and give the coefficients of least norm.
    """
    tol, max_iter = spec.settings.tol, spec.settings.max_iter
    for iterations, step in enumerate(orthogonal_newton(problem, state.x, tol), state.iterations):
        state = _SolverState(step.x, step.value, step.gap, iterations, None)
        if step.is_separable:
            return state._replace(failure=SEPARABLE_MESSAGE)
        if certifies(step.value, step.gap, tol):
            return state
        if iterations >= max_iter:
            return state._replace(failure=MESSAGES["max_iter"])
    return state._replace(failure=MESSAGES["stalled"])


def _check_by_extra_steps(spec: FitSpec, problem: Regression, state: _SolverState) -> _SolverState:
    """Tell a minimum from separable classes by taking a few more Newton steps, until f is level.

    At a minimum the steps move nothing. On separable rows each moves a score by about 1.
    """
    tol, extra_steps = spec.settings.tol, Settings(tol=0, max_iter=EXTRA_STEPS)
    is_affordable = newton_gap_cost(problem) <= MAX_COST
    level_since: _SolverState | None = None
    while state.iterations < spec.settings.max_iter:
        after = _run_fast(Oracle(problem, state.x, extra_steps), replace(spec, observe=None))
        decrease = state.value - after.value
        score_change = problem.at(state.x).largest_move(after.x - state.x)
        is_rounding = decrease <= VALUE_NOISE * after.value
        is_level = is_rounding or decrease <= MAX_LEVEL_DECREASE * tol * after.value
        has_no_errors = after.value < MAX_SEPARATED_LOSS * problem.min_weight
        if has_no_errors or (is_level and score_change > SEPARABLE_SCORE_CHANGE):
            return state._replace(failure=SEPARABLE_MESSAGE)
        if is_level and not is_affordable:
            # Progress may pause and go on, so f must be level twice running, or level to rounding. The point
            # before those steps is returned, since they may have drifted along a flat direction.
            is_second = level_since is not None
            level_since = level_since or state._replace(gap=max(decrease, 0.0) / MAX_LEVEL_DECREASE)
            if is_second or is_rounding:
                return level_since
        else:
            level_since = None
        state = after._replace(iterations=state.iterations + after.iterations, failure=None)
        gap = newton_gap(problem.at(state.x)) if is_affordable else None
        if gap is not None and certifies(state.value, gap, tol):
            return state._replace(gap=gap)
        if is_level and is_affordable:
            return state._replace(failure=MESSAGES["stalled"])
    return state._replace(iterations=spec.settings.max_iter, failure=MESSAGES["max_iter"])


def _fit_present_classes(matrix: TrainingMatrix, spec: FitSpec, start: Vector, present: Indices) -> FitResult:
    """Fit softmax to the classes that have weight, and give each of the others a very low intercept."""
    # A row of an absent class has no weight, so any valid label will do for it.
    labels = np.minimum(np.searchsorted(present, spec.labels), len(present) - 1)
    result = fit_coefficients(matrix, replace(spec, labels=labels), start[present])
    coefficients = np.zeros_like(start)
    coefficients[:, -1] = result.coefficients[:, -1].min() + ABSENT_CLASS_SCORE
    coefficients[present] = result.coefficients
    return result._replace(coefficients=coefficients)


def _needs_float64(spec: FitSpec, problem: Regression, state: _SolverState, coefficients: Vector) -> bool:
    """Return whether rounding the coefficients as the estimator would takes the fit outside `tol`."""
    if spec.rounding is None or state.failure:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        value = problem.at(spec.rounding(coefficients).astype(np.float64).T.ravel()).value
    return not certifies(value, value - state.value + state.gap, spec.settings.tol)
