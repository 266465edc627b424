"""Scorers, weights, seeds, L1, limits, `to_sklearn` and pickles from other versions of scikit-learn."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model, metrics
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.ensemble import BaggingClassifier
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.utils.estimator_checks import check_sample_weights_not_an_array
from support.sklearn_versions import VERSION, penalty_options

from cubic_newton.sklearn import CubicLogisticRegression, LogisticRegression, LogisticRegressionCV

pytestmark = [
    pytest.mark.filterwarnings("ignore::FutureWarning"),
    pytest.mark.filterwarnings("error:the fit.*did not converge"),
]
ALL = [CubicLogisticRegression, LogisticRegression, LogisticRegressionCV]
X, Y = make_classification(150, 6, weights=[0.7], flip_y=0.15, random_state=0)
Y3 = Y + (X[:, 0] > 0.5)
TRAIN, TEST = np.arange(100), np.arange(100, 150)


def one_score(scoring, y, weights=None):
    model = LogisticRegressionCV(Cs=[1.0], cv=[(TRAIN, TEST)], scoring=scoring, tol=1e-12).fit(X, y, weights)
    return (next(iter(model.scores_.values())) if isinstance(model.scores_, dict) else model.scores_).item()


def held_out_predictions(y):
    return linear_model.LogisticRegression(tol=1e-10).fit(X[TRAIN], y[TRAIN]).predict(X[TEST])


@pytest.mark.parametrize("labels", [[1, 2], ["no", "yes"], [-3.0, 0.0]])
@pytest.mark.parametrize("scoring", ["f1", "precision", "recall", "jaccard"])
def test_the_larger_label_is_the_positive_one(scoring, labels):
    wanted = getattr(metrics, f"{scoring}_score")(Y[TEST], held_out_predictions(Y))
    assert one_score(scoring, np.array(labels)[Y]) == pytest.approx(wanted)


@pytest.mark.quick
def test_a_scorer_keeps_its_own_positive_label_and_is_not_changed():
    y, scorer = np.array(["no", "yes"])[Y], metrics.make_scorer(metrics.f1_score, pos_label="no")
    before = repr(scorer)
    assert one_score(scorer, y) == pytest.approx(
        metrics.f1_score(Y[TEST], held_out_predictions(Y), pos_label=0)
    )
    assert repr(scorer) == before


def test_cross_validation_takes_every_form_of_weights():
    assert one_score("neg_log_loss", Y, 2.0) == one_score("neg_log_loss", Y, np.full(150, 2.0))
    check_sample_weights_not_an_array("LogisticRegressionCV", LogisticRegressionCV(Cs=2))


def test_a_fold_without_weight_is_named():
    with pytest.raises(ValueError, match="fold 1 of 1 have no weight"):
        one_score(None, Y, np.arange(150) >= 100)


@pytest.mark.parametrize(("y", "only"), [(Y, 0), (Y, 1), (Y3, 0), (Y3, 2)])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_one_class_may_have_all_the_weight(y, only, fit_intercept):
    ours, theirs = (
        make(fit_intercept=fit_intercept, tol=1e-10).fit(X, y, y == only).predict_proba(X)
        for make in (LogisticRegression, linear_model.LogisticRegression)
    )
    assert_allclose(ours, theirs, atol=1e-4)


def test_bagging_goes_on_past_a_bag_of_one_class():
    y = X[:, 0] > np.quantile(X[:, 0], 0.93)
    ours, theirs = (
        BaggingClassifier(make(tol=1e-8), 12, max_samples=15, random_state=0).fit(X, y)
        for make in (LogisticRegression, linear_model.LogisticRegression)
    )
    assert any(not y[rows].any() for rows in ours.estimators_samples_)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-3)


@pytest.mark.parametrize("random_state", [None, np.random.RandomState(1)])
def test_a_fit_repeats_and_advances_no_generator(random_state):
    wide, y = 3 * scipy.sparse.random(400, 2000, 0.02, random_state=0, format="csr"), np.arange(400) % 2
    generator = random_state or np.random.mtrand._rand
    before = pickle.dumps(generator)
    first, second = (LogisticRegression(random_state=random_state).fit(wide, y).coef_ for _ in range(2))
    assert_array_equal(first, second)
    assert pickle.dumps(generator) == before


@pytest.mark.parametrize(("ratio", "solver"), [(1, "liblinear"), (1, "saga"), (0.5, "saga")])
@pytest.mark.parametrize("make", [LogisticRegression, LogisticRegressionCV])
def test_l1_is_fitted_by_scikit_learn(make, ratio, solver):
    is_cv = make is LogisticRegressionCV
    options = penalty_options(ratio, is_cv) | ({"Cs": [0.02, 0.05]} if is_cv else {"C": 0.05})
    ours, theirs = (
        each(solver=solver, random_state=0, **options).fit(X, Y, 1 + Y)
        for each in (make, getattr(linear_model, make.__name__))
    )
    assert type(ours) is make and 0 < np.count_nonzero(ours.coef_) < 6
    assert_array_equal(ours.coef_, theirs.coef_)
    assert_array_equal(ours.to_sklearn().predict_proba(X), theirs.predict_proba(X))
    assert_array_equal(*(SelectFromModel(each, prefit=True).get_support() for each in (ours, theirs)))


def test_an_l1_fit_that_fails_changes_nothing():
    model = LogisticRegression(solver="liblinear", **penalty_options(1)).fit(X, Y)
    with pytest.raises(ValueError, match="class"):
        model.fit(X[:, :2], 0 * Y)
    assert model.n_features_in_ == 6 and model.classes_.tolist() == [0, 1]


@pytest.mark.skipif(VERSION >= (1, 10), reason="scikit-learn 1.10 has no penalty")
@pytest.mark.parametrize(
    ("options", "C", "words"),
    [({"penalty": None, "C": 0.01}, np.inf, "ignore the C"), ({"penalty": "l2", "l1_ratio": 1}, 1, "no L1")],
)
def test_penalty_overrules_other_parameters_with_a_warning(options, C, words):
    with pytest.warns(UserWarning, match=words):
        model = LogisticRegression(**options).fit(X[:, :3], Y)
    assert_array_equal(model.coef_, LogisticRegression(C=C).fit(X[:, :3], Y).coef_)


@pytest.mark.skipif(VERSION < (1, 10), reason="alpha came with scikit-learn 1.10")
def test_alpha_and_c_are_not_both_taken():
    for model in (LogisticRegression(alpha=2, C=3), LogisticRegressionCV(alphas=2, Cs=3)):
        with pytest.raises(ValueError, match="not both"):
            model.fit(X, Y)


@pytest.mark.parametrize("y", [Y, Y3], ids=["binary", "three classes"])
@pytest.mark.parametrize(
    "model",
    [
        CubicLogisticRegression(0.3),
        CubicLogisticRegression(0.3, multi_class="multinomial", class_weight="balanced"),
        LogisticRegression(C=0.3, tol=1e-8, fit_intercept=False),
        LogisticRegressionCV(Cs=[1e-4, 0.3], cv=2, tol=1e-8),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_to_sklearn_is_the_same_model_without_us(model, y):
    frame, y = pd.DataFrame(X, columns=list("abcdef")), np.array(["x", "y", "z"])[y]
    with pytest.raises(NotFittedError):
        clone(model).to_sklearn()
    model = clone(model).fit(frame, y)
    exported, wanted = model.to_sklearn(), model.predict_proba(frame)
    assert b"cubic_newton" not in pickle.dumps(exported)
    assert_array_equal(exported.predict(frame), model.predict(frame))
    assert_allclose(exported.decision_function(frame), model.decision_function(frame), atol=1e-12)
    model.coef_[:] = 0
    assert_allclose(exported.predict_proba(frame), wanted, atol=1e-12)
    assert_allclose(clone(exported).fit(frame, y).predict_proba(frame), wanted, atol=5e-3)


@pytest.mark.parametrize(
    "model",
    [*(make() for make in ALL), LogisticRegression(solver="saga", **penalty_options(1))],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.parametrize(("columns", "classes"), [(20_000_000, 2), (900_000, 20)])
def test_too_many_coefficients_are_refused_before_they_are_allocated(monkeypatch, model, columns, classes):
    monkeypatch.setattr("cubic_newton._util.memory.budget", lambda: 2**30)
    wide = scipy.sparse.eye_array(200, columns, format="csr")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{columns:,} columns"):
            model.fit(wide, np.arange(200) % classes)
        assert tracemalloc.get_traced_memory()[1] < columns
    finally:
        tracemalloc.stop()


def test_cross_validation_counts_the_fits_that_it_keeps(monkeypatch):
    monkeypatch.setattr("cubic_newton._util.memory.budget", lambda: 2**27)
    with pytest.raises(ValueError, match="in each of 50 fits"):
        LogisticRegressionCV().fit(scipy.sparse.eye_array(20, 400_000, format="csr"), np.arange(20) % 2)


def unpickled(state):
    """Return a `LogisticRegression` as pickle would restore it from these parameters."""
    model = LogisticRegression.__new__(LogisticRegression)
    model.__setstate__({"solver": "saga", "random_state": 0, "max_iter": 5000, "tol": 1e-8} | state)
    return model


@pytest.mark.parametrize(
    ("state", "C", "ratio"),
    [
        ({"penalty": "l2", "C": 0.1, "l1_ratio": None, "multi_class": "deprecated"}, 0.1, 0),
        ({"penalty": None, "C": 0.1, "l1_ratio": None, "multi_class": "deprecated"}, np.inf, 0),
        ({"penalty": "deprecated", "C": 0.1, "l1_ratio": 0.5}, 0.1, 0.5),
        ({"alpha": 10.0, "C": "deprecated", "l1_ratio": 1.0, "intercept_scaling": "deprecated"}, 0.1, 1),
    ],
)
def test_a_pickle_from_any_version_keeps_its_penalty(state, C, ratio):
    X_, options = X[:, :3], {"solver": "saga", "max_iter": 5000, "tol": 1e-8}
    wanted = linear_model.LogisticRegression(C=C, **options, **penalty_options(ratio) if ratio else {})
    assert_allclose(clone(unpickled(state)).fit(X_, Y).coef_, wanted.fit(X_, Y).coef_, atol=1e-3)


@pytest.mark.skipif(VERSION < (1, 8), reason="scikit-learn 1.7 has multi_class")
@pytest.mark.parametrize(("multi_class", "classes"), [("ovr", 3), ("multinomial", 2)])
def test_a_pickle_keeps_its_probabilities_if_its_model_is_gone_from_scikit_learn(multi_class, classes):
    rows = 1 if classes == 2 else classes
    fitted = {"coef_": np.arange(1.0, rows + 1)[:, None], "intercept_": np.zeros(rows), "n_features_in_": 1}
    model = unpickled({"multi_class": multi_class, "classes_": np.arange(classes), **fitted})
    odds = np.exp([-0.5, 0.5]) if classes == 2 else 1 / (1 + np.exp([-0.5, -1, -1.5]))
    assert_allclose(model.predict_proba([[0.5]])[0], odds / odds.sum())
    for action in (model.to_sklearn, lambda: model.fit(X, Y)):
        with pytest.raises(ValueError, match="predicts but cannot"):
            action()
