"""From rows as stored to a problem: labels, row scaling and the split."""

import logging
from typing import Any

import numpy as np
from scipy import sparse

from cubic_newton.data.errors import DataError
from cubic_newton.data.part import Part

logger = logging.getLogger(__name__)


def with_model_labels(
    parts: list[Part], positive_labels: list[Any] | None, numbered: bool, origin: str
) -> tuple[list[Part], list[np.ndarray]]:
    """The parts with labels of ±1, or if `numbered` of 0, 1, 2, …; and the file's labels in each class.

    One rule maps all parts, since any of them may lack a class.
    """
    parts, labels = _with_common_labels(parts, origin)
    if numbered and positive_labels is None:
        codes = np.arange(len(labels))
    else:
        codes = np.isin(labels, _positive(labels, positive_labels, origin)).astype(np.intp)
    model_labels = codes if numbered else 2.0 * codes - 1
    parts = [part._replace(labels=model_labels[np.searchsorted(labels, part.labels)]) for part in parts]
    return parts, np.split(labels[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])


def _positive(labels: np.ndarray, positive_labels: list[Any] | None, origin: str) -> np.ndarray:
    is_text = labels.dtype.kind == "U"
    if positive_labels is not None:
        positive = np.unique(
            as_text(positive_labels) if is_text else _as_numbers(positive_labels, labels, origin)
        )
    elif len(labels) == 2:
        positive = labels[1:]
    else:
        raise DataError(
            f"{origin}: there are {len(labels)} labels ({_listed(labels)}); "
            f"choose the positive ones, as in dataset.positive_labels=[{_listed(labels[-1:])}], "
            "or set problem=softmax"
        )
    if len(absent := np.setdiff1d(positive, labels)):
        raise DataError(
            f"{origin}: dataset.positive_labels has {_listed(absent)}, but the labels are {_listed(labels)}"
        )
    if len(positive) == len(labels):
        raise DataError(f"{origin}: dataset.positive_labels has every label, which leaves no negative class")
    return positive


def _with_common_labels(parts: list[Part], origin: str) -> tuple[list[Part], np.ndarray]:
    """The parts with labels of one type, and those labels in order."""
    if any(part.labels.dtype.kind == "U" for part in parts):
        parts = [
            part if part.labels.dtype.kind == "U" else part._replace(labels=as_text(part.labels))
            for part in parts
        ]
    labels = np.unique(np.concatenate([part.labels for part in parts]))
    if len(labels) == 1:
        raise DataError(f"{origin}: every row has the label {_listed(labels)}, and two classes are needed")
    return parts, labels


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


def as_text(labels: Any) -> np.ndarray:
    return np.array(
        [label if isinstance(label, str) else repr(float(label)).removesuffix(".0") for label in labels]
    )


def _as_numbers(wanted: list[Any], labels: np.ndarray, origin: str) -> np.ndarray:
    try:
        return np.array(wanted, np.float64)
    except ValueError:
        raise DataError(
            f"{origin}: dataset.positive_labels has text, but the labels are {_listed(labels)}"
        ) from None


def _listed(labels: np.ndarray) -> str:
    most = 30
    shown = ", ".join(as_text(labels[:most]))
    return shown + (", ..." if len(labels) > most else "")
