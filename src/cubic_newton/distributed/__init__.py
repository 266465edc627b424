"""Blocks of data on Dask's workers, and the rounds of communication that compute on them.

This is the only package that imports Dask. This file does not, so it can be imported without Dask installed.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np


def is_dask(X: Any) -> bool:
    """Return whether X is a Dask array, frame or series."""
    return hasattr(X, "__dask_graph__") and hasattr(X, "to_delayed")


def check_fixed_order(*vectors: Any) -> None:
    """Refuse labels or weights on Dask whose order a shuffle still decides, for rows that are in memory."""
    for vector in filter(is_dask, vectors):
        from cubic_newton.distributed.graphs import chunks_in_one_order, shuffles

        if shuffles(chunks_in_one_order([vector])[0]):
            raise ValueError(
                "X is in memory, but its labels or weights come from a Dask shuffle (as in merge or "
                "set_index), and may be in another order; compute the whole frame, and take them from that"
            )


def joined_labels(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate labels as Dask does a series' partitions.

    Empty parts are ignored, and parts of unlike types give an array of objects. NumPy alone would turn the
    label 1 into "1" beside text, and True into 1 beside numbers.
    """
    parts = [part for part in parts if len(part)] or parts[:1]
    kinds = {"f" if part.dtype.kind in "iu" else part.dtype.kind for part in parts}
    return np.concatenate([part.astype(object) for part in parts] if len(kinds) > 1 else parts)


def check_installed() -> None:
    """Raise ValueError, saying how to install Dask, if it is missing."""
    if not all(map(find_spec, ("dask", "distributed", "cryptography"))):
        raise ValueError('dask needs its extra: in the checkout, run pip install ".[dask]" or make dev')
