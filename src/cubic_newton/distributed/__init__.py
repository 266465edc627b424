"""The only package that imports Dask. This file does not, so that the rest works without it."""

from importlib.util import find_spec
from typing import Any


def is_dask(X: Any) -> bool:
    """Whether it is a Dask array, frame or series."""
    return hasattr(X, "__dask_graph__") and hasattr(X, "to_delayed")


def check_installed() -> None:
    if not (find_spec("dask") and find_spec("distributed")):
        raise ValueError('dask needs its extra: in the checkout, run pip install ".[dask]" or make dev')
