"""A table's column of labels."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cubic_newton.data.tables import cells


class Labels(NamedTuple):
    values: np.ndarray
    """Floats if all are numbers, else text."""
    is_missing: np.ndarray
    originals: dict[float, Any]
    """Where a number stands for something else in the file: TRUE, or parquet's text "01"."""


def read_labels(texts: pa.Array, stored_type: pa.DataType | None, drops_missing: bool) -> Labels:
    encoded = texts.fill_null("").dictionary_encode()
    distinct, which = encoded.dictionary, encoded.indices.to_numpy()
    is_number = cells.looks_numeric(distinct)
    # Among words a "?" may be kept as a class, unless the user has asked to drop what is missing.
    words = (*cells.MISSING_WORD, "?") if drops_missing else cells.MISSING_WORD
    is_missing = cells.is_one_of(distinct, cells.MISSING_NUMBER if is_number.any() else words)
    values = cells.numbers(distinct, "," if b"," in cells.bytes_of(distinct) else ".")
    if not (is_missing | (is_number & np.isfinite(values))).all():
        return Labels(np.array(distinct.to_pylist(), str)[which], is_missing[which], {})
    originals: dict[float, Any] = {}
    if stored_type in (pa.string(), pa.large_string()):
        originals = dict(zip(values.tolist(), distinct.to_pylist(), strict=True))
    elif (is_missing | cells.is_one_of(distinct, tuple(cells.TRUTHS))).all():
        originals = {0.0: False, 1.0: True}
    return Labels(values[which], is_missing[which], originals)
