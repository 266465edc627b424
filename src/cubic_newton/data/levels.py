"""When two cells are the same level or the same class. Every format, part and frame goes by these rules."""

import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

NUMBER, BOOLEAN, TEXT, TIME = "number", "boolean", "text", "time"
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?")


@dataclass(frozen=True)
class Column:
    """A column of labels or levels in one file. Row i has `texts[codes[i]]`, which is "" if it is missing."""

    texts: list[str]
    codes: np.ndarray
    type: str | None = None
    """The type that the file declares, if it does."""

    @classmethod
    def of(cls, labels: "np.ndarray | Column") -> "Column":
        if isinstance(labels, Column):
            return labels
        values, codes = np.unique(labels, return_inverse=True)
        return cls(list(map(spelling, values.tolist())), codes, TEXT if values.dtype.kind == "U" else NUMBER)

    def take(self, rows: np.ndarray) -> "Column":
        held, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column([self.texts[k] for k in held], codes, self.type)

    def with_missing(self, words: Sequence[str], known: Iterable[str]) -> "Column":
        """Mark those words as missing values, except the ones that are `known` as levels."""
        kept = set(known)
        return replace(self, texts=["" if t.lower() in words and t not in kept else t for t in self.texts])

    def is_missing(self) -> np.ndarray:
        return np.array([not text for text in self.texts])[self.codes]

    def places_in(self, levels: Sequence[str], kind: str | None) -> np.ndarray:
        """Each row's place among the levels of a column of that type, or -1.

        Text is compared with text by its spelling. If either side has another type, equal values match too.
        """
        places = {text: k for k, text in enumerate(levels)}
        found = [places.get(text, -1) for text in self.texts]
        if levels and -1 in found:
            is_text = (kind or guess_type(levels)) == TEXT and self.type in (None, TEXT)
            key = normalised if is_text else value_of
            equal = grouped(levels, key)
            for k, text in enumerate(self.texts):
                if found[k] < 0 and len(matches := equal.get(key(text), [])) == 1:
                    found[k] = places[matches[0]]
        return np.array(found, np.intp)[self.codes]


def spelling(value: Any) -> str:
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def normalised(text: str) -> str:
    """Without padding, and in one of the two ways in which Unicode writes an accented letter."""
    return unicodedata.normalize("NFC", text).strip()


def value_of(text: str) -> Any:
    """The truth value, number or time that the text spells, or else the text. Whole numbers are exact."""
    text = normalised(text)
    plain = text.lower().replace("\u2212", "-").replace(",", ".")
    if plain in ("true", "false"):
        return plain == "true"
    if _NUMBER.fullmatch(plain) and math.isfinite(number := float(plain)):
        return number if number % 1 else int(plain if plain.lstrip("+-").isdigit() else number)
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return text


def is_number(text: str) -> bool:
    return isinstance(value_of(text), int | float)


def guess_type(texts: Sequence[str]) -> str:
    if not all(map(is_number, filter(None, texts))):
        return TEXT
    return BOOLEAN if all(text.isalpha() for text in texts if text) else NUMBER


def common_type(columns: Sequence[Column]) -> str:
    """The type of one column, over all the files that hold it."""
    types = {column.type or guess_type(column.texts) for column in columns if any(column.texts)}
    return types.pop() if len(types) == 1 else NUMBER if types == {NUMBER, BOOLEAN} else TEXT


def levels_of(columns: Sequence[Column], kind: str | None, where: str) -> list[str]:
    """One spelling of each distinct value, in Unicode's order."""
    key = normalised if kind == TEXT else value_of
    levels: list[str] = []
    for column in sorted(columns, key=lambda column: column.type not in (None, TEXT)):
        places = replace(column, codes=np.arange(len(column.texts))).places_in(levels, kind).tolist()
        new = grouped(sorted({t for t, k in zip(column.texts, places, strict=True) if k < 0}), key).values()
        if kind != TEXT and (same := max(new, key=len, default=[]))[1:]:
            warnings.warn(f"{where}: {same[0]!r} and {same[1]!r} are equal, and count as one", stacklevel=2)
        levels += [texts[0] for texts in new]
    return sorted(levels)


def grouped(texts: Iterable[str], key: Callable[[str], Any]) -> dict[Any, list[str]]:
    groups: dict[Any, list[str]] = {}
    for text in texts:
        groups.setdefault(key(text), []).append(text)
    return groups
