"""The validated rows, labels and weights that an estimator is fitted to, and the model that results."""

import copy
import warnings
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, csr_matrix
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import assert_all_finite, check_random_state
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from cubic_newton._util.arrays import Indices, Vector, finite_vector
from cubic_newton._util.memory import SOLVER_VECTORS, check_width
from cubic_newton.distributed import is_dask
from cubic_newton.engine.settings import Settings
from cubic_newton.engine.trace import Progress
from cubic_newton.problems.linear.row_blocks import RowBlocks
from cubic_newton.sklearn.on_dask import validate_rows
from cubic_newton.sklearn.solver import ABSENT_CLASS_SCORE, FitSpec, TrainingMatrix, fit_coefficients

# The types in which X is used as it is. Any other is converted to the first.
FLOAT_DTYPES = [np.float64, np.float32]
ONE_CLASS_MESSAGE = "fitting needs at least 2 classes with weight, but the data has only one class"


class FittedModel(NamedTuple):
    """The result of one fit, or of a one-vs-rest fit for each class."""

    coefficients: Vector
    """There is a row for each class, or one row for a binary model. Any intercept is the last column."""
    iterations: list[int]
    failures: list[str]
    """The messages of the fits that did not converge."""
    needs_float64: bool = False
    """Whether rounding the coefficients to float32 would take the fit outside `tol`."""

    @classmethod
    def stacked(cls, models: list["FittedModel"]) -> "FittedModel":
        """Join the one-vs-rest models of the classes into one."""
        return cls(
            np.vstack([model.coefficients for model in models]),
            [count for model in models for count in model.iterations],
            [failure for model in models for failure in model.failures],
            any(model.needs_float64 for model in models),
        )

    def warn_of_failures(self) -> None:
        """Warn once of each distinct failure. Called from `_fit_model`, it points at the user's `fit`."""
        for failure in dict.fromkeys(self.failures):
            warnings.warn(failure, ConvergenceWarning, stacklevel=5)


