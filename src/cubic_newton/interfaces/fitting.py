"""The estimators' fits: `fast` on weighted rows, which neither units nor a wild cell may mislead."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cubic_newton.arrays import Indices, Vector
from cubic_newton.caching import cached_property
from cubic_newton.engine.driver import Result, drive
from cubic_newton.engine.oracle import Oracle
from cubic_newton.engine.settings import Settings
from cubic_newton.engine.trace import Progress
from cubic_newton.interfaces import columns
from cubic_newton.linalg.counted import CountedMatrix
from cubic_newton.methods.fast import fast
from cubic_newton.methods.fast.certificate import newton_gap
from cubic_newton.problems.linear_model import design_matrix
from cubic_newton.problems.regression import Regression
from cubic_newton.problems.streamed_softmax import StreamedSoftmax
from cubic_newton.problems.summed.problem import SummedProblem
from cubic_newton.problems.summed.rows import RowBlocks
from cubic_newton.problems.weighted_logistic import WeightedLogisticProblem

SEPARABLE = "the classes can be separated, so without a penalty there is no minimum; give C a finite value"
# Three steps on separable rows move a score by 3, far past this; at a minimum they move it by nothing.
PROBING_STEPS, RUNAWAY_SCORE = 3, 0.5
# The best intercept of a class without rows is −∞. This is as far below the others as float64 can tell.
ABSENT_SCORE = -40.0
# A gap of this many times tol × the penalty leaves the coefficients within 3% at tol = 1e-4, and usually far
# nearer. No gap is asked for that rounding would hide.
PENALTIES_PER_GAP, LEAST_TOL = 10.0, 1e-13


@dataclass(frozen=True)
class Goal:
    labels: Any
    """±1 for one model of two classes, or the classes' numbers for the softmax model."""
    weights: Vector
    """They sum to 1. On Dask, these and the labels are those of whole classes."""
    l2: float
    settings: Settings
    observe: Callable[[Progress], None] | None = None
    settles_coefficients: bool = False
    """For a loose `tol`. Under a strong penalty f hardly falls, and coefficients of 0 would meet it."""


class Fit(NamedTuple):
    coefficients: Vector
    """A row for each class, or one for two, with the intercept last."""
    iterations: int
    fault: str | None


