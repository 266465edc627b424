"""`incr`, `aincr` and `multi_aincr` as methods of `scipy.optimize.minimize`."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import (
    BFGS,
    SR1,
    OptimizeResult,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator
from support import logistic

from cubic_newton import aincr, incr, multi_aincr

X, y = logistic.make_data(100, 5)
ARGS, X0, METHODS = (X, y, 0.05), np.ones(5), [incr, aincr, multi_aincr]


def fun(x, *args):
    return logistic.value(*args, x)


def jac(x, *args):
    return logistic.gradient(*args, x)


def hess(x, *args):
    return logistic.hessian(*args, x)


HESSIANS = {
    "dense": {"hess": hess},
    "sparse": {"hess": lambda x, *args: scipy.sparse.csr_array(hess(x, *args))},
    "operator": {"hess": lambda x, *args: aslinearoperator(hess(x, *args))},
    "product": {"hessp": lambda x, v, *args: hess(x, *args) @ v},
    "inexact": {"hess": lambda x, X, y, l2: hess(x, X[:3], y[:3], l2)},
    "zero": {"hessp": lambda x, v, *args: 0 * v},
    "secant pairs": {},
    "BFGS": {"hess": BFGS()},
    "SR1": {"hess": SR1()},
    "named differences": {"hess": "2-point"},
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", HESSIANS)
def test_every_form_of_hessian_with_true_counts(method, form):
    calls = Counter()

    def counted(key, function):
        return lambda *arguments: calls.update([key]) or function(*arguments)

    given = {
        key: counted("nhev", value) if callable(value) else value for key, value in HESSIANS[form].items()
    }
    result = minimize(counted("nfev", fun), X0, ARGS, method, counted("njev", jac), **given)
    assert isinstance(result, OptimizeResult) and result.success and result.status == 0
    assert result.fun == pytest.approx(logistic.minimum(*ARGS), rel=1e-13)
    assert np.linalg.norm(result.jac) <= 1e-8
    assert (result.nfev, result.njev, result.nhev) == (calls["nfev"], calls["njev"], calls["nhev"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.quick
def test_jac_true(method, direct):
    calls = []

    def both(x, *args):
        calls.append(1)
        return fun(x, *args), jac(x, *args)

    options = {"jac": True, "hess": hess}
    result = method(both, X0, ARGS, **options) if direct else minimize(both, X0, ARGS, method, **options)
    assert result.success and result.nfev == len(calls)


@pytest.mark.parametrize("method", METHODS)
def test_without_a_gradient(method):
    result = minimize(fun, X0, ARGS, method)
    assert result.success and result.njev == 0 and np.linalg.norm(jac(result.x, *ARGS)) < 2e-5


def test_tol_maxiter_and_strong_convexity():
    def run(method=incr, **options):
        return minimize(fun, X0, ARGS, method, jac, **HESSIANS["inexact"], **options)

    assert run(tol=1e-2).nit == run(options={"gtol": 1e-2}).nit < run(tol=1e-11).nit
    limited = run(options={"maxiter": 2})
    assert (limited.nit, limited.success, limited.status) == (2, False, 1)
    assert run(aincr, options={"strong_convexity": 0.05}).nit < run(aincr).nit


@pytest.mark.parametrize("method", METHODS)
def test_both_callback_forms_and_stop_iteration(method):
    points, states = [], []

    def old_style(xk):
        points.append(xk.copy())
        xk[:] = np.nan  # The method keeps its own copy.

    def new_style(intermediate_result):
        states.append(intermediate_result)
        if len(states) == 2:
            raise StopIteration

    whole = minimize(fun, X0, ARGS, method, jac, hess, callback=old_style)
    stopped = minimize(fun, X0, ARGS, method, jac, hess, callback=new_style)
    assert whole.success and whole.nit == len(points)
    assert (stopped.success, stopped.status, stopped.nit, stopped.fun) == (False, 99, 2, states[1].fun)
    assert_allclose(stopped.x, points[1])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
def test_a_trial_outside_the_domain_is_rejected(method, outside):
    left = []

    def barrier(x):
        left.append((x <= 0).any())
        return outside if left[-1] else np.sum(x - np.log(x))

    result = minimize(
        barrier, [50.0, 30.0], method=method, jac=lambda x: 1 - 1 / x, hess=lambda x: np.diag(x**-2.0)
    )
    assert any(left) and result.success
    assert_allclose(result.x, 1, rtol=1e-7)


@pytest.mark.parametrize("x0", [[-1.2, 1], [0, 1], [-1.2, 1, -1.2, 1, 3, 2]])
@pytest.mark.parametrize("given", [{"hess": rosen_hess}, {"hessp": rosen_hess_prod}, {}])
def test_incr_solves_rosenbrock(x0, given):
    result = minimize(rosen, x0, method=incr, jac=rosen_der, **given)
    assert result.success and result.nit < 100
    assert np.linalg.eigvalsh(rosen_hess(result.x))[0] > 0 and (len(x0) > 2 or np.allclose(result.x, 1))


def test_incr_leaves_the_line_that_leads_to_a_saddle():
    result = minimize(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        [1.0, 0.0],
        method=incr,
        jac=lambda x: np.array([2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)]),
        hess=lambda x: np.diag([2, 12 * x[1] ** 2 - 4]),
    )
    assert_allclose(np.abs(result.x), [0, 1], atol=1e-7)


def test_an_unbounded_function_is_no_success():
    result = minimize(lambda x: -x[0], [0.0], method=incr, jac=lambda x: [-1.0], hess=lambda x: [[0.0]])
    assert not result.success and np.isfinite(result.x).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": [(0, 1)] * 5, "method": aincr}, "aincr does not support bounds"),
        ({"bounds": [(0, 1)] * 4}, "bounds.lower must be a number or 5 numbers"),
        ({"bounds": [0, 1]}, "a pair .* for each variable"),
        ({"bounds": [(2, 1)] * 5}, "no value for variable 0"),
        ({"constraints": {"type": "eq", "fun": np.sum}}, "incr does not support constraints"),
        ({"hess": np.eye(5)}, "not ndarray"),
        ({"hess": lambda x, *args: np.eye(2)}, r"hess must have shape \(5, 5\)"),
        ({"jac": lambda x, *args: x[:2]}, "gradient must have 5 entries"),
        ({"fun": lambda x, *args: x}, "scalar"),
        ({"fun": lambda x, *args: np.nan}, "not finite at x0"),
        ({"options": {"maxiter": -1}}, "maxiter"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(**{"fun": fun, "x0": X0, "args": ARGS, "method": incr, "jac": jac} | options)


def test_an_unknown_option_is_refused():
    with pytest.raises(ValueError, match=r"max_iter.* takes .*maxiter"):
        minimize(fun, X0, ARGS, incr, jac, options={"max_iter": 3})
