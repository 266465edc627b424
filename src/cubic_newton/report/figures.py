"""The paper's four figures, from stored runs."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from cubic_newton.experiment.commands.compose import experiment_configs
from cubic_newton.experiment.job.config import RunConfig
from cubic_newton.plots.curves import Curve
from cubic_newton.plots.grid import draw_grid
from cubic_newton.plots.style import Style
from cubic_newton.runs.run import Run

NUMBERS = (1, 2, 3, 4)
METHODS = {
    "incr": "INCR",
    "aincr": "AINCR",
    "multi_aincr": "Multi-stage AINCR",
    "nesterov_ag": "Nesterov AG",
    "cubic_gd": "Cubic-GD",
}


def is_addition(config: RunConfig) -> bool:
    """Restarted AG is not in the paper. It is drawn wherever the paper's methods adapt too."""
    return config.algorithm.get("variant") == "restarted"


def figure_configs(number: int, overrides: Sequence[str] = ()) -> list[RunConfig]:
    configs = list(experiment_configs(f"figure{number}", overrides))
    return [config for config in configs if config.rule == "adaptive" or not is_addition(config)] or configs


def draw_figure(number: int, runs: Sequence[Run], costs: Sequence[str] = ("iteration", "seconds")) -> Figure:
    """`runs` are the jobs of conf/experiment/figure<number>.yaml, with one seed or several."""
    methods = list(dict.fromkeys(map(_method_label, runs)))
    samples = list(dict.fromkeys(filter(None, map(_sample_label, runs))))
    groups: dict[str, list[Run]] = {}
    for run in {run.folder: run for run in runs}.values():
        words = [_method_label(run) if len(methods) > 1 or not samples else None]
        words.append(_sample_label(run) if len(samples) > 1 or len(methods) == 1 else None)
        groups.setdefault(", ".join(filter(None, words)), []).append(run)
    curves = [Curve(label, group, Style(index)) for index, (label, group) in enumerate(groups.items())]
    title = f"Figure {number}: " + (methods[0] if len(methods) == 1 else f"{len(methods)} methods")
    if samples:
        title += (
            f"; Hessian sample {samples[0]}" if len(samples) == 1 else f" at {len(samples)} Hessian samples"
        )
    return draw_grid(title, curves, costs)


def _sample_label(run: Run) -> str | None:
    size, hessian = run.summary["constants"].get("sample_size"), run.config["hessian"]
    if not size:
        return None
    is_fraction = hessian["count"] is None and hessian["failure_probability"] is None
    return f"{hessian['fraction']:g} ({size} rows)" if is_fraction else f"{size} rows"


def _method_label(run: Run) -> str:
    label = METHODS.get(run.summary["algorithm"], run.summary["algorithm"])
    return label + (", restarted" if run.config["algorithm"].get("variant") == "restarted" else "")
