"""INCR over a box: its subproblem, its theorem, its certificate and its interfaces."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, minimize, rosen, rosen_der, rosen_hess
from support import hard, logistic
from support.running import command, iterates_of, summary_of, trace
from support.theory import ABOVE, EITHER_SIDE, N, Separable, steps_of

from cubic_newton import LogisticProblem, incr, solve
from cubic_newton.engine.box import BoundsSettings, Box
from cubic_newton.hessians.config import HessianSettings
from cubic_newton.methods import by_rule
from cubic_newton.methods.paper.parameters import contraction
from cubic_newton.problems.log_sum_exp import LogSumExp
from cubic_newton.report.bounds import TheoremBounds as Rates
from cubic_newton.subproblem import SubproblemSettings
from cubic_newton.subproblem.model import ScaledHessian

X, y = logistic.make_data()
L2, LOW, HIGH = 1 / len(y), np.r_[[-np.inf] * 2, np.zeros(9), 0.1], np.r_[np.full(10, 0.3), np.inf, 0.1]


def lbfgsb(f, jac, low, high):
    start = np.clip(np.zeros(len(low)), low, high)
    return minimize(f, start, jac=jac, bounds=Bounds(low, high), options={"ftol": 0, "gtol": 1e-13})


def best_logistic():
    return lbfgsb(lambda x: logistic.value(X, y, L2, x), lambda x: logistic.gradient(X, y, L2, x), LOW, HIGH)


@pytest.mark.parametrize("seed", range(40))
def test_the_model_is_minimised_over_the_box(seed):
    rng = np.random.default_rng(seed)
    n, is_convex, eta, shift = rng.integers(1, 30), seed % 4 > 0, 10 ** rng.uniform(-4, 2), seed % 3 / 10
    A = rng.normal(size=(n, rng.integers(1, n + 1))) * np.geomspace(0.1, 10, n)[:, None]
    H, g = A @ A.T - (0 if is_convex else np.eye(n)), rng.normal(size=n)
    low, high = (rng.choice([0, 0.01, 0.3, 2, np.inf], n) * side for side in (-1, 1))
    step = (
        SubproblemSettings().model(g, H if seed % 2 else H.dot, step_bounds=(low, high)).minimise(eta, shift)
    )

    def model(h):
        return g @ h + h @ (H @ h + shift * h) / 2 + eta * norm(h) ** 3 / 6

    def slope(h):
        return g + H @ h + (shift + eta * norm(h) / 2) * h

    h = step.h
    assert (low <= h).all() and (h <= high).all() and step.model_change == pytest.approx(model(h))
    assert norm(np.clip(h - slope(h), low, high) - h) <= 1e-7 * norm(g)
    assert not is_convex or model(h) <= lbfgsb(model, slope, low, high).fun + 1e-10


@pytest.mark.parametrize("kind", ["cubic", "log cosh"])
@pytest.mark.parametrize("lam", [0.5, 0.0])
@pytest.mark.parametrize("mu", [0.1, 2.0, 0.0])
def test_the_theorem_holds_at_every_iteration_with_active_constraints(kind, lam, mu):
    f, low, high = Separable(kind, lam), np.full(N, -0.3), np.full(N, 0.4)
    best, gamma = lbfgsb(f.f, f.g, low, high), f.hessian_lipschitz
    assert 0 < np.isin(best.x, [-0.3, 0.4]).sum() < N
    steps = steps_of(by_rule.incr, f, mu, ABOVE, 40, bounds=(low, high))
    for step in steps:
        r = norm(step.w - best.x)
        assert (low <= step.x).all() and (step.x <= high).all()
        for alpha in np.linspace(0, 1, 11):
            allowed = mu * (alpha * r) ** 2 / 2 + gamma * (alpha * r) ** 3 / 3
            assert f.f(step.x) <= f.f(step.w + alpha * (best.x - step.w)) + allowed + 1e-13
        if lam and r:
            rate = 1 - contraction(gamma, lam, mu, r)
            assert f.f(step.x) - best.fun <= rate * (f.f(step.w) - best.fun) + 1e-13
    R = norm(high - low)
    rates, t = Rates(gamma, mu, lam, f.f(np.zeros(N)) - best.fun, norm(best.x), R), np.arange(1.0, 41)
    gaps = np.array([f.f(step.x) for step in steps]) - best.fun
    assert (gaps <= rates.incr_convex(t)).all()
    assert not lam or (gaps <= rates.incr_strongly_convex(t) + 1e-13).all()
    if not lam:
        relaxed = steps_of(by_rule.incr, f, mu, EITHER_SIDE, 40, radius=R, bounds=(low, high), eta="relaxed")
        assert (np.array([f.f(step.x) for step in relaxed]) - best.fun <= rates.incr_convex(t)).all()


@pytest.mark.parametrize("kind", ["sampled", "exact", "curvature", "secant", "auto"])
@pytest.mark.parametrize("rule", ["adaptive", "theory"])
def test_iterates_are_feasible_and_the_certificate_is_true(kind, rule):
    best, bounds = best_logistic(), BoundsSettings(LOW, HIGH)
    hessian, box = HessianSettings(kind, 0.2), Box.of(bounds, 12)
    result, seen, _ = trace(LogisticProblem(X, y), "incr", rule=rule, bounds=bounds, hessian=hessian)
    for point in (step.point for step in seen):
        assert (point.x >= LOW).all() and (point.x <= HIGH).all()
        assert point.value - best.fun <= box.gap_bound(point.x, point.gradient, L2) + 1e-15
    assert result.success and -1e-13 <= result.fun / best.fun - 1 <= 1e-8
    assert ((result.x == LOW) == (best.x == LOW)).all() and ((result.x == HIGH) == (best.x == HIGH)).all()


def test_without_strong_convexity_it_stops_on_the_projected_gradient():
    objective = LogSumExp(X, y)
    result = solve(objective, "incr", bounds=(0, None), x0=-np.ones(12))
    assert result.success and "projected gradient" in result.message and norm(result.jac) > 0.01
    assert norm(np.where(result.x > 0, result.jac, np.minimum(result.jac, 0))) <= 1e-8


@pytest.mark.quick
def test_bounds_that_never_bind_change_nothing():
    free, loose = (
        solve(LogisticProblem(X, y), "incr", bounds=bounds, subproblem={"tol": 1e-8})
        for bounds in (None, (-50, 50))
    )
    assert free.nit == loose.nit
    assert_allclose(free.x, loose.x, atol=1e-7)


@pytest.mark.parametrize(
    "bounds", [[(None, 0.5), (-1, None), (0.2, 0.2)], Bounds([-np.inf, -1, 0.2], [0.5, np.inf, 0.2])]
)
@pytest.mark.parametrize("given", [{"jac": rosen_der, "hess": rosen_hess}, {"jac": rosen_der}, {}], ids=list)
def test_both_of_scipys_forms_and_f_is_called_only_inside(bounds, given):
    def inside(x):
        assert x[0] <= 0.5 and x[1] >= -1 and x[2] == 0.2
        return rosen(x)

    ours = minimize(inside, [3.0, -2.0, 1.0], bounds=bounds, method=incr, **given)
    assert ours.success
    assert ours.fun == pytest.approx(minimize(rosen, ours.x, jac=rosen_der, bounds=bounds, tol=1e-14).fun)


@pytest.mark.parametrize("start", hard.HARD_STARTS)
def test_hard_starts_with_a_bound(start):
    f, jac, hess, x0 = hard.HARD_STARTS[start]
    low, high = np.r_[0.25, np.full(len(x0) - 1, -np.inf)], np.full(len(x0), np.inf)
    with np.errstate(all="ignore"):
        ours = minimize(f, x0, jac=jac, hess=hess, bounds=Bounds(low, high), method=incr, tol=1e-6)
        assert ours.success and ours.fun <= lbfgsb(f, jac, low, high).fun + 1e-9


@pytest.mark.parametrize(
    "method", ["aincr", "multi_aincr", "nesterov_ag", "cubic_gd", "lbfgs", "newton_cg", "arc", "fast"]
)
def test_the_other_methods_refuse_bounds_by_name(method):
    with pytest.raises(ValueError, match=f"^{method} does not support bounds"):
        solve(LogisticProblem(X, y), method, bounds=(0, 1))


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ((1, 0), "no value for variable 0"),
        (([0, 0], 1), "or 12 numbers"),
        ((np.nan, 1), "NaN"),
        (3, "lower, upper"),
    ],
)
def test_bad_bounds(bounds, cause):
    with pytest.raises(ValueError, match=cause):
        solve(LogisticProblem(X, y), "incr", bounds=bounds)


def test_the_config_takes_bounds_and_the_gap_is_to_the_bounded_optimum(tmp_path):
    arguments = [
        "dataset=tiny",
        "bounds.lower=0",
        "bounds.upper=0.5",
        "hessian.kind=auto",
        "hydra.run.dir=run",
    ]
    assert command("cubic-newton", *arguments, cwd=tmp_path).returncode == 0
    summary, iterates = summary_of(tmp_path / "run"), iterates_of(tmp_path / "run")
    assert (iterates.min(), iterates.max(), summary["status"]) == (0, 0.5, "converged")
    assert -1e-14 < summary["final"]["gap"] <= 1e-8 and summary["final"]["grad_norm"] < 1e-4


@pytest.mark.parametrize("form", [np.array, lambda H: H.dot], ids=["array", "products"])
def test_the_box_is_rescaled_with_the_columns(form):
    """With a diagonal H and next to no cubic term, the step is Newton's, cut off at the box."""
    diagonal, g, room = np.array([1e4, 1.0, 1e-4]), np.array([-1e4, 1.0, -1e-4]), np.array([0.5, 0.25, 2.0])
    hessian = ScaledHessian.of(form(np.diag(diagonal)), np.sqrt(diagonal))
    step = SubproblemSettings().model(g, hessian, step_bounds=(-room, room)).minimise(1e-12)
    assert_allclose(step.h, [0.5, -0.25, 1.0], rtol=1e-6)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ([(0.1, 0.2), (None, -3), (4, None)], [(0.1, 0.2), (-np.inf, -3), (4, np.inf)]),
        ([(3, 4), (-4, -3)], [(3, 4), (-4, -3)]),
        (([3, -4], [4, -3]), [(3, 4), (-4, -3)]),
        (([3, -4], [4, 5]), [(3, 4), (-4, 5)]),
        (([3, 3], [4, 4]), [(3, 4), (3, 4)]),
    ],
    ids=str,
)
def test_solve_takes_pairs_where_they_cannot_be_sides(bounds, expected):
    problem = LogisticProblem(*logistic.make_data(100, len(expected)))
    sides = dict(zip(("lower", "upper"), np.array(expected).T, strict=True))
    assert solve(problem, "incr", bounds=bounds).x.tolist() == solve(problem, "incr", bounds=sides).x.tolist()