class TrainingSet:
    """The validated arguments of `fit`. Making one also sets the estimator's `n_features_in_`.

    `y`, `codes`, `sample_weights` and `weights` have an entry for each row. `codes` are the labels' indices
    in the sorted `classes`, and `weights` are the sample weights times the class weights.

    On Dask, these four have an entry for each class instead, as if its rows were a single row with all
    their weight.
    """

    X: Any

    def __init__(self, estimator: Any, X: Any, y: Any, sample_weight: Any) -> None:
        self.is_weighted = sample_weight is not None
        if is_dask(X):
            self.X, sample_weight = validate_rows(estimator, X, y, sample_weight)
            self.y = self.classes = self.X.classes
            self.codes = np.arange(len(self.classes))
        else:
            self.X, self.y = _validate_in_memory(estimator, X, y)
            self.classes, self.codes = _encode_labels(self.y)
        check_model_size(self.X.shape[1], len(self.classes))
        self.sample_weights = self.weights = _sample_weights(sample_weight, len(self.y))
        if estimator.class_weight is not None and self.weights.any():
            by_class = compute_class_weight(
                estimator.class_weight, classes=self.classes, y=self.y, sample_weight=self.weights
            )
            # "balanced" gives a class without weight an infinite factor.
            self.weights = self.weights * np.where(self.weights != 0, by_class[self.codes], 0.0)
        if self.weights.min() < 0:
            raise ValueError("sample and class weights must not be negative")
        if not self.weights.any():
            raise ValueError("sample weights must contain at least one non-zero number")
        if len(self.classes) < 2:
            raise ValueError(ONE_CLASS_MESSAGE)
        self.seed = _seed(estimator.random_state)
        self.name = f"the fit for class {self.classes[1]}" if len(self.classes) == 2 else "the fit"

    def one_vs_rest(self, k: int, weights: Vector) -> "TrainingSet":
        """Return the same rows with the label 1 for the class at index `k`, and −1 for the others."""
        binary = copy.copy(self)
        binary.classes, binary.codes = np.array([-1, 1]), (self.codes == k).view(np.uint8)
        binary.y, binary.weights = binary.classes[binary.codes], weights
        binary.name = f"the fit for class {self.classes[k]}"
        return binary

    def classes_with_weight(self, weights: Vector) -> Indices:
        """Return the indices of the classes that have any weight."""
        if weights.all():
            return np.arange(len(self.classes))
        return np.flatnonzero(np.bincount(self.codes, weights))

    def zero_coefficients(self, matrix: TrainingMatrix) -> Vector:
        """Return zeros in the shape of the coefficients."""
        return np.zeros((1 if len(self.classes) == 2 else len(self.classes), matrix.width))

    def initial_coefficients(self, estimator: Any, matrix: TrainingMatrix) -> Vector:
        """Return zeros, or with `warm_start` the last fit if its shape and classes still apply."""
        start = self.zero_coefficients(matrix)
        is_same_shape = getattr(estimator, "coef_", start[:0]).shape == (len(start), self.X.shape[1])
        if (
            estimator.warm_start
            and is_same_shape
            and np.array_equal(getattr(estimator, "classes_", self.classes), self.classes)
        ):
            start[:, : self.X.shape[1]] = csr_array(estimator.coef_).toarray()  # It may have been sparsified.
            if matrix.intercept:
                start[:, -1] = estimator.intercept_
        return start

    def fit(
        self,
        matrix: TrainingMatrix,
        start: Vector,
        C: float,
        tol: float,
        max_iter: int,
        *,
        coefficient_tol: float | None = None,
        weights: Vector | None = None,
        rounding: Callable[[Vector], Vector] | None = None,
        observe: Callable[[Progress], None] | None = None,
    ) -> FittedModel:
        """Fit the logistic model to two classes, or softmax to more. `weights` replace the set's own.

        scikit-learn's objective, C Σ wᵢ lossᵢ + ‖coef‖²/2, is divided by C Σ wᵢ. That gives the solver's
        form: a weighted mean of the losses, plus λ‖coef‖²/2. `FitSpec` describes the other keywords, and
        `coefficient_tol` defaults to `tol`.
        """
        weights = self.weights if weights is None else weights
        total, settings = weights.sum(), Settings(seed=self.seed, tol=tol, max_iter=max_iter)
        if matrix.intercept and len(present := self.classes_with_weight(weights)) == 1:
            return self._constant_model(matrix, present[0])
        coefficient_tol = tol if coefficient_tol is None else coefficient_tol
        labels = self.codes if len(start) > 1 else np.where(self.codes == 1, 1.0, -1.0)
        l2 = 1 / (C * total)
        spec = FitSpec(labels, weights / total, l2, settings, coefficient_tol, observe, rounding)
        result = fit_coefficients(matrix, spec, start)
        failures = [f"{self.name} did not converge: {result.failure}"] if result.failure else []
        return FittedModel(result.coefficients, [result.iterations], failures, result.needs_float64)

    def _constant_model(self, matrix: TrainingMatrix, k: int) -> FittedModel:
        """Return the model for when class `k` has all the weight. The intercept alone then gives no loss."""
        if not isinstance(self.X, RowBlocks):  # X is usually checked by the solver, which will not run.
            assert_all_finite(self.X, input_name="X")
        scores = np.where(np.arange(len(self.classes)) == k, 0.0, ABSENT_CLASS_SCORE)
        coefficients = self.zero_coefficients(matrix)
        coefficients[:, -1] = scores[1] - scores[0] if len(scores) == 2 else scores - scores.mean()
        return FittedModel(coefficients, [0], [])

    def store_coefficients(self, estimator: Any, coefficients: Vector, dtype: Any = np.float64) -> None:
        """Set the estimator's `classes_`, `coef_` and `intercept_`. Without an intercept, that is zeros."""
        width = self.X.shape[1]
        estimator.classes_ = self.classes
        estimator.coef_ = np.ascontiguousarray(coefficients[:, :width], dtype)
        estimator.intercept_ = coefficients[:, width:].sum(axis=1).astype(dtype)


