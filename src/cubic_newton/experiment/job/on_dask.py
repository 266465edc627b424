"""Placing a job's data on Dask's workers."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from cubic_newton.data import Dataset, DatasetConfig
from cubic_newton.data.dataset import check_for_two_classes, describe, model_labels
from cubic_newton.data.folder.listing import Listing
from cubic_newton.data.folder.reading import read_folder
from cubic_newton.data.preparation import Preparation
from cubic_newton.distributed.blocks import Blocks
from cubic_newton.problems.linear.row_blocks import RowBlocks

# The fewest blocks, and the entries in a block. Neither depends on the number of workers, so results do not
# either. A block of this many entries takes far longer to read than Dask takes to schedule it.
MIN_BLOCKS, BLOCK_ENTRIES = 4, 2**23


def distribute(data: Dataset) -> Dataset:
    """Cut a data set that is in memory into blocks of rows, and send them to the workers."""
    train = _row_blocks(data.X_train, data.y_train)
    test = None if data.y_test is None else _row_blocks(data.X_test, data.y_test)
    data = replace(data, X_train=train, y_train=train.classes)
    return data if test is None else replace(data, X_test=test, y_test=test.classes)


def _row_blocks(X: Any, y: np.ndarray) -> RowBlocks:
    entries = X.nnz if scipy.sparse.issparse(X) else X.size
    cuts = np.linspace(0, len(y), max(MIN_BLOCKS, math.ceil(entries / BLOCK_ENTRIES)) + 1).astype(int)
    return RowBlocks(Blocks.of([(X[start:stop], y[start:stop]) for start, stop in pairwise(cuts)]))


def load_folder(listing: Listing, config: DatasetConfig, numbered: bool) -> Dataset:
    """Load a folder of parts as `load_dataset` would, except that the workers read the parts."""
    *splits, schema = read_folder(listing, config)
    rows = [RowBlocks(split) for split in splits if isinstance(split, Blocks)]
    labels, classes = model_labels(schema, config.positive_labels, numbered, listing.origin)
    train, counts = rows[0], np.bincount(rows[0].classes, rows[0].class_weights)
    check_for_two_classes(labels[train.classes], listing.origin)
    return Dataset(
        name=listing.name,
        requested=config.name,
        is_standin=False,
        source="folder of parts",
        checksum=listing.checksum(),
        X_train=train,
        y_train=labels[train.classes],
        X_test=rows[1] if rows[1:] else None,
        y_test=labels[rows[1].classes] if rows[1:] else None,
        preparation=Preparation(schema, train.shape[1], config.unit_rows, classes, levels=[]),
        description=describe([each.shape for each in rows], counts, schema, listing.origin),
    )
