"""From a config to training and test rows."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cubic_newton.data import limits, prepare
from cubic_newton.data.config import DatasetConfig
from cubic_newton.data.errors import DataError, IntegrityError
from cubic_newton.data.formats import uci
from cubic_newton.data.scaling import scale_columns
from cubic_newton.data.sources.builtin import BUILTINS, Part
from cubic_newton.data.sources.cache import cached_rows
from cubic_newton.data.sources.files import File
from cubic_newton.data.sources.locate import BUILT_IN, UCI, Source, locate

logger = logging.getLogger(__name__)

# Any solver keeps at least this many dense vectors as long as a row.
_SOLVER_VECTORS = 8


@dataclass(frozen=True, eq=False)
class Dataset:
    """A two-class data set with labels ±1. `name` is the set really used, which may be a stand-in."""

    name: str
    requested: str
    is_standin: bool
    source: str
    checksum: str
    X_train: sparse.csr_matrix | np.ndarray
    y_train: np.ndarray
    X_test: sparse.csr_matrix | np.ndarray | None
    y_test: np.ndarray | None


def identify(config: DatasetConfig) -> tuple[str, str]:
    """Return the name and checksum that `load_dataset` would give. This may download, but parses nothing."""
    source = locate(config)
    return source.name, source.checksum()


def load_dataset(config: DatasetConfig) -> Dataset:
    source = locate(config)
    _warn_of_fallback(source, config)
    origin = " and ".join(str(file.path) for file in source.files) or source.name
    if source.kind == BUILT_IN:
        parts = BUILTINS[source.name].build()
    else:
        parts = (_read_uci if source.kind == UCI else _read_libsvm)(source.files, config, origin)
    parts = prepare.with_signed_labels(parts, config.positive_labels, origin)
    if len(parts) == 1 and config.test_fraction > 0:
        parts = prepare.split(parts[0], config.test_fraction, config.split_seed, origin)
    if config.train_rows is not None:
        parts[0] = prepare.subset(parts[0], config.train_rows, config.split_seed, origin)
    if scaling := config.scale or ("range" if source.kind == UCI else None):
        parts = scale_columns(parts, scaling, origin)
    if config.unit_rows:
        for part in parts:
            prepare.scale_rows_to_unit_length(part.X)
    train, test = parts[0], parts[1] if len(parts) == 2 else (None, None)
    if (train.labels == train.labels[0]).all():
        logger.warning("%s: all the training rows are of one class", origin)
    is_standin = source.kind == BUILT_IN and (bool(source.fallback_cause) or BUILTINS[source.name].is_standin)
    return Dataset(source.name, config.name, is_standin, source.kind, source.checksum(), *train, *test)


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


def _read_libsvm(files: list[File], config: DatasetConfig, origin: str) -> list[Part]:
    """Read the training file and any test file with one index base and one width."""
    tables = [cached_rows(file) for file in files]
    for file, rows in zip(files, tables, strict=True):
        rows.warn_of_title(file.path)
    _check_class_counts(files, [rows.labels for rows in tables], config)
    lowest, highest = zip(*(rows.index_range() for rows in tables), strict=True)
    base = min(1, *lowest)
    width = max(highest) + 1 - base
    _check_width(width, config.n_features, config, origin)
    if not len(tables[0].indices):
        raise DataError(f"{files[0].path}: no row has an index:value pair")
    if 8 * width * _SOLVER_VECTORS > limits.matrix_budget():
        raise DataError(f"{origin}: {width:,} columns are too many to solve for in this machine's memory")
    return [Part(rows.into_matrix(base, width), rows.labels) for rows in tables]


def _read_uci(files: list[File], config: DatasetConfig, origin: str) -> list[Part]:
    tables, labels = files[::2], files[1::2]
    parts = [uci.read_part(rows.path, names.path) for rows, names in zip(tables, labels, strict=True)]
    _check_class_counts(labels, [part.labels for part in parts], config)
    for file, part in zip(tables, parts, strict=True):
        _check_width(part.X.shape[1], config.n_features or parts[0].X.shape[1], config, str(file.path))
    return parts


def _check_class_counts(files: list[File], labels: list[np.ndarray], config: DatasetConfig) -> None:
    wanted = [config.class_counts, config.test_class_counts]
    for file, column, expected in zip(files, labels, wanted, strict=False):
        counts = np.unique(column, return_counts=True)[1].tolist()
        if expected is not None and counts != list(expected):
            raise IntegrityError(
                f"{file.path}: {len(column)} rows with class counts {counts[:30]}, "
                f"but {config.name} has {sum(expected)} with {list(expected)}; replace or remove the file"
            )


def _check_width(width: int, expected: int | None, config: DatasetConfig, origin: str) -> None:
    if expected is not None and width != expected:
        raise IntegrityError(f"{origin}: {width} columns, but {config.name} has {expected}; replace the data")
