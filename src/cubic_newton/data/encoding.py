"""From a table's gaps and categories to numbers, by what the training rows hold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cubic_newton.data.errors import DataError
from cubic_newton.data.part import Layout, Part

# An entry of CSR takes 12 bytes to an array's 8, so at this width the array is twice as large.
MOST_COLUMNS_PER_ENTRY = 3


@dataclass
class Encoding:
    means: list[float] | None
    """What fills a gap in each numeric column."""
    levels: list[list[str]]
    """Of each categorical column. Each level becomes a column of 0 and 1, after the numeric ones."""

    @classmethod
    def fit(cls, train: Part, fills_gaps: bool, layout: Layout, origin: str) -> "Encoding":
        levels = [sorted(texts.unique().to_pylist()) for texts in train.categories]
        return cls(_means(train.X, layout, origin) if fills_gaps else None, levels)

    def apply(self, part: Part) -> Part:
        """Fills in place. A level that the training rows lack gives zeros."""
        X = part.X
        if self.means is not None:
            values = X if isinstance(X, np.ndarray) else X.data
            gaps = np.nonzero(np.isnan(values))
            values[gaps] = np.array(self.means)[gaps[1] if isinstance(X, np.ndarray) else X.indices[gaps]]
        if not self.levels:
            return Part(X, part.labels)
        indicators = sparse.hstack(list(map(_indicators, part.categories, self.levels)), "csr")
        width, entries = X.shape[1] + indicators.shape[1], X.shape[1] + len(self.levels)
        if isinstance(X, np.ndarray) and width <= MOST_COLUMNS_PER_ENTRY * entries:
            return Part(np.hstack([X, indicators.toarray()]), part.labels)
        return Part(sparse.hstack([sparse.csr_matrix(X), indicators], "csr"), part.labels)

    def column_names(self, layout: Layout) -> list[str]:
        pairs = zip(layout.categorical, self.levels, strict=True)
        return [*map(str, layout.numeric), *(f"{name}={level}" for name, levels in pairs for level in levels)]


def _means(X: np.ndarray | sparse.csr_matrix, layout: Layout, origin: str) -> list[float]:
    if isinstance(X, np.ndarray):
        is_known = ~np.isnan(X)
        totals, counts = X.sum(axis=0, where=is_known), is_known.sum(axis=0)
    else:
        is_gap = np.isnan(X.data)
        totals = np.bincount(X.indices[~is_gap], X.data[~is_gap], X.shape[1])
        counts = X.shape[0] - np.bincount(X.indices[is_gap], minlength=X.shape[1])
    if not counts.all():
        name = layout.numeric[counts.argmin()]
        raise DataError(f"{origin}: no training row has a value in {name!r}; add it to dataset.drop_columns")
    return (totals / counts).tolist()


def _indicators(texts: Any, levels: list[str]) -> sparse.csr_matrix:
    encoded, places = texts.dictionary_encode(), {level: place for place, level in enumerate(levels)}
    codes = np.array([places.get(text, -1) for text in encoded.dictionary.to_pylist()])[
        encoded.indices.to_numpy()
    ]
    rows = np.flatnonzero(codes >= 0)
    return sparse.csr_matrix((np.ones(len(rows)), (rows, codes[rows])), (len(texts), len(levels)))
