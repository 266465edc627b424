"""What is decided once from the training input, and by which every later file, part and frame is read."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cubic_newton.data import levels
from cubic_newton.data.levels import Column
from cubic_newton.data.part import Part


@dataclass
class Schema:
    """A run stores these fields, so a new one needs a default that suits the runs without it."""

    kind: str
    """In words, such as "LIBSVM" or "commas, a header"."""
    index_base: int = 1
    labels: list[str] = field(default_factory=list)
    """One spelling of each distinct label, in the order of their numbers."""
    label_type: str | None = None
    # The rest is for tables. A column without a name goes by its number in the file.
    names: list[str | int] = field(default_factory=list)
    label: str | int | None = None
    numeric: list[str | int] = field(default_factory=list)
    categorical: list[str | int] = field(default_factory=list)
    types: list[str] = field(default_factory=list)
    """Of the numeric columns and then the categorical ones."""
    is_declared: bool = False
    """Whether the training file declares its types. If so, none of its words stands for a missing value."""
    delimiter: str | None = None
    has_header: bool = True
    decimal: str = "."
    dropped_rows: int = 0

    def categorical_types(self) -> Sequence[str | None]:
        return self.types[len(self.numeric) :] or [None] * len(self.categorical)

    def decide_labels(self, columns: Sequence[Column], origin: str) -> None:
        """From the labels of all the files. Labels that all spell numbers are put in the numbers' order."""
        self.label_type = levels.common_type(columns)
        self.labels = levels.levels_of(columns, self.label_type, f"{origin}, labels")
        values = {text: levels.value_of(text) for text in self.labels}
        if all(isinstance(value, int | float) for value in values.values()):
            self.labels.sort(key=values.__getitem__)
        groups = levels.grouped(self.labels, str.casefold).values()
        if alike := "; ".join(" and ".join(map(repr, same)) for same in groups if same[1:]):
            warnings.warn(f"{origin}: the classes {alike} differ only in letter case", stacklevel=2)

    def numbered(self, labels: np.ndarray | Column) -> np.ndarray:
        return Column.of(labels).places_in(self.labels, self.label_type)

    def with_numbered_labels(self, parts: Sequence[Part], origin: str) -> list[Part]:
        self.decide_labels([Column.of(part.labels) for part in parts], origin)
        return [part._replace(labels=self.numbered(part.labels)) for part in parts]

    def label_values(self) -> list[Any]:
        """The labels as the training file had them."""
        is_text = self.label_type not in (levels.NUMBER, levels.BOOLEAN)
        return list(self.labels if is_text else map(levels.value_of, self.labels))
