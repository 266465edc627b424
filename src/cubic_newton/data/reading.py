"""From a data set's files to its parts, checked against what its config promises."""

import numpy as np

from cubic_newton import memory
from cubic_newton.data import limits
from cubic_newton.data.config import DatasetConfig
from cubic_newton.data.errors import DataError, IntegrityError
from cubic_newton.data.formats import arrays, uci
from cubic_newton.data.formats.detect import detect
from cubic_newton.data.part import Part
from cubic_newton.data.sources.cache import cached_rows
from cubic_newton.data.sources.files import File


def read_files(files: list[File], config: DatasetConfig, origin: str) -> list[Part]:
    formats = {detect(file.path, config.label_column is not None) for file in files}
    if formats == {"libsvm"}:
        parts = _read_libsvm(files, origin)
    elif formats == {"npz"}:
        parts = [arrays.read_npz(file.path, str(config.label_column or "y")) for file in files]
    elif formats <= {"csv", "parquet"}:
        parts = _read_tables(files, config)
    else:
        raise DataError(
            f"{origin}: the training and test files must have one format, not {' and '.join(sorted(formats))}"
        )
    return _checked(parts, files, config, origin)


def read_uci(files: list[File], config: DatasetConfig, origin: str) -> list[Part]:
    tables, labels = files[::2], files[1::2]
    parts = [uci.read_part(rows.path, names.path) for rows, names in zip(tables, labels, strict=True)]
    return _checked(parts, labels, config, origin)


def _read_libsvm(files: list[File], origin: str) -> list[Part]:
    """Read the training file and any test file with one index base and one width."""
    tables = [cached_rows(file) for file in files]
    for file, rows in zip(files, tables, strict=True):
        rows.warn_of_title(file.path)
    lowest, highest = zip(*(rows.index_range() for rows in tables), strict=True)
    base = min(1, *lowest)
    width = max(highest) + 1 - base
    if not len(tables[0].indices):
        raise DataError(f"{files[0].path}: no row has an index:value pair")
    if 8 * width * memory.SOLVER_VECTORS > limits.matrix_budget():
        raise DataError(f"{origin}: {width:,} columns are too many to solve for in this machine's memory")
    return [Part(rows.into_matrix(base, width), rows.labels) for rows in tables]


def _read_tables(files: list[File], config: DatasetConfig) -> list[Part]:
    from cubic_newton.data.formats.tables import read_table  # Only a table pays for importing pandas.

    parts, names = [], None
    for file in files:
        part, names = read_table(file.path, detect(file.path, True) == "parquet", config.label_column, names)
        parts.append(part)
    return parts


def _checked(parts: list[Part], files: list[File], config: DatasetConfig, origin: str) -> list[Part]:
    for file, part, expected in zip(
        files, parts, [config.class_counts, config.test_class_counts], strict=False
    ):
        if expected is not None and (
            counts := np.unique(part.labels, return_counts=True)[1].tolist()
        ) != list(expected):
            raise IntegrityError(
                f"{file.path}: {len(part.labels)} rows with class counts {counts[:30]}, "
                f"but {config.name} has {sum(expected)} with {list(expected)}; replace or remove the file"
            )
    expected_width = config.n_features or parts[0].X.shape[1]
    for width in {part.X.shape[1] for part in parts} - {expected_width}:
        raise IntegrityError(
            f"{origin}: {width} columns, but {config.name} has {expected_width}; replace the data"
        )
    return parts
