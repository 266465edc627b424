"""The paper's four figures, from stored runs."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from cubic_newton.plots.curves import Curve, draw_grid
from cubic_newton.plots.style import METHODS, Style
from cubic_newton.runs.run import Run

NUMBERS = (1, 2, 3, 4)


def draw_figure(number: int, runs: Sequence[Run], costs: Sequence[str] = ("iteration", "seconds")) -> Figure:
    """`runs` are the jobs of conf/experiment/figure<number>.yaml, with one seed or several."""
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(_sample_label(run) if number <= 2 else _method_label(run), []).append(run)
    curves = [Curve(label, group, Style(index)) for index, (label, group) in enumerate(groups.items())]
    if number <= 2:
        return draw_grid(f"Figure {number}. INCR at four Hessian sample fractions", curves, costs)
    fraction = runs[0].config["hessian"]["fraction"]
    return draw_grid(
        f"Figure {number}. The five methods; Hessian sample fraction {fraction:g}", curves, costs
    )


def _sample_label(run: Run) -> str:
    size = run.summary["constants"].get("sample_size")
    return f"{run.config['hessian']['fraction']:g}" + (f" ({size} rows)" if size else "")


def _method_label(run: Run) -> str:
    return METHODS.get(run.summary["algorithm"], run.summary["algorithm"])
