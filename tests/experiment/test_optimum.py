"""f* is the lowest value that can be found, and is certified only where it can be."""

import numpy as np
import pytest
from support import logistic
from support.made_up_runs import made_up

from cubic_newton import LogisticProblem, plot_runs, predict, solve
from cubic_newton.engine.box import BoundsSettings
from cubic_newton.experiment.commands.compose import run_config
from cubic_newton.experiment.job import reference
from cubic_newton.experiment.run import Job
from cubic_newton.plots.comparison import compare
from cubic_newton.plots.cost_tables import by_accuracy
from cubic_newton.problems.adapters.finite_sum import as_problem
from cubic_newton.runs.reader import frame_of

X, Y = logistic.make_data()


def test_fast_does_not_stall_on_news20_without_a_penalty(real_data):
    data = real_data("news20", "dataset.test_fraction=0")
    problem = LogisticProblem(data.X_train, data.y_train, l2=0)
    assert (result := solve(problem)).success and result.fun <= 1.001 * solve(
        problem, "lbfgs", max_iter=40
    ).fun


def test_fast_comes_back_from_a_row_that_is_far_on_the_wrong_side():
    """The row's loss has a slope there and no curvature, so Newton's step has no bound."""
    rows = np.array([[1.0, 0.0]] * 2000 + [[0.0, 1.0]] * 3)
    labels = np.array([1] * 1999 + [0] + [1, 1, 0])
    result = solve(LogisticProblem(rows, labels, l2=0), x0=[7.0, -300.0], tol=1e-12)
    assert result.success and result.x == pytest.approx(np.log([1999, 2]))


def test_another_solver_goes_on_where_the_first_has_stalled(monkeypatch):
    monkeypatch.setattr(reference, "fast", lambda oracle: iter([oracle.start.x + 0.01]))
    found = reference.find_reference(LogisticProblem(X, Y, l2=0.01), BoundsSettings())
    assert found.value == pytest.approx(solve(LogisticProblem(X, Y, l2=0.01), tol=1e-13).fun, rel=1e-12)


class Rounded:
    strong_convexity = 0.01

    def __init__(self, dtype):
        self.inner, self.dtype = LogisticProblem(X, Y, l2=0.01), dtype
        self.n_terms, self.dim, self.hessian = self.inner.n_terms, self.inner.dim, self.inner.hessian

    def value_and_gradient(self, x):
        value, gradient = self.inner.value_and_gradient(x)
        return self.dtype(value), gradient.astype(self.dtype)


@pytest.mark.parametrize("bounds", [(None, None), (-9, 9)], ids=str)
def test_nothing_is_certified_that_float32_cannot_show(bounds):
    exact, rough = (
        reference.find_reference(as_problem(Rounded(dtype)), BoundsSettings(*bounds))
        for dtype in (np.float64, np.float32)
    )
    assert exact.error < 1e-14 < abs(rough.value - exact.value) < rough.error < 1e-6
    statuses = [solve(Rounded(np.float32), "incr", tol, bounds=bounds).status for tol in (1e-5, 1e-8)]
    assert statuses == ["converged", "stalled"]


def test_an_uncertified_optimum_gives_way_to_the_lowest_value_of_any_run_on_that_problem():
    runs = [made_up("a", "incr", 0.1), made_up("a", "lbfgs", 0.2), made_up("b", "incr", 0.3)]
    for run in runs:
        run.summary["reference"] = {"objective": 0.5, "error": None}
    frame = frame_of(runs)
    axes = plot_runs(frame, "iteration", "suboptimality").axes[0]
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(0.1 - 0.01)
    assert "the lowest f found" in axes.get_ylabel()
    tables = by_accuracy(compare(frame, y="gap"), ["iteration"], [10])
    assert list(tables.numbers["iteration"])[:2] == [10, 5] and "the lowest f found" in next(
        iter(tables.readable)
    )


def test_predict_refuses_a_run_that_diverged(tmp_path):
    Job(run_config(["dataset=tiny", "algorithm=sgd", "algorithm.step=1e30"])).run(tmp_path)
    with pytest.raises(ValueError, match="this run diverged"):
        predict(tmp_path, np.ones((2, 20)))
