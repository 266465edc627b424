"""From a config to training and test rows."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cubic_newton.data import prepare
from cubic_newton.data.config import DatasetConfig
from cubic_newton.data.errors import IntegrityError, UnreachableError
from cubic_newton.data.reading import read_files, read_uci
from cubic_newton.data.scaling import scale_columns
from cubic_newton.data.sources.builtin import BUILTINS
from cubic_newton.data.sources.locate import BUILT_IN, UCI, Source, locate

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Dataset:
    """A data set, as a rule with labels ±1. `name` is the set really used, which may be a stand-in."""

    name: str
    requested: str
    is_standin: bool
    source: str
    checksum: str
    X_train: sparse.csr_matrix | np.ndarray
    y_train: np.ndarray
    X_test: sparse.csr_matrix | np.ndarray | None
    y_test: np.ndarray | None
    classes: int = 2


def identify(config: DatasetConfig) -> tuple[str, str]:
    """Return the name and checksum that `load_dataset` would give. This may download, but parses nothing."""
    with _own_file_advice(config):
        source = locate(config)
    return source.name, source.checksum()


def load_dataset(config: DatasetConfig, numbered: bool = False) -> Dataset:
    """With `numbered` there may be any number of classes, and the labels are 0, 1, 2, …"""
    with _own_file_advice(config):
        return _load(config, numbered)


@contextmanager
def _own_file_advice(config: DatasetConfig) -> Iterator[None]:
    """A user's file that fails a published set's checks is most likely another data set, and no bad copy."""
    try:
        yield
    except (IntegrityError, UnreachableError) as error:
        if not (config.path and (config.url or config.uci)):
            raise
        fault = str(error).rpartition("; re")[0] or error
        raise type(error)(
            f"{fault}; if this is data of your own and not {config.name}, add dataset=file"
        ) from None


def _load(config: DatasetConfig, numbered: bool) -> Dataset:
    source = locate(config)
    _warn_of_fallback(source, config)
    origin = " and ".join(str(file.path) for file in source.files) or source.name
    if source.kind == BUILT_IN:
        parts = BUILTINS[source.name].build()
    else:
        parts = (read_uci if source.kind == UCI else read_files)(source.files, config, origin)
    if not numbered or config.positive_labels is not None:
        parts = prepare.with_signed_labels(parts, config.positive_labels, origin)
    parts, classes = prepare.with_numbered_labels(parts, origin) if numbered else (parts, 2)
    if len(parts) == 1 and config.test_fraction > 0:
        parts = prepare.split(parts[0], config.test_fraction, config.split_seed, origin)
    if config.train_rows is not None:
        parts[0] = prepare.subset(parts[0], config.train_rows, config.split_seed, origin)
    if scaling := config.scale or ("range" if source.kind == UCI else None):
        parts = scale_columns(parts, scaling, origin)
    if config.unit_rows:
        for part in parts:
            prepare.scale_rows_to_unit_length(part.X)
    train, (X_test, y_test) = parts[0], parts[1] if len(parts) == 2 else (None, None)
    if (train.labels == train.labels[0]).all():
        logger.warning("%s: all the training rows are of one class", origin)
    is_standin = source.kind == BUILT_IN and (bool(source.fallback_cause) or BUILTINS[source.name].is_standin)
    return Dataset(
        source.name, config.name, is_standin, source.kind, source.checksum(), *train, X_test, y_test, classes
    )


def _warn_of_fallback(source: Source, config: DatasetConfig) -> None:
    if source.fallback_cause and source.kind == UCI:
        logger.warning("using UCI's files of %s, scaled to [-1, 1]: %s", source.name, source.fallback_cause)
    elif source.fallback_cause:
        logger.warning(
            "using the stand-in %s, not %s (dataset.strict=true makes this an error): %s",
            source.name,
            config.name,
            source.fallback_cause,
        )
