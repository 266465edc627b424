"""A scikit-learn classifier on the `fast` solver. Needs the `sklearn` extra."""

import warnings
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, csr_matrix
from scipy.special import log_expit, logsumexp
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, assert_all_finite, check_random_state
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from cubic_newton.arrays import Vector, check_choice, finite_vector
from cubic_newton.interfaces.fitting import Rows
from cubic_newton.linalg.convert import check_sparse
from cubic_newton.linalg.threads import use_threads


class CubicLogisticRegression(ClassifierMixin, BaseEstimator):
    """L2 logistic regression: minimises C Σ wᵢ lossᵢ + ‖coef‖²/2.

    Parameters
    ----------
    C : float, default=1.0
        Inverse strength of the penalty, as in scikit-learn.
    fit_intercept : bool, default=True
        The intercept is not penalised.
    tol : float, default=1e-8
        A certified bound on the objective's relative distance from its minimum.
    max_iter : int, default=1000
        Most Newton iterations.
    class_weight : dict, "balanced" or None, default=None
        Multiplies each row's sample weight.
    warm_start : bool, default=False
        Start from the last fit, where its shape and classes still apply.
    random_state : int, RandomState or None, default=0
        Seeds the Hessian samples. It moves the result only within `tol`.
    multi_class : "ovr" or "multinomial", default="ovr"
        With more than two classes: one against the rest, or scikit-learn's softmax model.

    Attributes
    ----------
    classes_, coef_, intercept_, n_iter_, n_features_in_, feature_names_in_
        As in `sklearn.linear_model.LogisticRegression`.

    Examples
    --------
    >>> from cubic_newton.sklearn import CubicLogisticRegression
    >>> model = CubicLogisticRegression().fit([[0.0], [1.0], [3.0], [4.0]], ["no", "no", "yes", "yes"])
    >>> model.predict([[0.5], [5.0]]).tolist()
    ['no', 'yes']
    """

    multi_class = "ovr"  # For a model that the first release pickled.
    classes_: Any
    coef_: Vector
    intercept_: Vector

    def __init__(
        self,
        C: float = 1.0,
        *,
        fit_intercept: bool = True,
        tol: float = 1e-8,
        max_iter: int = 1000,
        class_weight: dict[Any, float] | str | None = None,
        warm_start: bool = False,
        random_state: Any = 0,
        multi_class: str = "ovr",
    ) -> None:
        self.C = C
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.class_weight = class_weight
        self.warm_start = warm_start
        self.random_state = random_state
        self.multi_class = multi_class

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        if not (isinstance(self.C, Real) and self.C > 0):
            raise ValueError(f"C must be a number above 0, got {self.C!r}")
        check_choice("fit_intercept", self.fit_intercept, (True, False))
        check_choice("multi_class", self.multi_class, ("ovr", "multinomial"))
        X, y = self._validated(X, y)
        classes, codes = _encode(y)
        weights, total = self._row_weights(y, classes, codes, sample_weight)
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        self._is_multinomial = self.multi_class == "multinomial" and len(classes) > 2
        starts = self._starts(classes, 1 if len(classes) == 2 else len(classes), X.shape[1])
        with use_threads():
            rows = Rows(
                X, weights, 1 / (self.C * total), bool(self.fit_intercept), self.tol, self.max_iter, int(seed)
            )
            if self._is_multinomial:
                fits = {"": rows.fit_softmax(codes, starts)}
            else:
                positives = [1] if len(classes) == 2 else range(len(classes))
                fits = {
                    f" for class {classes[k]}": rows.fit_logistic(np.where(codes == k, 1.0, -1.0), start)
                    for k, start in zip(positives, starts, strict=True)
                }
        for which, fit in fits.items():
            if fit.fault:
                warnings.warn(
                    f"the fit{which} did not converge: {fit.fault}", ConvergenceWarning, stacklevel=2
                )
        solutions = np.vstack([fit.coefficients for fit in fits.values()])
        self.classes_ = classes
        self.coef_ = np.ascontiguousarray(solutions[:, : X.shape[1]])
        self.intercept_ = solutions[:, -1].copy() if self.fit_intercept else np.zeros(len(solutions))
        self.n_iter_ = np.array([fit.iterations for fit in fits.values()])
        return self

    def _validated(self, X: Any, y: Any) -> tuple[Any, Any]:
        """The matrix is checked for NaN and infinity later, in a pass that is made anyway."""
        is_plain = type(X) in (np.ndarray, csr_matrix, csr_array) and X.dtype == np.float64 and X.ndim == 2
        if (
            is_plain
            and type(y) is np.ndarray
            and y.shape == X.shape[:1]
            and min(X.shape)
            and y.dtype.kind in "biuf"
        ):
            # scikit-learn's own checks would take longer than a small fit.
            self.n_features_in_ = X.shape[1]
            self.__dict__.pop("feature_names_in_", None)
            return X, y
        check_sparse(X)  # Before SciPy converts it.
        return validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, ensure_all_finite=False)

    def _row_weights(self, y: Any, classes: Any, codes: Any, sample_weight: Any) -> tuple[Vector, float]:
        """Weights that sum to 1, and what they summed to."""
        if sample_weight is None and self.class_weight is None and len(classes) > 1:
            return np.full(len(y), 1 / len(y)), len(y)
        if sample_weight is None or isinstance(sample_weight, Real):
            sample_weight = np.full(len(y), 1.0 if sample_weight is None else sample_weight)
        weights = finite_vector("sample_weight", sample_weight, len(y))
        if self.class_weight is not None and weights.any():
            by_class = compute_class_weight(self.class_weight, classes=classes, y=y, sample_weight=weights)
            # "balanced" gives a class without weight an infinite factor.
            weights = weights * np.where(weights > 0, by_class[codes], 0.0)
        if not (weights >= 0).all():
            raise ValueError("sample and class weights must not be negative")
        if not weights.any():
            raise ValueError("sample weights must contain at least one non-zero number")
        if np.count_nonzero(np.bincount(codes, weights)) < 2:
            raise ValueError("fitting needs at least 2 classes with weight, but the data has only one class")
        return weights / weights.sum(), weights.sum()

    def _starts(self, classes: Any, models: int, width: int) -> Vector:
        starts = np.zeros((models, width + 1))
        fits = hasattr(self, "coef_") and self.coef_.shape == (models, width)
        if self.warm_start and fits and np.array_equal(self.classes_, classes):
            starts = np.column_stack([self.coef_, self.intercept_])
        return starts if self.fit_intercept else starts[:, :-1]

    def decision_function(self, X: Any) -> Vector:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        scores = X @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> Any:
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)]

    def predict_log_proba(self, X: Any) -> Vector:
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return log_expit(np.column_stack([-scores, scores]))
        logs = scores if getattr(self, "_is_multinomial", False) else log_expit(scores)
        return logs - logsumexp(logs, axis=1, keepdims=True)

    def predict_proba(self, X: Any) -> Vector:
        return np.exp(self.predict_log_proba(X))


def _encode(y: Any) -> tuple[Any, Any]:
    """The sorted classes, and each row's place among them."""
    if y.dtype.kind in "biuf":
        low, high = y.min(), y.max()
        is_high = y == high
        is_whole = y.dtype.kind != "f" or (float(low).is_integer() and float(high).is_integer())
        if low < high and is_whole and np.count_nonzero(is_high) + np.count_nonzero(y == low) == len(y):
            return np.array([low, high]), is_high.view(np.uint8)
        assert_all_finite(y, input_name="y")
    if y.dtype == object:
        check_classification_targets(y)
    classes = np.unique(y)
    # The check is slow. A few whole numbers always pass it, and two classes fare as their rows would.
    if not (y.dtype.kind in "iuf" and 2 * len(classes) <= len(y) and (classes.astype(int) == classes).all()):
        check_classification_targets(classes if len(classes) == 2 else y)
    return classes, (y == classes[1]).astype(np.intp) if len(classes) == 2 else np.searchsorted(classes, y)
