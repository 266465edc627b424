"""The estimators on Dask's arrays and frames: what they read of them, and predictions that are lazy."""

import copy
from collections.abc import Callable
from functools import partial, wraps
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from cubic_newton.arrays import Vector, finite_vector
from cubic_newton.distributed import is_dask
from cubic_newton.problems.summed.rows import RowBlocks


def rows_and_masses(estimator: Any, X: Any, y: Any, sample_weight: Any) -> tuple[RowBlocks, Vector]:
    """The checked rows, and the sum of each class's sample weights."""
    from cubic_newton.distributed.collections import row_like

    validate_data(estimator, row_like(X), skip_check_array=True)
    is_one_number = isinstance(sample_weight, Real)
    rows = RowBlocks.of(X, y, None if is_one_number else sample_weight)
    check_classification_targets(np.repeat(rows.classes, 2))  # It warns if most rows have a class each.
    return rows, rows.masses * (sample_weight if is_one_number else 1.0)


def lazy_on_dask(method: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A method of prediction, which then answers Dask's rows with a Dask array."""

    @wraps(method)
    def predict(self: Any, X: Any) -> Any:
        if not is_dask(X):
            return method(self, X)
        from cubic_newton.distributed.collections import map_rows, row_like

        like = method(self, row_like(X))  # This checks the model and the columns at once.
        # A copy, since the model may be fitted again before the array is computed.
        return map_rows(partial(_ask, copy.deepcopy(self), method.__name__), X, like)

    return predict


def summed_on_dask(method: Callable[..., float]) -> Callable[..., float]:
    """`score`, for which the workers then count the right predictions."""

    @wraps(method)
    def score(self: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        if not is_dask(X):
            return method(self, X, y, sample_weight)
        from cubic_newton.distributed.collections import row_like, rows_with

        self.predict(row_like(X))
        right, total = rows_with(X, y=y, sample_weight=sample_weight).reduce(_weights_of_right_and_all, self)
        if not total:
            raise ValueError("score needs at least one row with a weight")
        return float(right / total)

    return score


def _ask(model: Any, method: str, rows: Any) -> Any:
    return getattr(model, method)(rows)


def _weights_of_right_and_all(chunk: tuple[Any, Any, Any], model: Any) -> Vector:
    X, y, weights = chunk
    weights = np.ones(X.shape[0]) if weights is None else finite_vector("sample_weight", weights, X.shape[0])
    return weights.sum() * np.array([model.score(X, y, weights) if weights.any() else 0.0, 1.0])
