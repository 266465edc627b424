"""The forms of x0 that need no file, in `solve`, in configs and in sweeps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from support.running import command, iterates_of

from cubic_newton import LogisticProblem, load_runs, load_weights, plot_runs, solve
from cubic_newton.experiment.commands.compose import run_config
from cubic_newton.experiment.run import Job

WIDE = LogisticProblem(np.eye(2, 2000), [0, 1])


def start(x0, seed=0):
    return solve(WIDE, "lbfgs", max_iter=0, seed=seed, x0=x0).x


@pytest.mark.parametrize("number", [0.5, -2, np.float32(3), 0])
def test_a_number_fills_every_variable(number):
    assert_array_equal(start(number), [number] * 2000)


@pytest.mark.parametrize("x0", [np.nan, "inf", True, "randm"])
def test_other_scalars_are_refused(x0):
    with pytest.raises(ValueError, match="x0 must be"):
        start(x0)


def test_a_random_start_is_normal_and_leaves_the_methods_samples_alone():
    draws = []

    def method(oracle):
        draws.append(oracle.rng.standard_normal(2000))
        yield oracle.start

    x = solve(WIDE, method, seed=3, x0="random").x
    solve(WIDE, method, seed=3)
    assert_array_equal(*draws)
    assert_array_equal(x, start("random", 3))
    assert stats.kstest(x, "norm").pvalue > 0.01
    assert np.abs(np.corrcoef([x, draws[0], start("random", 4)])[0, 1:]).max() < 0.1


def test_a_sweep_of_starts(tmp_path):
    overrides = (
        "dataset=tiny x0=-1,-1.0,random algorithm=incr,lbfgs seed=0,1 max_iter=3 hydra.sweep.dir=random"
    )
    done = command("cubic-newton", "-m", *overrides.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    frame = load_runs(tmp_path / "random")
    assert frame["run"].nunique() == 8
    for run in frame.query("iteration == 0").itertuples():
        x0 = run.x0 if run.x0 == "random" else -1
        wanted = solve(LogisticProblem(np.eye(2, 20), [0, 1]), max_iter=0, seed=run.seed, x0=x0).x
        assert_array_equal(iterates_of(tmp_path / "random" / run.run)[0], wanted)
    frame.to_parquet(tmp_path / "frame.parquet")
    figure = plot_runs(pd.read_parquet(tmp_path / "frame.parquet"), "iteration", "gap")
    assert [(axes.get_title(), len(axes.lines)) for axes in figure.axes] == [("x0=-1.0", 2), ("x0=random", 2)]


@pytest.mark.parametrize("name", ["1", "random"])
def test_a_run_with_the_name_of_a_start_needs_a_dot(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Job(run_config(["dataset=tiny", "max_iter=2"])).run(tmp_path / name)
    for folder, x0 in (("plain", name), ("next", f"./{name}")):
        Job(run_config(["dataset=tiny", "max_iter=0", f"x0={x0}"])).run(tmp_path / folder)
    drawn = np.random.default_rng([0, 2]).standard_normal(20)
    assert_array_equal(load_weights("plain"), drawn if name == "random" else np.ones(20))
    assert_array_equal(load_weights("next"), load_weights(name))


def test_each_start_has_its_own_tuning_which_all_seeds_share():
    def key(*overrides):
        return Job(run_config(["dataset=tiny", "rule=tuned", *overrides])).search_key()

    assert len({key(), key("x0=1"), key("x0=2"), key("x0=random")}) == 4
    assert key("x0=random", "seed=1") == key("x0=random")
