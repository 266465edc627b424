"""Our solver of L2 logistic regression with C = 1, and its peers from other libraries.

Each is wrapped as a function from a tolerance to the coefficients. Any intercept is the last coefficient,
and has no penalty.
"""

import ctypes
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from cubic_newton import LogisticProblem, solve
from cubic_newton._util.arrays import Vector
from cubic_newton.linalg.threads import usable_cores

FitFunction = Callable[[float], Vector]
# The peers' limit on iterations.
MAX_ITER = 100_000
# The most unknowns for a peer that factorises the Hessian. With more, one factorisation takes longer than
# the other peers' whole solves.
MAX_HESSIAN_DIM = 3000
# The limit on the epochs of SAG and of cyanure's solvers.
MAX_EPOCHS = 2000


@dataclass(frozen=True)
class LogisticSolver:
    """A named solver."""

    name: str
    prepare: Callable[[Any, Vector, bool], FitFunction | None]
    """`prepare(X, y, intercept)` converts the data, which is not timed, and returns the function to time.
    It returns None if the solver does not support the problem, or the Hessian is too large for it."""


def stacked_coefficients(model: Any, intercept: bool) -> Vector:
    """Return a fitted model's coefficients in the shape that `PlainObjective` takes."""
    coefficients = np.atleast_2d(model.coef_).T
    stacked = np.vstack([coefficients, np.ravel(model.intercept_)]) if intercept else coefficients
    return stacked[:, 0] if stacked.shape[1] == 1 else stacked


def _count_classes(y: Vector) -> int:
    return 2 if y.min() < 0 else int(y.max()) + 1


def _ours(X: Any, y: Vector, intercept: bool) -> FitFunction:
    from cubic_newton.sklearn import CubicLogisticRegression

    if intercept:
        return lambda tol: stacked_coefficients(CubicLogisticRegression(tol=tol).fit(X, y), True)
    return lambda tol: solve(LogisticProblem(X, y), tol=tol).x


def _sklearn(solver: str, X: Any, y: Vector, intercept: bool) -> FitFunction | None:
    from sklearn.linear_model import LogisticRegression

    if (
        solver == "newton-cholesky"
        and X.shape[1] * (_count_classes(y) if _count_classes(y) > 2 else 1) > MAX_HESSIAN_DIM
    ):
        return None
    model = partial(
        LogisticRegression,
        solver=solver,
        fit_intercept=intercept,
        max_iter=MAX_EPOCHS if solver == "sag" else MAX_ITER,
        random_state=0,
    )
    return lambda tol: stacked_coefficients(model(tol=tol).fit(X, y), intercept)


def liblinear(
    kind: int, cores: int, X: Any, y: Vector, intercept: bool, C: float = 1.0
) -> FitFunction | None:
    from liblinear import liblinearutil

    if (intercept and kind != 0) or _count_classes(y) > 2:
        return None
    # Its bias feature is set here, since train would otherwise convert the rows again.
    problem = liblinearutil.problem(y, scipy.sparse.csr_matrix(X), bias=1 if intercept else -1)

    def fit(tol: float) -> Vector:
        ctypes.CDLL(None).srand(1)  # -s 7 shuffles with rand(), so a fixed seed makes its runs repeat.
        parameters = liblinearutil.parameter(
            f"-q -s {kind} -c {C!r} -e {tol!r}" + " -B 1 -R" * intercept + f" -m {cores}" * (cores > 1)
        )
        model = liblinearutil.train(problem, parameters)
        w = np.ctypeslib.as_array(model.w, (model.nr_feature + intercept,)).copy()
        padded = np.insert(w, model.nr_feature, np.zeros(X.shape[1] - model.nr_feature))
        return padded * model.label[0]

    return fit


def _glum(X: Any, y: Vector, intercept: bool) -> FitFunction | None:
    from glum import GeneralizedLinearRegressor

    if X.shape[1] > MAX_HESSIAN_DIM or _count_classes(y) > 2:
        return None
    columns = scipy.sparse.csc_matrix(X) if scipy.sparse.issparse(X) else X
    model = partial(
        GeneralizedLinearRegressor, family="binomial", alpha=1 / len(y), l1_ratio=0, fit_intercept=intercept
    )
    return lambda tol: stacked_coefficients(model(gradient_tol=tol).fit(columns, (y > 0) * 1.0), intercept)


def _skglm(X: Any, y: Vector, intercept: bool) -> FitFunction | None:
    from skglm.datafits import Logistic
    from skglm.penalties import L2
    from skglm.solvers import LBFGS

    if intercept:
        return None
    columns = scipy.sparse.csc_matrix(X) if scipy.sparse.issparse(X) else X
    return lambda tol: LBFGS(MAX_ITER, tol).solve(columns, y, Logistic(), L2(1 / len(y)))[0]


def _cyanure(solver: str, X: Any, y: Vector, intercept: bool) -> FitFunction | None:
    from cyanure.estimators import Classifier

    if _count_classes(y) > 2:
        return None
    logging.getLogger("Cyanure").setLevel(logging.ERROR)
    model = partial(
        Classifier, "logistic", "l2", intercept, lambda_1=1 / len(y), solver=solver, verbose=False
    )

    def fit(tol: float) -> Vector:
        # Its gap cannot be relied on with an intercept, so the tolerance also sets a limit on its epochs.
        epochs = min(MAX_EPOCHS, round(3 * tol**-0.25))
        fitted = model(tol=tol, max_iter=epochs, duality_gap_interval=5, n_threads=1).fit(X, y)
        return np.append(fitted.coef_, fitted.intercept_) if intercept else np.ravel(fitted.coef_)

    return fit


OURS = LogisticSolver("fast", _ours)
PEERS = (
    *(
        LogisticSolver(f"scikit-learn {name}", partial(_sklearn, name))
        for name in ("newton-cg", "lbfgs", "newton-cholesky", "sag")
    ),
    *(LogisticSolver(f"LIBLINEAR -s {kind}", partial(liblinear, kind, 1)) for kind in (0, 7)),
    LogisticSolver("LIBLINEAR -s 0 -m", partial(liblinear, 0, usable_cores())),
    LogisticSolver("glum", _glum),
    *(LogisticSolver(f"cyanure {name}", partial(_cyanure, name)) for name in ("qning-miso", "qning-ista")),
    LogisticSolver("skglm", _skglm),
)
