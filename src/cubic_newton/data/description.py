"""The line that tells users what was read from their own files."""

from collections.abc import Sequence

import numpy as np

from cubic_newton.data.schema import Schema

MAX_CLASSES_SHOWN = 10


def describe(
    shapes: Sequence[tuple[int, int]], counts: np.ndarray | None, schema: Schema, origin: str
) -> str:
    """The shapes are of the training rows and any test rows. `counts` has the former's rows of each label."""
    rows = " + ".join(str(shape[0]) for shape in shapes) + " rows"
    rows += f" (and {schema.dropped_rows} dropped for a missing value)" if schema.dropped_rows else ""
    columns = f"{shapes[0][1] + len(schema.categorical)} columns"
    columns += f" ({len(schema.categorical)} one-hot)" if schema.categorical else ""
    kind = schema.kind + (", decimal commas" if schema.decimal == "," else "")
    place = "" if schema.label is None else f" in column {schema.label!r}"
    if counts is None:
        return f"Read {origin} ({kind}): {rows}, {columns}, and real labels{place}"
    held = [f"{label!r} ({n:.0f})" for label, n in zip(schema.label_values(), counts, strict=False) if n]
    classes = ", ".join(held[:MAX_CLASSES_SHOWN]) + (", …" if len(held) > MAX_CLASSES_SHOWN else "")
    return f"Read {origin} ({kind}): {rows}, {columns}, and {len(held)} classes{place}: {classes}"
