"""Numbers as spreadsheets spell them. One decimal mark holds for a whole table."""

import pandas as pd

MISSING = ("", "na", "n/a", "nan", "null", "none", "?", "-", "#n/a", "#div/0!", "#value!")
_TRUTHS = {"true": "1", "false": "0"}
_NUMERIC = r"[+-]?[\d.,]*\d[\d.,]*(?:e[+-]?\d+)?"
# One separator before three digits: 1,234 and 1.234 may each be decimals or thousands.
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
# Spaces and apostrophes between digits only ever group thousands.
_GROUPING = "(\\d)[ \u00a0\u202f'\u2019](\\d{3})"


class CellError(Exception):
    def __init__(self, row: int, column: object, cause: str) -> None:
        super().__init__(f"row {row}: column {column!r} {cause}")


def _plain(column: pd.Series) -> pd.Series:
    column = column.str.lower().str.replace("\u2212", "-", regex=False).replace(_TRUTHS)
    if column.str.contains(_GROUPING.replace("(", "(?:")).any():
        for _ in range(2):
            column = column.str.replace(_GROUPING, r"\1\2", regex=True)
    return column


def _spelling(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?"


def looks_numeric(column: pd.Series) -> pd.Series:
    return _plain(column).str.fullmatch(_NUMERIC)


def decimal_mark(columns: list[pd.Series], delimiter: str) -> str:
    doubt = None
    for column in map(_plain, columns):
        column = column[column.str.contains("[.,]")]
        as_point, as_comma = (column.str.fullmatch(_spelling(mark)) for mark in ".,")
        if len(settled := column[as_point != as_comma]):
            return "." if as_point[settled.index[0]] else ","
        # A point is the decimal mark unless the delimiter hints at a locale where it is not.
        either = column[column.str.fullmatch(_EITHER) & (column.str.contains(",") | (delimiter == ";"))]
        if len(either) and doubt is None:
            cause = (
                f"has {either.iloc[0]!r}, which may be decimals or thousands: write no thousands separators"
            )
            doubt = CellError(either.index[0], column.name, cause + ", and one value such as 0.5")
    if doubt:
        raise doubt
    return "."


def check_present(column: pd.Series, missing: tuple[str, ...] = MISSING) -> None:
    if (is_missing := column.str.lower().isin(missing)).any():
        raise CellError(is_missing.idxmax(), column.name, "has a missing value; fill it in or remove the row")


def numbers(column: pd.Series, decimal: str) -> pd.Series:
    check_present(column)
    plain = _plain(column)
    if not (is_number := plain.str.fullmatch(_spelling(decimal))).all():
        row = is_number.idxmin()
        if plain.str.fullmatch(_spelling("," if decimal == "." else "."))[row]:
            raise CellError(
                row, column.name, f"has {column[row]!r}, but the table's decimal mark is {decimal!r}"
            )
        raise CellError(
            row, column.name, f"has the text {column[row][:40]!r}; encode it as numbers, or remove it"
        )
    ungrouped = plain.str.replace("," if decimal == "." else ".", "", regex=False)
    return ungrouped.str.replace(",", ".", regex=False).astype("float64")
