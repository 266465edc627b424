"""Everything between a file's rows and a model's, which a run stores so that it can score new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cubic_newton.data.errors import DataError
from cubic_newton.data.levels import Column, levels_of
from cubic_newton.data.part import Part
from cubic_newton.data.prepare import scale_rows_to_unit_length
from cubic_newton.data.scaling import Scaling
from cubic_newton.data.schema import Schema

# An entry of CSR takes 12 bytes to an array's 8, so at this width the array is twice as large.
MAX_COLUMNS_PER_ENTRY = 3


@dataclass
class Preparation:
    schema: Schema
    width: int
    """The numeric columns that are read."""
    unit_rows: bool
    classes: list[list[Any]]
    """The file's labels in each of the model's classes. Of two, the second is +1."""
    levels: list[list[str]]
    """Of each categorical column. Each level becomes a column of 0 and 1, after the numeric ones."""
    means: list[float] | None = None
    """What fills a gap in each numeric column."""
    scaling: Scaling | None = None

    def fit_encoding(self, train: Part, fills_gaps: bool, origin: str) -> None:
        described = zip(
            train.categories, self.schema.categorical_types(), self.schema.categorical, strict=True
        )
        self.levels = [
            levels_of([each], kind, f"{origin}, column {name!r}") for each, kind, name in described
        ]
        self.means = _means(train.X, self.schema, origin) if fills_gaps else None

    def level_places(self, part: Part) -> list[np.ndarray]:
        return list(map(Column.places_in, part.categories, self.levels, self.schema.categorical_types()))

    def encode(self, part: Part) -> sparse.csr_matrix | np.ndarray:
        """Fills in place. A level that the training rows lack gives zeros."""
        X = part.X
        if self.means is not None:
            values = X if isinstance(X, np.ndarray) else X.data
            gaps = np.nonzero(np.isnan(values))
            values[gaps] = np.array(self.means)[gaps[1] if isinstance(X, np.ndarray) else X.indices[gaps]]
        if not self.levels:
            return X
        indicators = sparse.hstack(list(map(_indicators, self.level_places(part), self.levels)), "csr")
        width, entries = X.shape[1] + indicators.shape[1], X.shape[1] + len(self.levels)
        if isinstance(X, np.ndarray) and width <= MAX_COLUMNS_PER_ENTRY * entries:
            return np.hstack([X, indicators.toarray()])
        return sparse.hstack([sparse.csr_matrix(X), indicators], "csr")

    def scale(self, X: sparse.csr_matrix | np.ndarray, origin: str) -> sparse.csr_matrix | np.ndarray:
        """Works in place where it can."""
        X = self.scaling.apply(X, origin) if self.scaling else X
        if self.unit_rows:
            scale_rows_to_unit_length(X)
        return X

    def as_stored(self) -> dict[str, Any]:
        """`columns` names the weights, for whoever reads the file."""
        pairs = zip(self.schema.categorical, self.levels, strict=True)
        indicators = [f"{name}={level}" for name, levels in pairs for level in levels]
        return {
            "columns": [*map(str, self.schema.numeric), *indicators] or None,
            "layout": vars(self.schema),
            "encoding": {"means": self.means, "levels": self.levels},
            "scaling": self.scaling and vars(self.scaling),
        } | {key: getattr(self, key) for key in ("width", "unit_rows", "classes")}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Preparation":
        plain = {key: stored[key] for key in ("width", "unit_rows", "classes")} | stored["encoding"]
        scaling = stored["scaling"] and Scaling(**stored["scaling"])
        return cls(Schema(**stored["layout"]), scaling=scaling, **plain)


def _means(X: np.ndarray | sparse.csr_matrix, schema: Schema, origin: str) -> list[float]:
    if isinstance(X, np.ndarray):
        is_known = ~np.isnan(X)
        totals, counts = X.sum(axis=0, where=is_known), is_known.sum(axis=0)
    else:
        is_gap = np.isnan(X.data)
        totals = np.bincount(X.indices[~is_gap], X.data[~is_gap], X.shape[1])
        counts = X.shape[0] - np.bincount(X.indices[is_gap], minlength=X.shape[1])
    if not counts.all():
        name = schema.numeric[counts.argmin()]
        raise DataError(f"{origin}: no training row has a value in {name!r}; add it to dataset.drop_columns")
    return (totals / counts).tolist()


def _indicators(places: np.ndarray, levels: list[str]) -> sparse.csr_matrix:
    rows = np.flatnonzero(places >= 0)
    return sparse.csr_matrix((np.ones(len(rows)), (rows, places[rows])), (len(places), len(levels)))
