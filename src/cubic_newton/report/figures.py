"""The paper's four figures: their runs, and their drawing."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from cubic_newton.experiment.commands.compose import experiment_configs
from cubic_newton.experiment.job.config import RunConfig
from cubic_newton.experiment.job.tuned import WITHOUT_HESSIAN
from cubic_newton.plots.api import plot_runs, plotted_numbers
from cubic_newton.runs.run import Run
from cubic_newton.runs.sweep import frame_of

NUMBERS = (1, 2, 3, 4)
METHODS = {
    "incr": "INCR",
    "aincr": "AINCR",
    "multi_aincr": "Multi-stage AINCR",
    "nesterov_ag": "Nesterov AG",
    "cubic_gd": "Cubic-GD",
}
# The seeds of each figure. Gisette has fewer, so that all four take about five minutes on two cores.
SEEDS = {1: 5, 2: 3, 3: 5, 4: 3}
COSTS = ("iteration", "seconds")
STYLE = {"axes.grid": True, "grid.color": "0.9", "axes.spines.top": False, "axes.spines.right": False}


def figure_configs(number: int, overrides: Sequence[str] = ()) -> list[RunConfig]:
    """The jobs of conf/experiment/figure<number>.yaml for each seed, with the paper's methods alone."""
    methods = [f"algorithm={','.join(METHODS)}"] if number > 2 else []
    return with_seeds(list(experiment_configs(f"figure{number}", [*methods, *overrides])), SEEDS[number])


def with_seeds(configs: Sequence[RunConfig], count: int) -> list[RunConfig]:
    """Repeat each job that samples, counting up from its seed, unless the user has swept the seeds.

    The order is seed by seed, so that a slow spell of the machine falls on all methods alike.
    """
    if len({config.seed for config in configs}) > 1:
        return list(configs)
    return [
        replace(config, seed=config.seed + k)
        for k in range(count)
        for config in configs
        if k == 0 or config.algorithm["target"] not in WITHOUT_HESSIAN
    ]


def subject(runs: Sequence[Run]) -> str:
    """What a figure of these runs shows, such as "INCR at 4 sample sizes"."""
    methods = list(dict.fromkeys(map(method_name, runs)))
    samples = list(dict.fromkeys(filter(None, map(sample_name, runs))))
    text = methods[0] if len(methods) == 1 else f"{len(methods)} methods"
    if len(samples) > 1:
        return f"{text} at {len(samples)} sample sizes"
    return f"{text}, with a Hessian sample of {samples[0]}" if samples else text


def method_name(run: Run) -> str:
    return METHODS.get(run.summary["algorithm"], run.summary["algorithm"])


def sample_name(run: Run) -> str | None:
    size, hessian = run.summary["constants"].get("sample_size"), run.config["hessian"]
    if not size:
        return None
    is_fraction = hessian["count"] is None and hessian["failure_probability"] is None
    return f"{hessian['fraction']:g}m ({size} rows)" if is_fraction else f"{size} rows"


def draw_figure(name: str, runs: Sequence[Run], costs: Sequence[str] = COSTS) -> Figure:
    """The paper's panels: the losses and the misclassification, in training and in testing, by each cost."""
    with rc_context(STYLE):  # type: ignore[arg-type]
        return plot_runs(frame_of(runs), costs, rename=_curve_names(runs), title=f"{name}: {subject(runs)}")


def figure_numbers(runs: Sequence[Run]) -> pd.DataFrame:
    """What `draw_figure` draws."""
    return plotted_numbers(frame_of(runs), COSTS, rename=_curve_names(runs))


def _curve_names(runs: Sequence[Run]) -> dict[str, str]:
    fractions = {
        f"hessian.fraction={run.config['hessian']['fraction']}": f"|S| = {sample}"
        for run in runs
        if (sample := sample_name(run)) and run.config["hessian"]["count"] is None
    }
    return METHODS | (fractions if len(fractions) > 1 else {})
