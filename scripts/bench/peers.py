"""Each solver of L2 logistic regression with C = 1, as a function from a tolerance to coefficients.

What `prepare` does is not timed. With an intercept, it is the last coefficient and has no penalty.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from cubic_newton import LogisticProblem, solve
from cubic_newton.arrays import Vector

Fit = Callable[[float], Vector]
MAX_ITER = 100_000
LARGEST_SQUARE = 10_000


@dataclass(frozen=True)
class Solver:
    name: str
    prepare: Callable[[Any, Vector, bool], Fit | None]
    """None where the solver cannot pose the problem or hold its Hessian."""


def _coefficients(model: Any, intercept: bool) -> Vector:
    return np.append(model.coef_, model.intercept_) if intercept else np.ravel(model.coef_)


def _ours(X: Any, y: Vector, intercept: bool) -> Fit:
    from cubic_newton.sklearn import CubicLogisticRegression

    if intercept:
        return lambda tol: _coefficients(CubicLogisticRegression(tol=tol).fit(X, y), True)
    return lambda tol: solve(LogisticProblem(X, y), tol=tol).x


def _sklearn(solver: str, X: Any, y: Vector, intercept: bool) -> Fit | None:
    from sklearn.linear_model import LogisticRegression

    if solver == "newton-cholesky" and X.shape[1] > LARGEST_SQUARE:
        return None
    model = partial(LogisticRegression, solver=solver, fit_intercept=intercept, max_iter=MAX_ITER)
    return lambda tol: _coefficients(model(tol=tol).fit(X, y), intercept)


def _liblinear(kind: int, X: Any, y: Vector, intercept: bool) -> Fit | None:
    from liblinear import liblinearutil

    if intercept and kind != 0:
        return None
    # Its bias feature is set here, since train would otherwise convert the rows again.
    problem = liblinearutil.problem(y, scipy.sparse.csr_matrix(X), bias=1 if intercept else -1)

    def fit(tol: float) -> Vector:
        ctypes.CDLL(None).srand(1)  # -s 7 shuffles with rand(): repeat the run that was calibrated.
        parameters = liblinearutil.parameter(
            f"-q -s {kind} -c 1 -e {tol!r}" + (" -B 1 -R" if intercept else "")
        )
        model = liblinearutil.train(problem, parameters)
        w = np.ctypeslib.as_array(model.w, (model.nr_feature + intercept,)).copy()
        padded = np.insert(w, model.nr_feature, np.zeros(X.shape[1] - model.nr_feature))
        return padded * model.label[0]

    return fit


def _glum(X: Any, y: Vector, intercept: bool) -> Fit | None:
    from glum import GeneralizedLinearRegressor

    if X.shape[1] > LARGEST_SQUARE:
        return None
    columns = scipy.sparse.csc_matrix(X) if scipy.sparse.issparse(X) else X
    model = partial(
        GeneralizedLinearRegressor, family="binomial", alpha=1 / len(y), l1_ratio=0, fit_intercept=intercept
    )
    return lambda tol: _coefficients(model(gradient_tol=tol).fit(columns, (y > 0) * 1.0), intercept)


def _skglm(X: Any, y: Vector, intercept: bool) -> Fit | None:
    from skglm.datafits import Logistic
    from skglm.penalties import L2
    from skglm.solvers import LBFGS

    if intercept:
        return None
    columns = scipy.sparse.csc_matrix(X) if scipy.sparse.issparse(X) else X
    return lambda tol: LBFGS(MAX_ITER, tol).solve(columns, y, Logistic(), L2(1 / len(y)))[0]


OURS = Solver("fast", _ours)
PEERS = (
    *(
        Solver(f"scikit-learn {name}", partial(_sklearn, name))
        for name in ("newton-cg", "lbfgs", "newton-cholesky")
    ),
    *(Solver(f"LIBLINEAR -s {kind}", partial(_liblinear, kind)) for kind in (0, 7)),
    Solver("glum", _glum),
    Solver("skglm", _skglm),
)
