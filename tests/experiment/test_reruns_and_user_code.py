"""Rerunning sweeps, and running a user's own methods, problems and starting points."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from support import logistic
from support.running import command, iterates_of, summary_of

from cubic_newton import Iterate, LogisticProblem, load_runs, load_weights, solve
from cubic_newton.experiment.commands.compose import run_config
from cubic_newton.experiment.messages import result_line
from cubic_newton.experiment.run import Job
from cubic_newton.plots.comparison import compare

METHOD = """
from my_steps import STEP

def descend(oracle, fail_at=None):
    x = oracle.start.x
    for t in range(100):
        if t == fail_at:
            raise KeyError("my bug")
        yield (x := x - STEP * oracle.at(x).gradient)
"""
MINE = ["dataset=tiny", "algorithm=cubic_gd", "algorithm.target=code/mine.py:descend", "max_iter=9"]
PROBLEM = LogisticProblem(*logistic.make_data())


@pytest.fixture
def project(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/mine.py").write_text(METHOD)
    (tmp_path / "code/my_steps.py").write_text("STEP = 1\n")
    return lambda *arguments: command("cubic-newton", *MINE, *arguments, cwd=tmp_path)


def run(folder, *overrides):
    return Job(run_config(["dataset=tiny", *overrides])).run(folder)


def test_a_sweep_resumes_and_never_mixes_two_versions_of_the_code(tmp_path, project):
    sweep = ["-m", "hydra.sweep.dir=sweep"]
    assert project(*sweep, "seed=0,1").returncode == 0
    before = [summary_of(tmp_path / "sweep" / job) for job in "01"]
    assert "2 of 3 jobs were up to date" in project(*sweep, "seed=0,1,2", "launcher=joblib").stdout
    assert [summary_of(tmp_path / "sweep" / job) for job in "01"] == before
    assert "up to date" not in project(*sweep, "seed=0", "redo=all").stdout

    (tmp_path / "code/my_steps.py").write_text("STEP = 0.5\n")
    assert "up to date" not in project(*sweep, "seed=0").stdout
    with pytest.warns(UserWarning, match="different code"):
        groups = compare(load_runs(tmp_path / "sweep")).groups
    assert [(group.label[:5], len(group.runs)) for group in groups] == [("code=", 1), ("code=", 1)]
    assert groups[0].label != groups[1].label


def test_runs_on_changed_data_are_kept_apart_and_copies_count_once(tmp_path):
    for job, (seed, rows) in enumerate([(0, 20), (1, 21), (1, 21)]):
        (tmp_path / "rows.svm").write_text("1 1:1\n-1 1:2\n" * rows)
        run(tmp_path / str(job), "dataset=file", f"dataset.path={tmp_path}/rows.svm", f"seed={seed}")
    with pytest.warns(UserWarning, match="different data"):
        assert [len(group.runs) for group in compare(load_runs(tmp_path)).groups] == [1, 1]
        assert load_runs(tmp_path).attrs["varying"] == ["seed", "data"]


def test_an_error_in_a_users_method_keeps_the_trace_and_names_the_line(tmp_path, project):
    done = project("hydra.run.dir=run", "+algorithm.fail_at=4")
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert "KeyError: 'my bug'" in done.stderr and "mine.py, line 8, in descend" in done.stderr
    frame = load_runs(tmp_path / "run")
    assert frame["iteration"].tolist() == [0, 1, 2, 3, 4] and set(frame["status"]) == {"failed"}


def test_an_old_result_does_not_stand_in_for_a_failed_rerun_and_is_not_lost(tmp_path, project):
    project("hydra.run.dir=run")
    (tmp_path / "code/mine.py").write_text(METHOD.replace("fail_at=None", "fail_at=0"))
    assert project("hydra.run.dir=run").returncode == 1
    with pytest.warns(UserWarning, match="last job .* failed.*my bug"), pytest.raises(ValueError):
        load_runs(tmp_path / "run")
    (tmp_path / "run/error.txt").unlink()
    assert len(load_runs(tmp_path / "run")) == 10


def test_max_seconds(tmp_path):
    summary = run(tmp_path, "max_seconds=1e-9")
    assert (summary["status"], summary["final"]["iteration"]) == ("max_seconds", 0)
    assert solve(PROBLEM, "incr", max_seconds=1e-9).status == "max_seconds"
    assert solve(PROBLEM, "incr", max_seconds=1e9).success


def test_x0_from_a_run_or_a_file_is_part_of_the_runs_identity(tmp_path):
    first = run(tmp_path / "first", "max_iter=3")
    weights, seen = load_weights(tmp_path / "first"), set()
    assert_array_equal(weights, iterates_of(tmp_path / "first")[-1])
    run(tmp_path / "second", f"x0={tmp_path}/first")
    assert load_runs(tmp_path / "second")["objective"][0] == first["final"]["objective"]
    for scale in (1, 2):
        np.save(tmp_path / "x 0.npy", scale * weights)
        seen.add(run(tmp_path / "third", f"x0={tmp_path}/x 0.npy", "max_iter=0")["fingerprint"])
        assert_array_equal(load_weights(tmp_path / "third"), scale * weights)
    assert len(seen) == 2
    with pytest.raises(ValueError, match=r"x0.* must be a vector of length 12"):
        solve(PROBLEM, x0=tmp_path / "first")
    with pytest.raises(ValueError, match=r"x0 must be a \.npy file or a run's folder"):
        solve(PROBLEM, x0="nowhere.npy")


def test_a_methods_own_metrics_become_columns(tmp_path):
    (tmp_path / "own.py").write_text(
        "from cubic_newton import Iterate\n"
        "def own(oracle):\n"
        "    yield Iterate(oracle.start, metrics={'tries': 3})\n"
        "    yield Iterate(oracle.start, metrics={'ratio': float('nan'), 'tries': 4})\n"
    )
    summary = run(tmp_path / "run", "algorithm=cubic_gd", f"algorithm.target={tmp_path}/own.py:own")
    assert_array_equal(load_runs(tmp_path / "run")["tries"], [np.nan, 3, 4])
    assert summary["final"]["ratio"] is None and "generator ended" in summary["message"]


@pytest.mark.parametrize(
    ("yielded", "cause"),
    [
        (lambda point: Iterate(point, metrics={"gap": 1}), "cannot be called 'gap'"),
        (lambda point: Iterate(point, metrics={"note": "text"}), "must be a number"),
        (lambda point: None, "must yield an Iterate, a point or a vector"),
    ],
)
def test_what_a_method_may_not_yield(yielded, cause):
    with pytest.raises(ValueError, match=cause):
        solve(PROBLEM, lambda oracle: iter([yielded(oracle.start)]))


def test_an_option_for_one_method_of_several():
    incr, aincr = (
        run_config([f"algorithm={name}", "+options.aincr.variant=convex"]) for name in ("incr", "aincr")
    )
    assert incr.as_stored() == run_config([]).as_stored() and aincr.algorithm["variant"] == "convex"


@pytest.mark.quick
def test_solve_gives_the_trace_that_a_run_stores_and_calls_back(tmp_path):
    overrides, seen = ["hessian.kind=auto", "max_passes=9", "subproblem.tol=1e-4", "tol=0"], []
    job = Job(run_config(["dataset=tiny", *overrides]))
    job.run(tmp_path)
    keys = {"hessian": {"kind": "auto", "fraction": 0.005}, "subproblem": {"tol": 1e-4}, "max_passes": 9}
    result, stored = solve(job.problem(), "incr", 0, callback=seen.append, **keys), load_runs(tmp_path)
    for name in ("iteration", "objective", "passes", "eta"):
        assert_array_equal(result.trace[name], stored[name])
    assert len(seen) == result.nit and (np.diff(result.trace["seconds"]) > 0).all()

    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    assert solve(PROBLEM, "incr", callback=stop).trace["iteration"].tolist() == [0, 1, 2]


def test_a_problem_without_data_whose_least_value_is_0(tmp_path):
    (tmp_path / "bowl.py").write_text(
        "import numpy as np\n"
        "class Bowl:\n"
        "    n_terms = strong_convexity = 1\n"
        "    def __init__(self, dim=2, centre=1.0):\n"
        "        self.dim, self.centre = dim, centre\n"
        "    def value_and_gradient(self, x):\n"
        "        return ((x - self.centre) ** 2).sum() / 2, x - self.centre\n"
        "    def hessian(self, x, terms):\n"
        "        return np.eye(self.dim)\n"
    )
    config = run_config(["dataset=a9a"])
    config.problem = {"name": "bowl", "target": f"{tmp_path}/bowl.py:Bowl", "dim": 3}
    summary = Job(config).run(tmp_path / "run")
    assert summary["dataset"] == "none" and load_weights(tmp_path / "run") == pytest.approx([1, 1, 1])
    assert "gradient norm" in result_line(summary) and "gap" not in result_line(summary)
    assert "to a gradient norm of" in command("cubic-newton-plot", "run", cwd=tmp_path).stdout
    assert pd.read_csv(tmp_path / "run/sweep.csv")["reached"].all()


def test_separable_data_without_a_penalty_shows_no_gap(tmp_path):
    summary = Job(run_config(["dataset=mushrooms_standin", "problem.l2=0", "hessian.kind=auto"])).run(
        tmp_path
    )
    assert "gap" not in result_line(summary) and summary["final"]["grad_norm"] <= 1e-8
