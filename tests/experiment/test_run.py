"""The command, as a user meets it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import dump_svmlight_file
from support import logistic
from support.running import command, iterates_of, summary_of

from cubic_newton._util.paths import CONF
from cubic_newton.data import DatasetConfig, load_dataset
from cubic_newton.engine.settings import Settings
from cubic_newton.experiment.commands.compose import run_config
from cubic_newton.experiment.run import Job


def run(tmp_path, *overrides):
    return command("cubic-newton", "hydra.run.dir=run", *overrides, cwd=tmp_path)


def test_a_run_stores_a_trace_that_its_iterates_bear_out(tmp_path):
    done = run(
        tmp_path, "dataset=tiny", "algorithm=aincr", "max_iter=23", "tol=0", "seed=4", "hessian.count=8"
    )
    assert done.returncode == 0, done.stderr
    assert (
        "aincr on tiny: max_iter after 23 iterations" in done.stdout and str(tmp_path / "run") in done.stdout
    )
    trace, summary = pd.read_parquet(tmp_path / "run/trace.parquet"), summary_of(tmp_path / "run")
    assert trace["iteration"].tolist() == list(range(24)) and (trace["seconds"].diff()[1:] > 0).all()
    assert trace[1:].notna().all(axis=None)
    data, iterates = load_dataset(DatasetConfig("tiny")), pd.read_parquet(tmp_path / "run/iterates.parquet")
    X, y, l2 = data.X_train, data.y_train, 1 / len(data.y_train)
    assert iterates["iteration"].tolist() == [0, 10, 20, 23]
    for iteration, x in iterates.itertuples(index=False):
        expected = {
            "objective": logistic.value(X, y, l2, x),
            "gap": logistic.value(X, y, l2, x) / logistic.minimum(X, y, l2) - 1,
            "grad_norm": np.linalg.norm(logistic.gradient(X, y, l2, x)),
            "train_loss": logistic.value(X, y, 0, x),
            "test_loss": logistic.value(data.X_test, data.y_test, 0, x),
            "train_error": np.mean((X @ x > 0) != (y > 0)),
            "test_error": np.mean((data.X_test @ x > 0) != (data.y_test > 0)),
        }
        assert_allclose(
            trace.loc[iteration, list(expected)].astype(float), list(expected.values()), atol=1e-13
        )
    assert (summary["format_version"], summary["status"], summary["dataset"]) == (1, "max_iter", "tiny")
    assert (summary["seed"], summary["config"]["hessian"]["count"], summary["constants"]["sample_size"]) == (
        4,
        8,
        8,
    )
    assert summary["data_checksum"] == data.checksum and summary["versions"]["numpy"] == np.__version__
    assert summary["machine"]["cpu"] and summary["threads"] >= 1
    assert (
        summary["shared_machine"] == (summary["lost_share"] >= 0.15) and summary["data_source"] == "built in"
    )


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("hessian.fracton=0.1", "unknown config key 'hessian.fracton'; did you mean 'fraction'?"),
        ("+hessian.fracton=0.1", "unknown config key 'hessian.fracton'"),
        ("hessian.fraction=0", "hessian.fraction must be above 0 and at most 1"),
        ("hessian.fraction=2", "hessian.fraction must be above 0 and at most 1"),
        ("hessian.count=99999", "has only"),
        ("seed=abc", "seed: Value 'abc'"),
        ("algorithm=halley", "unknown algorithm 'halley'; choose from aincr"),
        ("algorithm.target=nowhere.py:f", "cannot load target nowhere.py:f"),
        ("dataset=file", "set dataset.path"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, override, cause):
    done = run(tmp_path, *([] if override.startswith("dataset=") else ["dataset=tiny"]), override)
    assert done.returncode == 1 and len(done.stderr.splitlines()) == 1 and cause in done.stderr
    assert not (tmp_path / "run/summary.json").exists()


def test_a_stand_in_is_named_everywhere_and_strict_refuses_it(tmp_path):
    done = run(tmp_path, "dataset=a9a", "dataset.standin=mushrooms_standin", "max_iter=2")
    assert (
        "warning" in done.stderr and "its stand-in, mushrooms_standin" in done.stdout.partition("Files:")[2]
    )
    summary = summary_of(tmp_path / "run")
    assert (summary["dataset"], summary["dataset_requested"], summary["standin"]) == (
        "mushrooms_standin",
        "a9a",
        True,
    )
    refused = run(tmp_path, "dataset=a9a", "dataset.standin=mushrooms_standin", "dataset.strict=true")
    assert refused.returncode == 1 and "cannot download a9a" in refused.stderr
    assert summary_of(tmp_path / "run") == summary  # The failure costs the folder nothing.


def test_divergence_is_stored_and_fails_the_command(tmp_path):
    done = run(tmp_path, "dataset=tiny", "algorithm=nesterov_ag", "constants.smoothness=1e-6")
    assert done.returncode == 1 and summary_of(tmp_path / "run")["status"] == "diverged"
    assert np.isfinite(pd.read_parquet(tmp_path / "run/trace.parquet")["objective"]).all()


def test_a_users_files_with_a_one_class_test_set(tmp_path):
    X, y = logistic.make_data(50, 4)
    dump_svmlight_file(X, y + 2, str(tmp_path / "train.svm"), zero_based=False)
    dump_svmlight_file(X[y < 0, :3], y[y < 0] + 2, str(tmp_path / "test.svm"), zero_based=False)
    done = run(
        tmp_path, "dataset=file", "dataset.path=train.svm", "dataset.test_path=test.svm", "algorithm=fast"
    )
    assert done.returncode == 0, done.stderr
    final, x = summary_of(tmp_path / "run")["final"], iterates_of(tmp_path / "run")[-1]
    assert final["objective"] == pytest.approx(logistic.minimum(X, y, 1 / 50), rel=1e-8)
    assert final["test_loss"] == pytest.approx(logistic.value(X[y < 0, :3], y[y < 0], 0, x[:3]))


@pytest.mark.parametrize("algorithm", ["incr", "aincr", "multi_aincr", "nesterov_ag", "cubic_gd"])
def test_every_method_runs_on_the_second_problem(tmp_path, algorithm):
    overrides = [
        "dataset=tiny",
        "problem=log_sum_exp",
        f"algorithm={algorithm}",
        "hessian.fraction=0.2",
        "max_iter=300",
    ]
    summary = Job(run_config(overrides)).run(tmp_path)
    assert summary["reference"]["error"] is None and -1e-14 < summary["final"]["gap"] < 1e-3


@pytest.mark.quick
def test_recording_does_not_change_the_iterates(tmp_path):
    for name, more in [("a", []), ("b", ["reference=false", "iterates_every=5", "threads=1"])]:
        Job(run_config(["dataset=tiny", "max_iter=20", *more])).run(tmp_path / name)
    assert_array_equal(iterates_of(tmp_path / "a"), iterates_of(tmp_path / "b")[::2])


def test_the_yaml_defaults_are_those_of_the_schema():
    config = run_config([])
    assert all(getattr(config, key) == value for key, value in vars(Settings()).items())
    for name in {path.stem for path in (CONF / "algorithm").iterdir()} - {"restarted_ag"}:
        assert run_config([f"algorithm={name}"]).algorithm["name"] == name
    long_form = ["algorithm=nesterov_ag", "algorithm.variant=restarted"]
    assert run_config(["algorithm=restarted_ag"]) == run_config(long_form)


def test_solving_loads_neither_hydra_pandas_nor_matplotlib():
    program = """
import sys, cubic_newton as cn
cn.load_libsvm, cn.incr, cn.solve(cn.LogisticProblem([[1.0], [2.0]], [0, 1]))
print([name for name in ("hydra", "omegaconf", "pandas", "matplotlib", "sklearn") if name in sys.modules])"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