class Rows:
    """One matrix, for any number of fits. They share its layout, and whatever is learnt of it."""

    def __init__(self, X: Any, intercept: bool) -> None:
        self.X, self.intercept, self.width = X, intercept, X.shape[1] + intercept

    @cached_property
    def matrix(self) -> CountedMatrix:
        return CountedMatrix(design_matrix(self.X, self.intercept))

    def fit(self, goal: Goal, start: Vector) -> Fit:
        """`start` has the shape of the coefficients."""
        if len(start) > 1 and self.intercept:
            is_present = np.bincount(goal.labels, goal.weights, len(start)) > 0
            if not is_present.all():
                return self._fit_present(goal, start, np.flatnonzero(is_present))
        if goal.l2 > 0:
            return self._fit(goal, start)
        # Without a penalty `tol` is on the gradient, which is taken in columns of one size.
        rows, units = self._in_units
        fit = rows._fit(goal, start * units)
        return fit._replace(coefficients=fit.coefficients / units)

    def _fit_present(self, goal: Goal, start: Vector, present: Indices) -> Fit:
        codes = np.minimum(np.searchsorted(present, goal.labels), len(present) - 1)
        fit = self.fit(replace(goal, labels=codes), start[present])
        coefficients = np.zeros_like(start)
        coefficients[:, -1] = fit.coefficients[:, -1].min() + ABSENT_SCORE
        coefficients[present] = fit.coefficients
        return fit._replace(coefficients=coefficients)

    @cached_property
    def _in_units(self) -> tuple["Rows", Vector]:
        units = columns.units(self.X)
        return Rows(columns.divided(self.X, units), self.intercept), np.append(units, [1.0] * self.intercept)

    def _fit(self, goal: Goal, start: Vector) -> Fit:
        problem = self._problem(goal, len(start))
        result = _solve(problem, goal, (start - start.mean(axis=0) if len(start) > 1 else start).T.ravel())
        if result.status in ("stalled", "diverged") and not _is_minimum(problem, goal, result):
            result = self._past_wild_cells(goal, problem, result)
        fault = None if _is_minimum(problem, goal, result) else result.message
        if goal.l2 == 0 and result.status != "max_iter" and _runs_away(problem, result.x):
            fault = SEPARABLE
        if goal.settles_coefficients and goal.l2 > 0 and result.success:
            result = _settled(problem, goal, result)
        return Fit(result.x.reshape(-1, len(start)).T, result.nit, fault)

    def _problem(self, goal: Goal, models: int) -> Regression:
        if isinstance(self.X, RowBlocks):
            return SummedProblem(
                self.X, goal.labels, goal.l2, outputs=models, shares=goal.weights, intercept=self.intercept
            )
        if models == 1:
            return WeightedLogisticProblem(self.matrix, goal.labels, goal.weights, goal.l2, self.intercept)
        return StreamedSoftmax(
            self.matrix, goal.labels, goal.l2, classes=models, weights=goal.weights, intercept=self.intercept
        )

    def _past_wild_cells(self, goal: Goal, problem: Regression, stuck: Result) -> Result:
        """One vast cell can hide its whole column from Newton's method. So it is let in by degrees."""
        x, tamer = np.zeros(problem.dim), None
        for tamer in columns.ever_less_clipped(self.X):
            x = _solve(Rows(tamer, self.intercept)._problem(goal, problem.outputs), goal, x).x
        if tamer is None:
            return stuck
        again = _solve(problem, goal, x)
        return again if again.fun <= stuck.fun else stuck


def _solve(problem: Regression, goal: Goal, x0: Vector) -> Result:
    """A warm start that leads nowhere gives way to a cold one."""
    warm, oracle = None, Oracle(problem, x0, goal.settings)
    if x0.any() and oracle.start.is_finite:
        warm = drive(fast, oracle, goal.observe)
        if warm.status in ("converged", "max_iter"):
            return warm
    cold = drive(
        fast, Oracle(problem, np.zeros(problem.dim), goal.settings) if x0.any() else oracle, goal.observe
    )
    return warm if warm and warm.fun < cold.fun and not cold.success else cold


def _settled(problem: Regression, goal: Goal, result: Result) -> Result:
    """The gap is at least λ‖w − w*‖²/2, so one that is small beside the penalty λ‖w‖²/2 pins w down."""
    penalty, settings = float(result.x @ (problem.penalty * result.x)) / 2, goal.settings
    tol = max(PENALTIES_PER_GAP * settings.tol * penalty / result.fun, LEAST_TOL)
    if tol >= settings.tol or result.nit >= settings.max_iter:
        return result
    closer = replace(settings, tol=tol, max_iter=settings.max_iter - result.nit)
    further = drive(fast, Oracle(problem, result.x, closer), goal.observe)
    return replace(further, nit=result.nit + further.nit)


def _is_minimum(problem: Regression, goal: Goal, result: Result) -> bool:
    """Without a penalty, rounding in a vast cell's slope may keep the gradient over `tol` at the minimum."""
    if result.status != "stalled" or goal.l2 > 0:
        return result.success
    gap = newton_gap(problem.at(result.x))
    return gap is not None and gap <= goal.settings.tol * result.fun


def _runs_away(problem: Regression, x: Vector) -> bool:
    """At a minimum more Newton steps move nothing. Where rows separate, each moves a score by 1."""
    oracle = Oracle(problem, x, Settings(tol=0, max_iter=PROBING_STEPS))
    further = drive(fast, oracle)
    is_lossless = further.fun < 1e-3 * problem.least_weight
    return is_lossless or problem.at(x).largest_move(further.x - x) > RUNAWAY_SCORE
