"""scikit-learn's `LogisticRegression` on the `fast` solver: its parameters and methods, with our `fit`."""

from typing import Any, Self

import numpy as np
from sklearn import linear_model
from sklearn.utils import Tags

from cubic_newton.arrays import Vector
from cubic_newton.interfaces.columns import with_constant_column
from cubic_newton.interfaces.fitting import Rows
from cubic_newton.interfaces.on_dask import lazy_on_dask, summed_on_dask
from cubic_newton.interfaces.training import TrainingSet, print_progress, whole_or_not_at_all


class Posing:
    """How scikit-learn's parameters pose the problem."""

    penalty: Any
    solver: str
    fit_intercept: bool
    intercept_scaling: float

    def _check_model(self, data: TrainingSet) -> None:
        if self.solver == "liblinear" and len(data.classes) > 2 and not hasattr(self, "multi_class"):
            raise ValueError(
                "The 'liblinear' solver does not support multiclass classification; use the default"
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.array_api_support = False
        return tags

    def _refuse_l1(self, name: str, ratios: Any) -> None:
        """Where `penalty` is given it decides, and else the share of L1 does."""
        has_l1 = ratios is not None and not isinstance(ratios, str) and np.any(np.asarray(ratios) != 0)
        if self.penalty == "l1" or (has_l1 and self.penalty in ("elasticnet", "deprecated")):
            raise ValueError(
                f"the L1 penalty is not supported (penalty={self.penalty!r}, {name}={ratios!r}); "
                "use scikit-learn's own class for it"
            )

    @property
    def _penalises_intercept(self) -> bool:
        """LIBLINEAR takes it for the coefficient of one more column."""
        return self.solver == "liblinear" and bool(self.fit_intercept)

    @property
    def _is_multinomial(self) -> bool:
        """scikit-learn 1.7 still has `multi_class`."""
        return self.solver != "liblinear" and getattr(self, "multi_class", None) != "ovr"

    def _rows(self, X: Any) -> Rows:
        if not self._penalises_intercept:
            return Rows(X, bool(self.fit_intercept))
        return Rows(with_constant_column(X, self.intercept_scaling), False)

    def _with_intercept(self, coefficients: Vector) -> Vector:
        if not self._penalises_intercept:
            return coefficients
        return np.concatenate(
            [coefficients[..., :-1], self.intercept_scaling * coefficients[..., -1:]], axis=-1
        )


class LogisticRegression(Posing, linear_model.LogisticRegression):
    """scikit-learn's L2 logistic regression, multinomial for more than two classes, by the `fast` solver.

    A Dask array or frame stays on its workers, and the predictions for one are lazy.

    Parameters
    ----------
    C, fit_intercept, class_weight, warm_start, random_state, verbose
        As in `sklearn.linear_model.LogisticRegression`.
    tol : float, default=1e-4
        A certified bound on the objective's relative distance from its minimum. Where the penalty is
        under a tenth of the objective, the bound is tightened in proportion.
    max_iter : int, default=100
        Most Newton iterations.
    penalty, l1_ratio
        Any share of L1 is refused.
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

    decision_function = lazy_on_dask(linear_model.LogisticRegression.decision_function)
    predict = lazy_on_dask(linear_model.LogisticRegression.predict)
    predict_proba = lazy_on_dask(linear_model.LogisticRegression.predict_proba)
    predict_log_proba = lazy_on_dask(linear_model.LogisticRegression.predict_log_proba)
    score = summed_on_dask(linear_model.LogisticRegression.score)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        self._validate_params()
        self._refuse_l1("l1_ratio", None if np.inf == self.C else self.l1_ratio)
        with whole_or_not_at_all(self):
            data = TrainingSet(self, X, y, sample_weight)
            self._check_model(data)
            rows = self._rows(data.X)
            model = data.fit(
                rows,
                data.warm_start(self, rows),
                np.inf if self.penalty is None else self.C,
                self.tol,
                self.max_iter,
                is_multinomial=self._is_multinomial,
                settles_coefficients=True,
                observe=print_progress if self.verbose else None,
            )
            model.warn_of_faults()
            data.store(self, self._with_intercept(model.coefficients), data.X.dtype)
            self.n_iter_ = np.array([max(model.iterations)], np.int32)
        return self
