"""From rows as stored to a problem: labels, row scaling and the split."""

import logging
from typing import Any

import numpy as np
from scipy import sparse

from cubic_newton.data.errors import DataError
from cubic_newton.data.levels import spelling, value_of
from cubic_newton.data.part import Part
from cubic_newton.data.schema import Schema

logger = logging.getLogger(__name__)


def model_labels(
    schema: Schema, positive_labels: list[Any] | None, numbered: bool, origin: str
) -> tuple[np.ndarray, list[list[Any]]]:
    """For each of the schema's labels ±1, or if `numbered` 0, 1, 2, …; and the labels in each class."""
    labels = schema.label_values()
    if len(labels) == 1:
        raise DataError(f"{origin}: every row has the label {_listed(labels)}, and two classes are needed")
    if positive_labels is not None:
        codes = np.isin(np.arange(len(labels)), _positive(schema, positive_labels, origin)).astype(np.intp)
        classes = [[labels[k] for k in np.flatnonzero(codes == code)] for code in (0, 1)]
    elif numbered or len(labels) == 2:
        codes, classes = np.arange(len(labels)), [[label] for label in labels]
    else:
        raise DataError(
            f"{origin}: there are {len(labels)} labels ({_listed(labels)}); "
            f"choose the positive ones, as in dataset.positive_labels=[{_listed(labels[-1:])}], "
            "or set problem=softmax, or dataset.real_labels=true for a regression problem of your own"
        )
    return codes if numbered else 2.0 * codes - 1, classes


def _positive(schema: Schema, wanted: list[Any], origin: str) -> list[int]:
    places, labels = [schema.numbered(np.array([label]))[0] for label in wanted], schema.label_values()
    if absent := [label for label, place in zip(wanted, places, strict=True) if place < 0]:
        raise DataError(
            f"{origin}: dataset.positive_labels has {_listed(absent)}, but the labels are {_listed(labels)}"
        )
    for label in wanted:  # Typed without quotation marks, 1.10 arrives as 1.1.
        if isinstance(label, float) and label % 1 and list(map(value_of, schema.labels)).count(label) > 1:
            raise DataError(f"{origin}: several labels equal {label}; quote it in dataset.positive_labels")
    if len(set(places)) == len(labels):
        raise DataError(f"{origin}: dataset.positive_labels has every label, which leaves no negative class")
    return places


def warn_of_one_class(training_labels: np.ndarray, origin: str) -> None:
    if (training_labels == training_labels[0]).all():
        logger.warning("%s: all the training rows are of one class", origin)


def scale_rows_to_unit_length(X: sparse.csr_matrix | np.ndarray) -> None:
    """Scale in place. Rows of zeros stay as they are."""
    if isinstance(X, np.ndarray):
        norms = np.sqrt(np.einsum("ij,ij->i", X, X))
        X /= np.where(norms > 0, norms, 1.0)[:, None]
        return
    lengths = np.diff(X.indptr)
    # hypot neither overflows nor underflows where squares would.
    norms = np.abs(np.hypot.reduceat(X.data, X.indptr[:-1][lengths > 0]))
    X.data /= np.repeat(np.where(norms > 0, norms, 1.0), lengths[lengths > 0])


def split(whole: Part, test_fraction: float, seed: int, origin: str) -> list[Part]:
    """Hold out a seeded random share of the rows. Both parts keep the rows in their first order."""
    n_rows = len(whole.labels)
    n_train = n_rows - max(1, round(test_fraction * n_rows))
    if n_train < 1:
        raise DataError(
            f"{origin}: dataset.test_fraction={test_fraction} leaves none of {n_rows} rows to train on"
        )
    # RandomState, unlike Generator, gives the same permutation in every NumPy version.
    order = np.random.RandomState(seed).permutation(n_rows)
    return [whole.take(rows) for rows in map(np.sort, np.split(order, [n_train]))]


def subset(train: Part, n_rows: int, seed: int, origin: str) -> Part:
    """A seeded random choice of the training rows, in their first order."""
    if n_rows > len(train.labels):
        raise DataError(f"{origin}: dataset.train_rows is {n_rows}, but there are only {len(train.labels)}")
    rows = np.sort(np.random.RandomState(seed).permutation(len(train.labels))[:n_rows])
    return train.take(rows)


def _listed(labels: list[Any]) -> str:
    most = 30
    return ", ".join(map(spelling, labels[:most])) + (", ..." if len(labels) > most else "")
