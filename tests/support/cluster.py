"""Test data for Dask: rows in uneven blocks, and folders of part files."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

from cubic_newton.sklearn import CubicLogisticRegression, LogisticRegression, LogisticRegressionCV

# The blocks' lengths are uneven, with empty blocks at both ends and in the middle. Sorted rows then leave
# most blocks with one class.
CHUNKS = (0, 1, 130, 0, 7, 162, 0)
PREDICTIONS = ("predict", "predict_proba", "predict_log_proba", "decision_function")
ESTIMATORS = {
    "own": CubicLogisticRegression,
    "drop-in": partial(LogisticRegression, tol=1e-10),
    "cross-validated": partial(LogisticRegressionCV, Cs=[1.0], cv=2, tol=1e-10, scoring="accuracy"),
}


def sorted_rows(classes=2, n=6, density=1.0, seed=0):
    """Return random rows and their labels, sorted by label."""
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal((sum(CHUNKS), n)) + 0.5) * (rng.random((sum(CHUNKS), n)) < density)
    y = (X @ rng.standard_normal((n, classes)) + 2 * rng.gumbel(size=(len(X), classes))).argmax(axis=1)
    order = np.argsort(y, kind="stable")
    return X[order], y[order]


def as_array(X, chunks=CHUNKS):
    return da.from_array(X, chunks=(chunks, *X.shape[1:]))


def as_sparse(X):
    return as_array(X).map_blocks(scipy.sparse.csr_matrix)


def as_frame(X):
    import dask.dataframe as dd

    frame = pd.DataFrame(X, columns=[f"x{k}" for k in range(X.shape[1])], index=np.zeros(len(X), int))
    ends = np.cumsum(CHUNKS)
    return dd.from_delayed(
        [dask.delayed(frame.iloc[end - size : end]) for size, end in zip(CHUNKS, ends, strict=True)]
    )


def from_partitions(*parts):
    """Return a frame or series of exactly these partitions, whose columns and types Dask does not check."""
    import dask.dataframe as dd

    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(
            lambda place: parts[place], range(len(parts)), meta=parts[0][:0], enforce_metadata=False
        )


def table_and_merged(m=240):
    """Return a table, and a Dask frame that has its rows in an order that a shuffle decides."""
    import dask.dataframe as dd

    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(m, 3)), columns=["a", "b", "unused"])
    table = table.assign(key=rng.permutation(m), w=rng.random(m), group=np.arange(m) % 3)
    table["y"] = 3 * table.a - 2 * table.b + rng.logistic(size=m) > 0
    left, right = table[["key", "a", "unused", "w"]], table[["key", "b", "y", "group"]]
    return table, dd.from_pandas(left, 5).merge(dd.from_pandas(right, 4), on="key")


def write_parts(folder, X, y, kind):
    """Write each of the CHUNKS to a Parquet or LIBSVM file in a new folder, and return the folder."""
    folder.mkdir()
    (folder / "_SUCCESS").write_text("done")
    for number, rows in enumerate(np.split(np.arange(len(y)), np.cumsum(CHUNKS)[:-1])):
        path = folder / f"part{number}"
        if kind == "parquet":
            pd.DataFrame(X[rows]).add_prefix("x").assign(label=y[rows]).to_parquet(path)
        elif len(rows):
            dump_svmlight_file(X[rows], y[rows], str(path), zero_based=kind == "libsvm from 0")
        else:
            path.write_text("# no rows\n" if number else "\n")
    return folder
