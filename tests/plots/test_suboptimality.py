"""The axis f − f*."""

import pytest
from numpy.testing import assert_allclose
from support.made_up_runs import made_up
from support.running import ROOT, summary_of

from cubic_newton import load_runs, plot_runs
from cubic_newton.runs.reader import frame_of


def drawn(objective, reference, **metrics):
    run = made_up("a", "incr", 1, steps=len(objective) - 1)
    run.summary["reference"] = reference
    for name, values in {"objective": objective, **metrics}.items():
        run.trace[name] = values
    return plot_runs(frame_of([run]), "iteration", "suboptimality").axes[0]


@pytest.mark.parametrize(
    ("objective", "optimum", "error", "wanted"),
    [
        ([-1, -3, -4], -4.0, 1e-9, [3, 1, 1e-9]),
        ([7, 5, 4], 4.0, None, [3, 1, 4e-15]),
        ([1, 1e-20, 0], 0.0, 0.0, [1, 1e-20, 1e-20]),
    ],
)
def test_it_is_drawn_on_a_log_axis_as_far_as_the_optimum_is_known(objective, optimum, error, wanted):
    axes = drawn(objective, {"objective": optimum, "error": error})
    assert_allclose(axes.lines[0].get_ydata(), wanted)
    assert (axes.get_yscale(), "the lowest f found" in axes.get_ylabel()) == ("log", error is None)


def test_a_methods_own_metric_of_that_name_is_kept():
    axes = drawn([7, 5], {"objective": 4.0, "error": 1.0}, suboptimality=[0.5, 0.25])
    assert_allclose(axes.lines[0].get_ydata(), [0.5, 0.25])


def test_runs_without_an_optimum_are_refused():
    with pytest.raises(ValueError, match=r"have no f\*"):
        drawn([7, 5], None)


@pytest.mark.parametrize("run", sorted(ROOT.glob("tests/fixtures/releases/*/runs/libsvm")))
def test_runs_of_earlier_releases_have_it(run):
    frame = load_runs(run)
    line = plot_runs(frame, "iteration", "suboptimality").axes[0].lines[0]
    assert_allclose(line.get_ydata(), frame["gap"] * summary_of(run)["reference"]["objective"], atol=1e-15)
