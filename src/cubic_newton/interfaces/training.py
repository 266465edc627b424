"""What the estimators share: a checked training set, and a model fitted to it."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, csr_matrix
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import assert_all_finite, check_random_state
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from cubic_newton.arrays import Vector, finite_vector
from cubic_newton.distributed import is_dask
from cubic_newton.engine.settings import Settings
from cubic_newton.engine.trace import Progress
from cubic_newton.interfaces.fitting import Fit, Goal, Rows
from cubic_newton.interfaces.on_dask import rows_and_masses
from cubic_newton.linalg.convert import check_sparse
from cubic_newton.linalg.threads import use_threads

FLOATS = [np.float64, np.float32]


@contextmanager
def whole_or_not_at_all(estimator: Any) -> Iterator[None]:
    """A fit that raises, or is interrupted, leaves the estimator as it was."""
    before = dict(vars(estimator))
    try:
        with use_threads():
            yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


class Model(NamedTuple):
    coefficients: Vector
    """A row for each class, or one for two, with any intercept last."""
    iterations: list[int]
    faults: list[str]

    def warn_of_faults(self) -> None:
        for fault in self.faults:
            warnings.warn(fault, ConvergenceWarning, stacklevel=3)


class TrainingSet:
    """`y`, `codes` and `weights` have an entry for each row.

    On Dask they have one for each class, as if its rows were a single row with all their weight.
    """

    X: Any

    def __init__(self, estimator: Any, X: Any, y: Any, sample_weight: Any) -> None:
        if is_dask(X):
            self.X, sample_weight = rows_and_masses(estimator, X, y, sample_weight)
            self.y = self.classes = self.X.classes
            self.codes = np.arange(len(self.classes))
        else:
            self.X, self.y = _validated(estimator, X, y)
            self.classes, self.codes = _encode(self.y)
        self.weights = self._row_weights(estimator.class_weight, sample_weight)
        seed = estimator.random_state
        self.seed = int(seed if isinstance(seed, Integral) else check_random_state(seed).randint(2**31))

    def _row_weights(self, class_weight: Any, sample_weight: Any) -> Vector:
        m = len(self.y)
        if sample_weight is None and class_weight is None and len(self.classes) > 1:
            return np.ones(m)
        if sample_weight is None or isinstance(sample_weight, Real):
            sample_weight = np.full(m, 1.0 if sample_weight is None else sample_weight)
        weights = finite_vector("sample_weight", sample_weight, m)
        if class_weight is not None and weights.any():
            by_class = compute_class_weight(
                class_weight, classes=self.classes, y=self.y, sample_weight=weights
            )
            # "balanced" gives a class without weight an infinite factor.
            weights = weights * np.where(weights > 0, by_class[self.codes], 0.0)
        if not (weights >= 0).all():
            raise ValueError("sample and class weights must not be negative")
        if not weights.any():
            raise ValueError("sample weights must contain at least one non-zero number")
        self.check_classes(weights)
        return weights

    def check_classes(self, weights: Vector) -> None:
        if np.count_nonzero(np.bincount(self.codes, weights)) < 2:
            raise ValueError("fitting needs at least 2 classes with weight, but the data has only one class")

    def zeros(self, rows: Rows) -> Vector:
        return np.zeros((1 if len(self.classes) == 2 else len(self.classes), rows.width))

    def warm_start(self, estimator: Any, rows: Rows) -> Vector:
        """The estimator's last fit, where it asks for that and its shape and classes still apply."""
        start = self.zeros(rows)
        is_same_shape = getattr(estimator, "coef_", start[:0]).shape == (len(start), self.X.shape[1])
        if (
            estimator.warm_start
            and is_same_shape
            and np.array_equal(getattr(estimator, "classes_", self.classes), self.classes)
        ):
            start[:, : self.X.shape[1]] = csr_array(estimator.coef_).toarray()  # It may have been sparsified.
            if rows.intercept:
                start[:, -1] = estimator.intercept_
        return start

    def fit(
        self,
        rows: Rows,
        start: Vector,
        C: float,
        tol: float,
        max_iter: int,
        *,
        is_multinomial: bool,
        settles_coefficients: bool = False,
        weights: Vector | None = None,
        observe: Callable[[Progress], None] | None = None,
    ) -> Model:
        """`weights` take the place of the set's own."""
        weights = self.weights if weights is None else weights
        total, settings = weights.sum(), Settings(seed=self.seed, tol=tol, max_iter=max_iter)

        def fit(labels: Any, start: Vector) -> Fit:
            goal = Goal(labels, weights / total, 1 / (C * total), settings, observe, settles_coefficients)
            return rows.fit(goal, start)

        if is_multinomial and len(start) > 1:
            fits = {"": fit(self.codes, start)}
        else:
            fits = {
                f" for class {self.classes[k]}": fit(np.where(self.codes == k, 1.0, -1.0), own[None])
                for k, own in enumerate(start, 1 if len(start) == 1 else 0)
            }
        return Model(
            np.vstack([each.coefficients for each in fits.values()]),
            [each.iterations for each in fits.values()],
            [f"the fit{which} did not converge: {each.fault}" for which, each in fits.items() if each.fault],
        )

    def store(self, estimator: Any, coefficients: Vector, dtype: Any = np.float64) -> None:
        width = self.X.shape[1]
        estimator.classes_ = self.classes
        estimator.coef_ = np.ascontiguousarray(coefficients[:, :width], dtype)
        estimator.intercept_ = coefficients[:, width:].sum(axis=1).astype(dtype)


def print_progress(progress: Progress) -> None:
    print(
        f"iteration {progress.iteration}: objective {progress.point.value:.10g}, "
        f"gradient norm {progress.gradient_norm:.2e}, {progress.seconds:.2f} s",
        flush=True,
    )


def _validated(estimator: Any, X: Any, y: Any) -> tuple[Any, Any]:
    """The matrix is checked for NaN and infinity later, in a pass that is made anyway."""
    is_plain = type(X) in (np.ndarray, csr_matrix, csr_array) and X.dtype in FLOATS and X.ndim == 2
    if (
        is_plain
        and min(X.shape)
        and type(y) is np.ndarray
        and y.shape == X.shape[:1]
        and y.dtype.kind in "biuf"
    ):
        # scikit-learn's own checks would take longer than a small fit.
        estimator.n_features_in_ = X.shape[1]
        vars(estimator).pop("feature_names_in_", None)
        return X, y
    check_sparse(X)  # Before SciPy converts it.
    return validate_data(estimator, X, y, accept_sparse="csr", dtype=FLOATS, ensure_all_finite=False)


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
