"""From a config to training and test rows."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from cubic_newton.data import prepare
from cubic_newton.data.config import DatasetConfig
from cubic_newton.data.description import describe
from cubic_newton.data.errors import IntegrityError, UnreachableError
from cubic_newton.data.part import Part
from cubic_newton.data.preparation import Preparation
from cubic_newton.data.reading import check_table_keys, read_files, read_uci
from cubic_newton.data.scaling import Scaling
from cubic_newton.data.schema import Schema
from cubic_newton.data.sources.builtin import BUILTINS
from cubic_newton.data.sources.locate import BUILT_IN, LOCAL, UCI, Source, locate

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Dataset:
    """A data set, as a rule with labels ±1. `name` is the set really used, which may be a stand-in.

    On Dask each X is blocks on the workers, and its y has one label for each class in them.
    """

    name: str
    requested: str
    is_standin: bool
    source: str
    checksum: str
    X_train: Any
    y_train: np.ndarray
    X_test: Any | None
    y_test: np.ndarray | None
    preparation: Preparation
    description: str | None
    """Of a user's own files: what was read, in one line."""

    @property
    def classes(self) -> int:
        return len(self.preparation.classes)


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
    parts, schema = _read(source, config, origin)
    classes: list[list[Any]] = []
    counts = None
    if not config.real_labels:
        counts = np.bincount(parts[0].labels)
        labels, classes = prepare.model_labels(schema, config.positive_labels, numbered, origin)
        parts = [part._replace(labels=labels[part.labels]) for part in parts]
    shapes = [part.X.shape for part in parts]
    description = describe(shapes, counts, schema, origin) if source.kind == LOCAL else None
    if len(parts) == 1 and config.test_fraction > 0:
        parts = prepare.split(parts[0], config.test_fraction, config.split_seed, origin)
    if config.train_rows is not None:
        parts[0] = prepare.subset(parts[0], config.train_rows, config.split_seed, origin)
    if classes:
        prepare.warn_of_one_class(parts[0].labels, origin)

    preparation = Preparation(schema, parts[0].X.shape[1], config.unit_rows, classes, levels=[])
    preparation.fit_encoding(parts[0], config.missing == "mean", origin)
    parts = [Part(preparation.encode(part), part.labels) for part in parts]
    if scale := config.scale or ("range" if source.kind == UCI else None):
        preparation.scaling = Scaling.fit(parts[0].X, scale, origin)
    train, *test = ((preparation.scale(part.X, origin), part.labels) for part in parts)

    is_standin = source.kind == BUILT_IN and (bool(source.fallback_cause) or BUILTINS[source.name].is_standin)
    about = source.name, config.name, is_standin, source.kind, source.checksum()
    X_test, y_test = test[0] if test else (None, None)
    return Dataset(*about, *train, X_test, y_test, preparation, description)


def _read(source: Source, config: DatasetConfig, origin: str) -> tuple[list[Part], Schema]:
    if source.kind == BUILT_IN:
        parts, schema = BUILTINS[source.name].build(), Schema(BUILT_IN)
        parts = parts if config.real_labels else schema.with_numbered_labels(parts, origin)
    else:
        parts, schema = (read_uci if source.kind == UCI else read_files)(source.files, config, origin)
    check_table_keys(config, schema, origin)
    return parts, schema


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
