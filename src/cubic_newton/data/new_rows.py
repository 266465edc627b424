"""Rows to predict, read and prepared as a run's training rows were."""

import os
from typing import Any

import numpy as np
from scipy import sparse

from cubic_newton.data.config import DatasetConfig, decimal_of
from cubic_newton.data.errors import DataError
from cubic_newton.data.formats import arrays
from cubic_newton.data.formats.detect import TABLES, detect
from cubic_newton.data.formats.libsvm import load_libsvm
from cubic_newton.data.part import Layout, Part
from cubic_newton.data.preparation import Preparation
from cubic_newton.data.tables import faults, roles
from cubic_newton.data.tables.reading import Reading, agree_on_decimal, open_table
from cubic_newton.data.tables.table import Table
from cubic_newton.data.tables.typed import TypedTable
from cubic_newton.paths import user_path

NO_LABELS = np.empty(0)


def prepared(rows: Any, preparation: Preparation, config: DatasetConfig) -> sparse.csr_matrix | np.ndarray:
    """`rows` is a path, a data frame, or a matrix."""
    layout, origin = preparation.layout, "the rows"
    if isinstance(rows, str | os.PathLike):
        path = user_path(rows)
        kind, origin = detect(path, is_told_of_columns=bool(layout.names)), str(path)
        if kind in TABLES and layout.names:
            rows = open_table(path, kind, config, layout)
        elif kind == "npz":
            rows = arrays.read_matrix(path)
        else:
            rows = load_libsvm(path, zero_based=layout.index_base == 0)[0]
            rows.resize(rows.shape[0], preparation.width)  # A column that training never saw has no weight.
    elif hasattr(rows, "columns") and layout.names:
        rows = TypedTable.of_frame(rows)
    is_table = isinstance(rows, Table)
    return preparation.apply(
        _of_table(rows, layout, config) if is_table else _of_matrix(rows, preparation), origin
    )


def _of_table(table: Table, layout: Layout, config: DatasetConfig) -> Part:
    places = _by_name(table, layout) if layout.has_header else _by_place(table, layout)
    numeric, categorical = (
        [places[name] for name in names] for names in (layout.numeric, layout.categorical)
    )
    reading = Reading(table, numeric, categorical, None, decimal_of(config))
    agree_on_decimal([reading], otherwise=layout.decimal)
    found = reading.find_faults(is_missing=False)
    if config.missing != "mean":  # To drop a row would shift every prediction after it.
        found += reading.find_faults(is_missing=True)
    if found:
        raise faults.error(table, reading.contents, found, label=None)
    reading.refuse_short_rows()
    return Part(reading.contents.numbers, NO_LABELS, tuple(reading.categories()))


def _by_name(table: Table, layout: Layout) -> dict[str | int, int]:
    places = {name: column for column, name in enumerate(table.names)}
    wanted = [*layout.numeric, *layout.categorical]
    roles.check_distinct(table.origin, filter(set(wanted).__contains__, table.names))
    if absent := [name for name in wanted if name not in places]:
        raise DataError(
            f"{table.origin}: the run needs the columns {faults.listed(absent)}, which are not here"
        )
    return places


def _by_place(table: Table, layout: Layout) -> dict[str | int, int]:
    """The training file's columns, with the labels or without."""
    without_labels = [name for name in layout.names if name != layout.label]
    for names in (layout.names, without_labels):
        if len(names) == len(table.names):
            return {name: column for column, name in enumerate(names)}
    raise DataError(
        f"{table.origin}: it has {len(table.names)} columns, but the training file had no header, "
        f"so it needs the same {len(layout.names)}, or {len(without_labels)} without the labels"
    )


def _of_matrix(rows: Any, preparation: Preparation) -> Part:
    if preparation.layout.categorical:
        raise DataError("this run encodes columns of text, so it needs a table or a data frame")
    try:
        X = (
            sparse.csr_matrix(rows, dtype=float, copy=True)
            if sparse.issparse(rows)
            else np.array(rows, float)
        )
    except (TypeError, ValueError):
        raise DataError("the rows to predict must be a path, a data frame or a matrix of numbers") from None
    if X.ndim != 2 or X.shape[1] != preparation.width:
        raise DataError(f"the run needs rows of {preparation.width} numbers, but these have shape {X.shape}")
    values = X if isinstance(X, np.ndarray) else X.data
    if np.isinf(values).any() or (preparation.encoding.means is None and np.isnan(values).any()):
        raise DataError("the rows to predict have a missing or infinite value")
    return Part(X, NO_LABELS)
