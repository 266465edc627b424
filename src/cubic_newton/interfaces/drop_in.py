"""scikit-learn's `LogisticRegression` on the `fast` solver: its parameters and methods, with our `fit`."""

import copy
import warnings
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse
from sklearn import linear_model
from sklearn.utils import Tags
from sklearn.utils.multiclass import unique_labels
from sklearn.utils.validation import check_is_fitted

from cubic_newton.distributed import is_dask
from cubic_newton.interfaces.export import with_fitted_attributes
from cubic_newton.interfaces.on_dask import lazy_on_dask, summed_on_dask
from cubic_newton.interfaces.training import (
    Model,
    TrainingSet,
    check_size,
    print_progress,
    whole_or_not_at_all,
)
from cubic_newton.interfaces.translation import Translation, migrated
from cubic_newton.linalg.convert import check_sparse
from cubic_newton.linalg.threads import use_threads


class DropInMixin:
    """What both drop-in classes add to the scikit-learn class that they extend."""

    _sklearn_class: Any

    def to_sklearn(self) -> Any:
        """Return a copy of the fitted model as scikit-learn's own class, which needs only scikit-learn."""
        check_is_fitted(self)
        names = self._sklearn_class().get_params(deep=False)
        # The copy is shallow, because `cv` may be a generator.
        model = self._sklearn_class(**{name: getattr(self, name) for name in names})
        return with_fitted_attributes(model.set_params(class_weight=copy.copy(model.class_weight)), self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.array_api_support = False
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrated(state, self._sklearn_class))  # type: ignore[misc]

    def _fit_by_sklearn(self, X: Any, y: Any, sample_weight: Any, **params: Any) -> Self:
        """Hand the fit to scikit-learn's own solver, since ours has no L1 penalty."""
        if is_dask(X):
            X, y, sample_weight = gathered("an L1 penalty", X, y, sample_weight)
        if issparse(X) and X.ndim == 2 and y is not None:
            check_sparse(X)
            check_size(X.shape[1], len(unique_labels(y)))
        with whole_or_not_at_all(self):
            return self._sklearn_class.fit(self, X, y, sample_weight, **params)


def gathered(cause: str, *collections: Any) -> list[Any]:
    """Compute Dask's collections on the client, with a warning that names the cause."""
    warnings.warn(
        f"{cause} needs all rows in one place, so it gathers X from Dask; "
        "LogisticRegression with an L2 penalty leaves them on the workers",
        stacklevel=3,
    )
    return [each.compute() if is_dask(each) else each for each in collections]


class LogisticRegression(DropInMixin, linear_model.LogisticRegression):
    """scikit-learn's logistic regression, multinomial for more than two classes, by the `fast` solver.

    A Dask array or frame stays on its workers, and the predictions for one are lazy.

    Parameters
    ----------
    C, alpha, fit_intercept, class_weight, warm_start, random_state, verbose
        As in `sklearn.linear_model.LogisticRegression`. The installed version decides which parameters exist.
    tol : float, default=1e-4
        A certified bound on the objective's relative distance from its minimum. Where the penalty is
        under a tenth of the objective, the bound is tightened in proportion.
    max_iter : int, default=100
        Most Newton iterations.
    penalty, l1_ratio
        With any share of L1, scikit-learn's own solver makes the fit, and every parameter has
        scikit-learn's meaning.
    solver, intercept_scaling, multi_class
        They are ignored unless they change the model: "liblinear" penalises the intercept, and
        scikit-learn 1.7 can still fit one class against the rest.
    dual, n_jobs
        Ignored.

    Attributes
    ----------
    classes_, coef_, intercept_, n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn. The coefficients are float32 if X is.

    Examples
    --------
    >>> from cubic_newton.sklearn import LogisticRegression
    >>> model = LogisticRegression(C=100).fit([[0.0], [1.0], [5.0], [6.0], [9.0]], ["a", "a", "b", "b", "c"])
    >>> model.predict([[0.5], [5.5], [10.0]]).tolist()
    ['a', 'b', 'c']
    """

    _sklearn_class = linear_model.LogisticRegression
    decision_function = lazy_on_dask(linear_model.LogisticRegression.decision_function)
    predict = lazy_on_dask(linear_model.LogisticRegression.predict)
    predict_proba = lazy_on_dask(linear_model.LogisticRegression.predict_proba)
    predict_log_proba = lazy_on_dask(linear_model.LogisticRegression.predict_log_proba)
    score = summed_on_dask(linear_model.LogisticRegression.score)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        self._validate_params()
        translation = Translation(self)
        if translation.has_l1:
            return self._fit_by_sklearn(X, y, sample_weight)
        translation.warn_of_overruled()
        with whole_or_not_at_all(self), use_threads():
            data = TrainingSet(self, X, y, sample_weight)
            parts, rows, scale = (
                translation.models(data),
                translation.rows(data),
                translation.score_scale(data),
            )
            starts = np.split(scale * data.warm_start(self, rows), len(parts))
            model = Model.stacked(
                [
                    part.fit(
                        rows,
                        start,
                        scale * translation.C,
                        self.tol,
                        self.max_iter,
                        settles_coefficients=True,
                        as_stored=translation.rounding(data),
                        observe=print_progress if self.verbose else None,
                    )
                    for part, start in zip(parts, starts, strict=True)
                ]
            )
            model.warn_of_faults()
            data.store(self, translation.reported(data, model.coefficients), translation.dtype(data, model))
            translation.store_solver()
            self.n_iter_ = np.array(model.iterations, np.int32)
        return self
