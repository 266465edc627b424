"""`constants.eta` and its kin, against Algorithms 1 to 3 written out with dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from support import logistic

from cubic_newton import LogisticProblem, solve

pytestmark = pytest.mark.quick

LAM, STEPS = 0.01, 12
PROBLEM = LogisticProblem(*logistic.make_data(60, 4), l2=LAM)
GIVEN = {"gamma": 0.7, "eta": 0.4, "beta": 0.03, "mu_bar": 0.02}


def cubic_minimiser(g, H, eta):
    def step(r):
        return -np.linalg.solve(H + eta * r / 2 * np.eye(len(g)), g)

    return step(brentq(lambda r: np.linalg.norm(step(r)) - r, 0, 1e6, xtol=1e-15))


def cubic_step(w, eta):
    return w + cubic_minimiser(PROBLEM.value_and_gradient(w)[1], np.asarray(PROBLEM.hessian(w)), eta)


def dense_aincr(x0, steps, alpha, mu_bar, lam):
    x, y, A, slope, weights = cubic_step(x0, GIVEN["gamma"]), x0, 1.0, 0.0, 0.0
    for t in range(1, steps):
        x = cubic_step((1 - alpha(t)) * x + alpha(t) * y, GIVEN["eta"])
        A *= 1 - alpha(t)
        slope = slope + alpha(t) / A * (PROBLEM.value_and_gradient(x)[1] + lam * (x0 - x))
        weights += alpha(t) / A
        y = x0 + cubic_minimiser(slope, (mu_bar(t) + lam * weights) * np.eye(len(x)), GIVEN["beta"])
    return x


def last_iterate(method, constants, **options):
    keys = {"hessian": {"kind": "exact"}, "subproblem": {"tol": 1e-14}, "constants": constants}
    return solve(PROBLEM, method, 0.0, STEPS, rule="theory", **keys, **options).x


def growing(t):
    return GIVEN["mu_bar"] * (t + 2)


@pytest.mark.parametrize("eta", ["gamma", "relaxed"])
def test_incr(eta):
    x = np.zeros(4)
    for _ in range(STEPS):
        x = cubic_step(x, 40.0)
    assert_allclose(last_iterate("incr", {"eta": 40.0}, eta=eta), x, atol=1e-10)


def test_aincr():
    expected = dense_aincr(np.zeros(4), STEPS, lambda t: 0.2, lambda t: GIVEN["mu_bar"], LAM)
    assert_allclose(last_iterate("aincr", GIVEN | {"alpha": 0.2}), expected, atol=1e-10)


@pytest.mark.parametrize("alpha", [None, 0.2])
def test_aincr_without_strong_convexity(alpha):
    expected = dense_aincr(np.zeros(4), STEPS, lambda t: alpha or 3 / (t + 3), growing, 0.0)
    assert_allclose(last_iterate("aincr", GIVEN | {"alpha": alpha}, variant="convex"), expected, atol=1e-10)


def test_multi_stage():
    z = np.zeros(4)
    for _ in range(STEPS // 3):
        z = dense_aincr(z, 3, lambda t: 3 / (t + 3), growing, 0.0)
    assert_allclose(last_iterate("multi_aincr", GIVEN | {"stage_length": 3}), z, atol=1e-10)


def test_ag_with_a_constant_momentum():
    x = y = np.zeros(4)
    for _ in range(STEPS):
        previous, x = x, y - PROBLEM.value_and_gradient(y)[1] / 2
        y = x + (1 - 0.3) / (1 + 0.3) * (x - previous)
    assert_allclose(
        last_iterate("nesterov_ag", {"smoothness": 2, "alpha": 0.3}, variant="strongly_convex"), x
    )


@pytest.mark.parametrize("given", [{"alpha": 1}, {"eta": 0}, {"beta": -1}, {"stage_length": 2.5}], ids=str)
def test_bad_inputs_are_refused(given):
    with pytest.raises(ValueError, match=f"constants.{next(iter(given))} must be"):
        last_iterate("aincr", given)
