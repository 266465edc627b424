"""Tables whose columns have types: parquet files and data frames."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cubic_newton.data.errors import FormatError
from cubic_newton.data.tables import cells
from cubic_newton.data.tables.table import Cell, Contents, Table, graver


class TypedTable(Table):
    def __init__(self, origin: str, kind: str, columns: pa.Table) -> None:
        self.origin, self.kind, self.columns = origin, kind, columns
        self.names = list(columns.column_names)
        index = json.loads((columns.schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
        self.row_names = [number for number, name in enumerate(self.names) if name in index]
        if self.names and self.names[0] in ("", "Unnamed: 0"):
            self.row_names.insert(0, 0)
        self.nominal = [k for k, kind in enumerate(columns.schema.types) if pa.types.is_dictionary(kind)]

    @classmethod
    def of_parquet(cls, path: Path) -> "TypedTable":
        try:
            with path.open("rb") as file:
                return cls(str(path), "parquet", pq.ParquetFile(file).read())
        except (OSError, ValueError, pa.ArrowException) as error:
            raise FormatError(f"{path}: the parquet file cannot be read: {error}") from None

    @classmethod
    def of_frame(cls, frame: Any) -> "TypedTable":
        def as_arrow(column: Any) -> pa.Array:
            try:
                return pa.array(column, from_pandas=True)
            except pa.ArrowException:  # Numbers and text in one column.
                return pa.array(column.map(str), mask=column.isna().to_numpy())

        columns = pa.table([as_arrow(column) for _, column in frame.items()], list(map(str, frame.columns)))
        return cls("the data frame", "a data frame", columns)

    def type_of(self, column: int) -> pa.DataType:
        kind = self.columns.column(column).type
        return kind.value_type if pa.types.is_dictionary(kind) else kind

    def read(self, numeric: Sequence[int], textual: Sequence[int], decimal: str | None) -> Contents:
        spelt = {column: self._text(column) for column in numeric if not _is_number(self.type_of(column))}
        doubt = None
        for column, texts in spelt.items():
            if decimal is None:
                decimal, place = cells.decimal_evidence(texts)
                if place is not None:
                    doubt = graver(doubt, Cell(place + 1, self.names[column], texts[place].as_py()))
        numbers = np.empty((len(self.columns), len(numeric)))
        for place, column in enumerate(numeric):
            if column in spelt:
                numbers[:, place] = cells.numbers(spelt[column], decimal or ".")
            else:
                numbers[:, place] = self._values(column).cast(pa.float64(), safe=False).to_numpy()
        return Contents(np.arange(len(numbers)) + 1, numbers, list(map(self._text, textual)), decimal, doubt)

    def _values(self, column: int) -> pa.ChunkedArray:
        kind = self.type_of(column)  # A float32 is spelt as the float64 that it equals.
        return self.columns.column(column).cast(pa.float64() if pa.types.is_floating(kind) else kind)

    def _text(self, column: int) -> pa.Array:
        values = self._values(column)
        try:
            texts = values.cast(pa.string()).combine_chunks()
        except pa.ArrowException:  # Lists, and bytes that are not text.
            texts = pa.array(
                [None if value is None else str(value) for value in values.to_pylist()], pa.string()
            )
        return pc.utf8_trim_whitespace(texts)


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)
