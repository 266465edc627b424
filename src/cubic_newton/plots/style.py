"""Colours (Okabe and Ito's, safe for colour-blind readers), line styles, and saving."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cubic_newton.atomic import atomic_path

FONT_SIZE = 8.5
# Of text of that size, with room to spare.
CHARACTERS_PER_INCH, LINE_HEIGHT = 13, 0.2
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9", "#777777")
DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1.3)), (0, (2.5, 1.5)))
MARKERS = "os^DvPX*<"


@dataclass(frozen=True)
class Style:
    index: int

    @property
    def colour(self) -> str:
        return COLOURS[self.index % len(COLOURS)]

    @property
    def line(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "linestyle": DASHES[self.index % len(DASHES)],
            "marker": MARKERS[self.index % len(MARKERS)],
            "linewidth": 1.3,
            "markersize": 4.5,
            "markerfacecolor": "white",
        }


def tidy(axes: Axes) -> None:
    axes.grid(color="#E4E4E4", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(which="both", labelsize=FONT_SIZE - 1)
    axes.xaxis.label.set_fontsize(FONT_SIZE)
    axes.yaxis.label.set_fontsize(FONT_SIZE)


def legend_columns(labels: Sequence[str], width: float) -> int:
    """As many as fit in `width` inches, with the rows evened out."""
    entry = 9 + max(map(len, labels))  # A line's sample is as wide as nine characters.
    fitting = max(1, int((CHARACTERS_PER_INCH + 2) * width) // entry)
    return math.ceil(len(labels) / math.ceil(len(labels) / fitting))


def add_legend(figure: Figure, handles: list[Any], labels: list[str], columns: int) -> None:
    legend = figure.legend(
        handles,
        ["label"] * len(labels),  # Older versions drop a label that starts with an underscore.
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=FONT_SIZE,
        handlelength=3.5,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)  # A user's $ stays a $.


def render(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    buffer = BytesIO()
    # Publishers refuse the default Type 3 fonts, and text in an SVG should stay editable.
    with rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata={"Software": None} if kind == "png" else None)
    return buffer.getvalue()


def save(figure: Figure, folder: Path, name: str, formats: Sequence[str] = ("png", "pdf")) -> None:
    for kind in formats:
        with atomic_path(folder / f"{name}.{kind}") as scratch:
            scratch.write_bytes(render(figure, kind))
