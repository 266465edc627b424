"""At their defaults the estimators give the model that users expect, with coefficients that can be read."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.metrics import make_scorer

from cubic_newton.sklearn import CubicLogisticRegression, LogisticRegression, LogisticRegressionCV


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(("rows", "levels"), [(500, 20), (20_000, 1200), (60_000, 5000)])
@pytest.mark.parametrize("estimator", [LogisticRegression, CubicLogisticRegression])
def test_a_column_and_its_double_get_the_minimisers_coefficients(estimator, rows, levels, classes):
    """The penalty gives the double twice the coefficient, whatever the labels."""
    rng = np.random.default_rng(0)
    level, x = rng.integers(levels, size=rows), rng.standard_normal((rows, 3))
    X = scipy.sparse.hstack([np.c_[x, 2 * x[:, 1]], scipy.sparse.eye(levels, format="csr")[level]], "csr")
    scores = x.sum(axis=1) + 0.4 * rng.standard_normal(levels)[level] + rng.logistic(size=rows)
    coefficients = estimator().fit(X, np.digitize(scores, [0, 1][: classes - 1])).coef_
    error = np.abs(coefficients[:, 3] - 2 * coefficients[:, 1]).max() / 5**0.5
    assert error <= 0.01 * np.abs(coefficients).max()


def test_cubic_logistic_regression_is_multinomial():
    y = np.repeat(np.arange(5), [60, 20, 10, 20, 60])
    X = (y + 0.2 * np.random.default_rng(0).standard_normal(len(y)))[:, None]
    theirs = linear_model.LogisticRegression(tol=1e-10, max_iter=1000).fit(X, y)
    assert_allclose(CubicLogisticRegression().fit(X, y).predict_proba(X), theirs.predict_proba(X), atol=1e-3)


def test_the_two_drop_in_classes_are_related_as_scikit_learns_are():
    is_related = issubclass(linear_model.LogisticRegressionCV, linear_model.LogisticRegression)
    assert issubclass(LogisticRegressionCV, LogisticRegression) == is_related


def test_a_routed_frame_reaches_the_scorer_as_a_frame_of_the_held_out_rows():
    X, y, seen = np.arange(12.0)[:, None], np.arange(12) % 2, []

    def gain(truth, predicted, extra):
        seen.append(extra["label"].tolist() == truth.tolist())
        return 0.0

    with sklearn.config_context(enable_metadata_routing=True):
        scoring = make_scorer(gain).set_score_request(extra=True)
        extra = pd.DataFrame({"label": y}, index=np.arange(12)[::-1])
        LogisticRegressionCV(Cs=[1.0], cv=3, scoring=scoring).fit(X, y, extra=extra)
    assert seen == [True] * 3
