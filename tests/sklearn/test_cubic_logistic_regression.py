"""`CubicLogisticRegression`, against scikit-learn's `LogisticRegression`."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_digits, load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import logistic

from cubic_newton.sklearn import CubicLogisticRegression

X, y = logistic.make_data(400, 10)
X, y = (X + 2) * (np.abs(X) > 1.2), np.where((y > 0) & (np.arange(400) % 3 > 0), "yes", "no")


def exact(**parameters):
    return LogisticRegression(solver="newton-cholesky", tol=1e-13, **parameters)


@parametrize_with_checks([CubicLogisticRegression(), CubicLogisticRegression(multi_class="multinomial")])
def test_estimator_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # Without this, the array API check is skipped.
    check(estimator)


@pytest.mark.parametrize(
    "form",
    [np.array, scipy.sparse.csc_array, pd.DataFrame, lambda X: X + 3, lambda X: X + np.sin(X.cumsum(0))],
)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"C": 1e-3},
        {"C": 1e4},
        {"fit_intercept": False},
        {"class_weight": "balanced"},
        {"class_weight": {"yes": 5}},
    ],
    ids=str,
)
def test_it_matches_logistic_regression(form, weighted, parameters):
    weights = np.random.default_rng(0).integers(4, size=400) * 0.7 if weighted else None
    ours = CubicLogisticRegression(tol=1e-14, **parameters).fit(form(X), y, weights)
    theirs = exact(**parameters).fit(form(X), y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6)
    assert_allclose(ours.predict_proba(form(X)), theirs.predict_proba(form(X)), atol=1e-6)
    assert_array_equal(ours.predict(form(X)), theirs.predict(form(X)))


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("C", [1e-6, 1.0, 1e5])
def test_unscaled_real_data_in_float32(C):
    X, y = load_breast_cancer(return_X_y=True)
    X = X.astype(np.float32)
    ours, theirs = CubicLogisticRegression(C, tol=1e-12).fit(X, y), exact(C=C).fit(X.astype(float), y)
    assert_allclose(ours.coef_, theirs.coef_, rtol=1e-3, atol=1e-7)


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("C", [1e-4, 1.0, 1e6])
def test_many_more_columns_than_rows_with_an_intercept(C):
    X, y = logistic.make_data(40, 600)
    model = CubicLogisticRegression(C, tol=1e-12).fit(X + 10, y)
    slopes = (model.predict_proba(X + 10)[:, 1] - (y > 0)) * C
    assert_allclose(model.coef_[0], -slopes @ (X + 10), atol=1e-4 * np.abs(model.coef_).max())
    assert abs(slopes.sum()) < 1e-6 * np.abs(slopes).sum()


@pytest.mark.quick
def test_several_classes_may_be_one_against_the_rest():
    X, y = load_iris(return_X_y=True)
    ours, theirs = (
        CubicLogisticRegression(tol=1e-14, multi_class="ovr").fit(X, y),
        OneVsRestClassifier(exact()).fit(X, y),
    )
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)
    assert_allclose(ours.predict_proba(1e5 * X).sum(axis=1), 1)


def test_in_a_grid_search_over_a_pipeline_and_through_pickle():
    X, y = logistic.make_data()
    pipeline = make_pipeline(StandardScaler(), CubicLogisticRegression())
    grid = {"cubiclogisticregression__C": [1e-8, 1.0]}
    search = pickle.loads(pickle.dumps(GridSearchCV(pipeline, grid, scoring="neg_log_loss").fit(X, y)))
    assert search.best_params_ == {"cubiclogisticregression__C": 1.0}
    assert_array_equal(search.predict(X), make_pipeline(StandardScaler(), exact()).fit(X, y).predict(X))


def test_warm_start_resumes_and_gives_way_to_new_shapes():
    model = CubicLogisticRegression(warm_start=True).fit(X, y)
    assert model.n_iter_[0] > 0 and model.fit(X, y).n_iter_[0] == 0
    assert model.fit(X[:, :3], y).coef_.shape == (1, 3)


def test_a_short_fit_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        CubicLogisticRegression(max_iter=1).fit(X, y)


@pytest.mark.parametrize(
    ("parameters", "weights", "cause"),
    [
        ({"C": 0}, None, "C must be"),
        ({"multi_class": "auto"}, None, "multi_class must be one of ovr, multinomial"),
        ({"tol": -1}, None, "tol"),
        ({"class_weight": "even"}, None, "class_weight"),
        ({}, -np.ones(400), "negative"),
        ({}, 1.0 * (y == "no"), "one class"),
    ],
)
def test_bad_input(parameters, weights, cause):
    with pytest.raises(ValueError, match=cause):
        CubicLogisticRegression(**parameters).fit(X, y, weights)


def log_loss(model, X, y):
    return -model.predict_log_proba(X)[np.arange(len(y)), np.searchsorted(model.classes_, y)].mean()


def classes_of(m, n, K, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((m, n))
    return X, (X @ rng.standard_normal((n, K)) / n**0.5 + rng.gumbel(size=(m, K))).argmax(axis=1)


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("form", [lambda X: X + 2, lambda X: scipy.sparse.csr_array(X * (X > 1))])
@pytest.mark.parametrize(("shape", "weighted"), [((300, 8, 3), False), ((500, 90, 6), True)])
@pytest.mark.parametrize(
    "parameters", [{}, {"C": 100}, {"fit_intercept": False}, {"class_weight": "balanced"}], ids=str
)
def test_multinomial_matches_logistic_regression(form, shape, weighted, parameters):
    X, y = classes_of(*shape)
    weights = np.random.default_rng(0).integers(4, size=len(y)) * 0.7 if weighted else None
    ours = CubicLogisticRegression(tol=1e-14, multi_class="multinomial", **parameters).fit(
        form(X), y, weights
    )
    theirs = LogisticRegression(solver="newton-cg", tol=1e-12, **parameters).fit(form(X), y, weights)
    assert_allclose(ours.predict_proba(form(X)), theirs.predict_proba(form(X)), atol=1e-5)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.intercept_, theirs.intercept_ - theirs.intercept_.mean(), atol=1e-4)


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("K", "n"), [(2, 5), (2, 100), (3, 5)])
@pytest.mark.parametrize("scale", [1e-6, 1e3, 1e12])
def test_a_warm_start_on_rescaled_data_is_no_worse_than_a_cold_one(K, n, scale):
    X, y = classes_of(400, n, K)
    warm, cold = (
        CubicLogisticRegression(1e4, warm_start=each, multi_class="multinomial") for each in (True, False)
    )
    warm.fit(X, X[:, :K].argmax(axis=1)).fit(scale * X, y)
    assert log_loss(warm, scale * X, y) == pytest.approx(
        log_loss(cold.fit(scale * X, y), scale * X, y), rel=1e-6
    )


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("K", [2, 3])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("units", [1e-12, 1e9, np.geomspace(1e-9, 1e9, 5)], ids=["tiny", "huge", "mixed"])
def test_without_a_penalty_the_units_do_not_matter(K, form, units):
    X, y = classes_of(400, 5, K)
    ours = CubicLogisticRegression(np.inf, multi_class="multinomial").fit(form(X * units), y)
    assert log_loss(ours, X * units, y) == pytest.approx(log_loss(exact(C=np.inf).fit(X, y), X, y), rel=1e-10)


@pytest.mark.parametrize("K", [2, 3])
@pytest.mark.parametrize("kind", ["wholly", "in part", "by width"])
def test_separable_data_without_a_penalty_warns(K, kind):
    X, y = classes_of(60, 700 if kind == "by width" else 4, K)
    if kind == "wholly":
        y = X[:, :K].argmax(axis=1)
    if kind == "in part":
        X[:, 0] = (y == 0) & (X[:, 0] > 0)
    with pytest.warns(ConvergenceWarning, match="can be separated"):
        model = CubicLogisticRegression(np.inf, multi_class="multinomial").fit(X, y)
    assert kind == "in part" or model.score(X, y) == 1


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("K", "n"), [(2, 5), (2, 80), (3, 5)])
@pytest.mark.parametrize(
    ("clock", "C"),
    [((1.7e9, 3e7), 1), ((1.7e12, 1e9), 1), ((1.7e18, 3e16), 1), ((0, 1), 1e15), ((0, 1), 1e30)],
)
def test_timestamps_and_a_huge_c_are_solved_without_a_warning(K, n, clock, C):
    X, y = classes_of(2000, n, K)
    raw = np.column_stack([clock[0] + clock[1] * X[:, 0], X[:, 1:]])
    ours = CubicLogisticRegression(C, multi_class="multinomial").fit(raw, y)
    # Such a column is as good as free of the penalty, as one of size 1e4 is.
    tame = np.column_stack([1e4 * X[:, 0], X[:, 1:]])
    theirs = LogisticRegression(C=C, solver="newton-cg", tol=1e-10).fit(tame, y)
    assert log_loss(ours, raw, y) == pytest.approx(log_loss(theirs, tame, y), rel=1e-6)


def test_a_model_that_the_first_release_pickled_still_works():
    model = CubicLogisticRegression(multi_class="ovr").fit(*load_iris(return_X_y=True))
    expected = model.predict_proba(np.ones((1, 4)))
    del model.multi_class, model._is_multinomial
    assert_array_equal(model.predict_proba(np.ones((1, 4))), expected)
    assert model.get_params()["multi_class"] == "ovr"


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("C", [1e2, 1e5])
def test_multinomial_on_raw_rows_that_nearly_separate(C):
    X, y = load_digits(return_X_y=True)
    X, y = 5 * X[:600, 20:36] + 100, y[:600]
    ours = CubicLogisticRegression(C, multi_class="multinomial", max_iter=100).fit(X, y)
    with warnings.catch_warnings(action="ignore"):
        theirs = LogisticRegression(C=C, solver="newton-cholesky", tol=1e-10).fit(X, y)
    reached, wanted = (C * 600 * log_loss(m, X, y) + (m.coef_**2).sum() / 2 for m in (ours, theirs))
    assert reached <= wanted * (1 + 1e-8)
