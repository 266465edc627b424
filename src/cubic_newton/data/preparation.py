"""Everything between a file's rows and a model's, which a run stores so that it can score new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cubic_newton.data.encoding import Encoding
from cubic_newton.data.part import Layout, Part
from cubic_newton.data.prepare import scale_rows_to_unit_length
from cubic_newton.data.scaling import Scaling


@dataclass
class Preparation:
    layout: Layout
    width: int
    """The numeric columns that are read."""
    encoding: Encoding
    scaling: Scaling | None
    unit_rows: bool
    classes: list[list[Any]]
    """The file's labels in each of the model's classes. Of two, the second is +1."""

    def apply(self, part: Part, origin: str) -> sparse.csr_matrix | np.ndarray:
        """Works in place where it can."""
        return self.scale(self.encoding.apply(part).X, origin)

    def scale(self, X: sparse.csr_matrix | np.ndarray, origin: str) -> sparse.csr_matrix | np.ndarray:
        X = self.scaling.apply(X, origin) if self.scaling else X
        if self.unit_rows:
            scale_rows_to_unit_length(X)
        return X

    def as_stored(self) -> dict[str, Any]:
        """`columns` names the weights, for whoever reads the file."""
        parts = {"encoding": vars(self.encoding), "scaling": self.scaling and vars(self.scaling)}
        layout = {key: value for key, value in vars(self.layout).items() if key != "original_labels"}
        return {
            "columns": self.encoding.column_names(self.layout) or None,
            **vars(self),
            **parts,
            "layout": layout,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Preparation":
        return cls(
            Layout(**stored["layout"]),
            stored["width"],
            Encoding(**stored["encoding"]),
            stored["scaling"] and Scaling(**stored["scaling"]),
            stored["unit_rows"],
            stored["classes"],
        )
