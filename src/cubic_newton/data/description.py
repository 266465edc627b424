"""The line that tells users what was read from their own files."""

from collections.abc import Sequence

import numpy as np

from cubic_newton.data.part import Layout, Part

MOST_CLASSES_SHOWN = 10


def describe_parts(parts: list[Part], layout: Layout, origin: str) -> str:
    labels, counts = np.unique(parts[0].labels, return_counts=True)
    return describe([part.X.shape for part in parts], labels, counts, layout, origin)


def describe(
    shapes: Sequence[tuple[int, int]], labels: np.ndarray, counts: np.ndarray, layout: Layout, origin: str
) -> str:
    """The shapes are of the training rows and any test rows. The labels and their counts are the former's."""
    rows = " + ".join(str(shape[0]) for shape in shapes) + " rows"
    rows += f" (and {layout.dropped_rows} dropped for a missing value)" if layout.dropped_rows else ""
    columns = f"{shapes[0][1] + len(layout.categorical)} columns"
    columns += f" ({len(layout.categorical)} one-hot)" if layout.categorical else ""
    shown = zip(layout.as_in_file(labels[:MOST_CLASSES_SHOWN]), counts, strict=False)
    classes = ", ".join(f"{label!r} ({count:.0f})" for label, count in shown)
    classes += ", …" if len(labels) > MOST_CLASSES_SHOWN else ""
    kind = layout.kind + (", decimal commas" if layout.decimal == "," else "")
    place = "" if layout.label is None else f" in column {layout.label!r}"
    return f"Read {origin} ({kind}): {rows}, {columns}, and {len(labels)} classes{place}: {classes}"
