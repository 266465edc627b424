"""The estimator's fits: `fast` on weighted rows, with a stop that does not depend on the columns' units."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cubic_newton.arrays import Vector
from cubic_newton.engine.driver import Result, drive
from cubic_newton.engine.oracle import Oracle
from cubic_newton.engine.settings import Settings
from cubic_newton.linalg.convert import as_matrix
from cubic_newton.linalg.counted import CountedMatrix
from cubic_newton.methods.fast import fast
from cubic_newton.problems.linear_model import LinearModel, design_matrix
from cubic_newton.problems.softmax import SoftmaxProblem
from cubic_newton.problems.weighted_logistic import WeightedLogisticProblem

SEPARABLE = "the classes can be separated, so without a penalty there is no minimum; give C a finite value"
# Three steps on separable rows move a score by 3, far past this; at a minimum they move it by nothing.
PROBING_STEPS, RUNAWAY_SCORE = 3, 0.5


class Fit(NamedTuple):
    coefficients: Vector
    """A row for each class, with the intercept last."""
    iterations: int
    fault: str | None


class Rows:
    def __init__(
        self, X: Any, weights: Vector, l2: float, intercept: bool, tol: float, max_iter: int, seed: int
    ) -> None:
        self.weights, self.l2, self.intercept = weights, l2, intercept
        self.settings, self.units = Settings(seed=seed, tol=tol, max_iter=max_iter), None
        matrix = as_matrix(X)
        if l2 == 0:  # Then `tol` is on the gradient, which is taken in columns of one size.
            units = np.sqrt(CountedMatrix(matrix).column_squares(weights))
            units[units == 0] = 1.0
            matrix = as_matrix(
                X @ scipy.sparse.diags_array(1 / units) if scipy.sparse.issparse(X) else X / units
            )
            self.units = np.append(units, [1.0] * intercept)
        self.matrix = matrix

    def fit_logistic(self, signs: Vector, start: Vector) -> Fit:
        matrix = design_matrix(self.matrix, self.intercept)
        problem = WeightedLogisticProblem(matrix, signs, self.weights, self.l2, self.intercept)
        return self._fit(problem, start[None])

    def fit_softmax(self, codes: Any, start: Vector) -> Fit:
        problem = SoftmaxProblem(
            self.matrix, codes, self.l2, classes=len(start), weights=self.weights, intercept=self.intercept
        )
        return self._fit(problem, start - start.mean(axis=0))

    def _fit(self, problem: LinearModel, start: Vector) -> Fit:
        units = 1.0 if self.units is None else self.units
        result = self._solve(problem, (start * units).T.ravel())
        fault = None if result.success else result.message
        if self.l2 == 0 and result.status != "max_iter" and self._runs_away(problem, result.x):
            fault = SEPARABLE
        return Fit(result.x.reshape(-1, len(start)).T / units, result.nit, fault)

    def _solve(self, problem: LinearModel, x0: Vector) -> Result:
        """A warm start that leads nowhere gives way to a cold one."""
        if x0.any() and problem.at(x0).is_finite:
            warm = drive(fast, Oracle(problem, x0, self.settings))
            if warm.status in ("converged", "max_iter"):
                return warm
        return drive(fast, Oracle(problem, np.zeros(problem.dim), self.settings))

    def _runs_away(self, problem: LinearModel, x: Vector) -> bool:
        """At a minimum more Newton steps move nothing. Where rows separate, each moves a score by 1."""
        further = drive(fast, Oracle(problem, x, Settings(tol=0, max_iter=PROBING_STEPS)))
        moves = problem.scores_of(further.x - x)[self.weights > 0]
        moves = np.ptp(moves, axis=1) if moves.ndim > 1 else np.abs(moves)
        return moves.max() > RUNAWAY_SCORE or further.fun < 1e-3 * self.weights[self.weights > 0].min()