def check_model_size(columns: int, classes: int, fits: int = 1) -> None:
    """Refuse a model that is too large for the memory, by the limit that `solve` has on variables.

    `fits` is the number of copies of the coefficients that are kept, as in cross-validation.
    """
    check_width(columns)
    outputs = classes if classes > 2 else 1
    try:
        check_width(columns * outputs * max(fits, SOLVER_VECTORS) // SOLVER_VECTORS)
    except ValueError:
        kept = f", in each of {fits:,} fits," if fits > SOLVER_VECTORS else ""
        raise ValueError(
            f"{columns:,} columns for {classes:,} classes{kept} are too many for this machine's memory"
        ) from None


def print_progress(progress: Progress) -> None:
    """Print the line that `verbose` shows for an iteration."""
    print(
        f"iteration {progress.iteration}: objective {progress.point.value:.10g}, "
        f"gradient norm {progress.gradient_norm:.2e}, {progress.seconds:.2f} s",
        flush=True,
    )


def _sample_weights(given: Any, m: int) -> Vector:
    """Return a weight for each of m rows, from None, one number or a vector."""
    if given is None:
        return np.ones(m)
    return finite_vector("sample_weight", np.full(m, given) if isinstance(given, Real) else given, m)


def _seed(random_state: Any) -> int:
    """Return the solver's seed without advancing any generator.

    A fit therefore repeats exactly, as one by scikit-learn's default solver does.
    """
    if random_state is None or isinstance(random_state, Integral):
        return int(random_state or 0)
    return int(copy.deepcopy(check_random_state(random_state)).randint(2**31))


def _validate_in_memory(estimator: Any, X: Any, y: Any) -> tuple[Any, Any]:
    """Return X and y as arrays. X is checked for NaN and infinity later, in a pass that is made anyway."""
    is_float_matrix = (
        type(X) in (np.ndarray, csr_matrix, csr_array) and X.dtype in FLOAT_DTYPES and X.ndim == 2
    )
    is_numeric_array = type(y) is np.ndarray and y.dtype.kind in "biuf"
    if is_float_matrix and is_numeric_array and min(X.shape) and y.shape == X.shape[:1]:
        # Such input needs no conversion, and scikit-learn's own checks would take longer than a small fit.
        estimator.n_features_in_ = X.shape[1]
        vars(estimator).pop("feature_names_in_", None)
        return X, y
    return validate_data(estimator, X, y, accept_sparse="csr", dtype=FLOAT_DTYPES, ensure_all_finite=False)


def _encode_labels(y: Any) -> tuple[Any, Any]:
    """Return the sorted classes, and the index of each row's label among them."""
    if y.dtype.kind in "biuf":
        # The usual case, of two whole numbers, is recognised without sorting.
        low, high = y.min(), y.max()
        is_high = y == high
        is_whole = y.dtype.kind != "f" or (float(low).is_integer() and float(high).is_integer())
        if low < high and is_whole and np.count_nonzero(is_high) + np.count_nonzero(y == low) == len(y):
            return np.array([low, high]), is_high.view(np.uint8)
        assert_all_finite(y, input_name="y")
    if y.dtype == object:
        check_classification_targets(y)
    classes = np.unique(y)
    # scikit-learn's check of the labels is slow. It is skipped for whole numbers with at least two rows for
    # each class, which always pass. With two classes, checking those gives the same answer as checking y.
    if not (y.dtype.kind in "iuf" and 2 * len(classes) <= len(y) and (classes.astype(int) == classes).all()):
        check_classification_targets(classes if len(classes) == 2 else y)
    return classes, (y == classes[1]).astype(np.intp) if len(classes) == 2 else np.searchsorted(classes, y)