@pytest.mark.parametrize("bounds", [[(-5, 5), (-5, 5)], [(-1, 1), (0, 2)], [(1, 1), (2, 5)]], ids=str)
def test_bounds_that_can_be_read_in_two_ways_are_refused(bounds):
    with pytest.raises(ValueError, match="or a pair for each"):
        solve(LogisticProblem(*logistic.make_data(100, 2)), "incr", bounds=bounds)


def test_cutest_problems_bring_their_start_and_bounds_to_a_sweep_and_a_profile(tmp_path):
    pytest.importorskip("optiprofiler", reason="needs the cutest extra")
    done = command(
        "cubic-newton", "-m", "problem=cutest", "problem.id=ROSENBR,HS4", "hydra.sweep.dir=s", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert_allclose(iterates_of(tmp_path / "s/0")[[0, -1]], [[-1.2, 1], [1, 1]])
    assert summary_of(tmp_path / "s/1")["final"]["objective"] == pytest.approx(8 / 3)
    assert "problem.id=HS4" in command("cubic-newton-plot", "s", "--profile", cwd=tmp_path).stdout
    for name, cause in (("rosenbr", "did you mean ROSENBR"), ("HS6", "has constraints")):
        assert cause in command("cubic-newton", "problem=cutest", f"problem.id={name}", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, np.array([1.0])), (-1.0, np.inf), (np.array([0.0]), [2.0])],
        list(zip(-np.ones((3, 1)), np.ones((3, 1)), strict=True)),
        np.stack([-np.ones((3, 1)), np.ones((3, 1))], axis=1),
        Bounds(-np.ones((3, 1)), np.ones((3, 1))),
    ],
)
def test_a_bound_may_be_an_array_of_one_element(bounds):
    class Distance:
        n_terms, dim = 1, 3

        def value_and_gradient(self, x):
            return norm(x - [3, -2, 0.5]) ** 2, 2 * (x - [3, -2, 0.5])

        def hessian(self, x, terms):
            return 2 * np.eye(3)

    result = minimize(Distance().value_and_gradient, np.zeros(3), jac=True, bounds=bounds, method=incr)
    assert_allclose([result.x, solve(Distance(), "incr", bounds=bounds).x], [[1, -1, 0.5]] * 2, atol=1e-6)


@pytest.mark.parametrize("hess", [None, "2-point"])
@pytest.mark.parametrize("centre", [1.0, 0.3, -5.0])
@pytest.mark.parametrize(
    ("low", "high"),
    [(0.3, 0.1 + 0.2), (2.0, np.nextafter(2, 3)), (0.0, 0.1 + 0.2 - 0.3)]
    + [(0.3, 0.3 + width) for width in (1e-15, 1e-14, 1e-12, 1e-10)],
)
def test_bounds_that_nearly_meet_fix_their_variable(low, high, centre, hess):
    def f(x):
        assert low <= x[0] <= high
        return (x[0] - centre) ** 2 + (x[1] - 3) ** 2

    result = minimize(f, [low, 1.0], bounds=[(low, high), (None, None)], hess=hess, method=incr)
    assert result.success and result.x[1] == pytest.approx(3, abs=1e-4)


def test_a_tiny_interval_over_which_f_changes_is_searched():
    result = minimize(lambda x: 1 - 1e12 * x[0], [0.0], bounds=[(0, 1e-12)], method=incr)
    assert result.success and result.x[0] == 1e-12
