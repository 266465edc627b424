"""Tables as CSV, Markdown and LaTeX. In each, a user's text stays text."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from cubic_newton.atomic import write_text

LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After \\ it would open an argument, as would a star.
    "*": "{*}",
    "–": "--",
}


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_text(path, table.map(_inert).to_csv(index=False, lineterminator="\n"))


def _inert(cell: Any) -> Any:
    """A spreadsheet runs text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _rows(table: pd.DataFrame) -> list[list[str]]:
    rows = [list(table.columns), *table.itertuples(index=False)]
    return [[" ".join(str(cell).split()) for cell in row] for row in rows]


def as_markdown(table: pd.DataFrame) -> str:
    def escaped(text: str) -> str:
        text = re.sub(r"([\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    head, *body = ([escaped(cell) for cell in row] for row in _rows(table))
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *body))


def as_latex(table: pd.DataFrame) -> str:
    """A tabular that needs no package."""
    head, *body = (
        " & ".join(cell.translate(str.maketrans(LATEX)) for cell in row) + r" \\" for row in _rows(table)
    )
    columns = "l" + "r" * (table.shape[1] - 1)
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            head,
            r"\hline",
            *body,
            r"\hline",
            r"\end{tabular}",
            "",
        ]
    )
