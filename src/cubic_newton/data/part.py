"""What every reader gives."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Part(NamedTuple):
    """The training or the test rows of a data set. Labels are numbers or text."""

    X: sparse.csr_matrix | np.ndarray
    labels: np.ndarray
    categories: tuple[Any, ...] = ()
    """A table's columns that are yet to be encoded, as Arrow arrays of text."""

    def take(self, rows: np.ndarray) -> "Part":
        return Part(self.X[rows], self.labels[rows], tuple(texts.take(rows) for texts in self.categories))


@dataclass
class Layout:
    """What was learnt from the training file, by which other files are read."""

    kind: str
    """In words, such as "LIBSVM" or "commas, a header"."""
    index_base: int = 1
    # The rest is for tables. A column without a name goes by its number in the file.
    names: list[str | int] = field(default_factory=list)
    label: str | int | None = None
    numeric: list[str | int] = field(default_factory=list)
    categorical: list[str | int] = field(default_factory=list)
    delimiter: str | None = None
    has_header: bool = True
    decimal: str = "."
    dropped_rows: int = 0
    original_labels: dict[float, Any] = field(default_factory=dict)
    """Where a label that is read as a number is something else in the file, such as TRUE."""

    def as_in_file(self, labels: np.ndarray) -> list[Any]:
        def spelt(label: float) -> Any:
            return self.original_labels.get(label, int(label) if float(label).is_integer() else label)

        return [label if isinstance(label, str) else spelt(label) for label in labels.tolist()]
