"""Rows in awkward blocks, and folders of parts."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

# Uneven, with empty blocks at both ends and in the middle. Sorted rows leave most blocks with one class.
CHUNKS = (0, 1, 130, 0, 7, 162, 0)


def sorted_rows(classes=2, n=6, density=1.0, seed=0):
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


def write_parts(folder, X, y, kind):
    folder.mkdir()
    (folder / "_SUCCESS").write_text("done")
    for number, rows in enumerate(np.split(np.arange(len(y)), np.cumsum(CHUNKS)[:-1])):
        path = folder / f"part{number}"
        if kind == "parquet":
            pd.DataFrame(X[rows]).add_prefix("x").assign(label=y[rows]).to_parquet(path)
        elif len(rows):
            dump_svmlight_file(X[rows], y[rows], str(path), zero_based=kind == "libsvm from 0")
        else:
            path.write_text("# no rows\n" * (number > 0))
    return folder
