"""A folder of parts gives the run that the same rows give from one file."""

import os
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import logistic
from support.cluster import sorted_rows, write_parts

from cubic_newton import load_runs, load_weights, predict
from cubic_newton.distributed import cluster
from cubic_newton.experiment.commands.compose import run_config
from cubic_newton.experiment.run import Job
from cubic_newton.linalg.convert import plain_matrix

pytestmark = pytest.mark.filterwarnings("ignore:.*parts have no rows")


@pytest.fixture(autouse=True)
def _no_workers(monkeypatch, in_this_thread):
    monkeypatch.setattr(cluster, "connected", lambda *_: nullcontext())


def job(folder, *overrides):
    return Job(
        run_config(["dataset=file", f"dataset.path={folder}", "algorithm=fast", "dask=local", *overrides])
    )


@pytest.mark.parametrize("kind", ["parquet", "libsvm from 0", "libsvm from 1"])
def test_the_minimum_is_that_of_all_the_rows(tmp_path, kind):
    X, y = sorted_rows()
    X[:131, 0] = X[131:, -1] = 0  # So that no part shows both the first index and the width.
    folder = write_parts(tmp_path / "parts", X, y, kind)
    with pytest.warns(UserWarning, match="3 of 7 parts have no rows; the first is .*part0"):
        summary = job(folder, "dataset.test_fraction=0").run(tmp_path / "run")
    assert (summary["train_rows"], summary["test_rows"], summary["columns"]) == (300, 0, 6)
    reached = logistic.value(X, 2.0 * y - 1, 1 / 300, load_weights(tmp_path / "run"))
    assert_allclose(reached, logistic.minimum(X, 2.0 * y - 1, 1 / 300), rtol=1e-8)
    assert load_runs(tmp_path / "run")["rounds"].iloc[-1] == summary["final"]["rounds"] > 2


def test_softmax_with_a_test_folder_and_text_labels(tmp_path):
    X, codes = sorted_rows(3)
    y = np.array(["1", "2", "many"])[codes]  # Some parts seem to hold numbers.
    train, test = (
        write_parts(tmp_path / name, rows, y, "parquet") for name, rows in (("a", X), ("b", X + 0.1))
    )
    options = ["problem=softmax", "problem.intercept=true", "dataset.unit_rows=true", "tol=1e-12"]
    there = job(train, f"dataset.test_path={test}", *options).run(tmp_path / "there")
    for folder in (train, test):
        pd.concat(map(pd.read_parquet, sorted(folder.glob("part*")))).to_parquet(
            f"{folder}.parquet", index=False
        )
    here = job(f"{train}.parquet", f"dataset.test_path={test}.parquet", "dask=null", *options).run(
        tmp_path / "here"
    )
    for measure in ("objective", "train_error", "test_loss", "test_error"):
        assert_allclose(there["final"][measure], here["final"][measure], rtol=1e-6)
    ours, theirs = (predict(tmp_path / run, f"{test}.parquet") for run in ("there", "here"))
    assert_array_equal(ours, theirs)


def test_the_split_holds_out_its_share_and_no_row_twice(tmp_path):
    X, y = sorted_rows()
    folder = write_parts(tmp_path / "parts", X, y, "parquet")

    def sides(*overrides):
        with job(folder, *overrides)._placed_dataset(1) as data:
            blocks = (data.X_train.blocks, data.X_test.blocks)
            return [
                np.concatenate(side.gather(lambda block: plain_matrix(block.matrix)[:, 0])) for side in blocks
            ]

    train, test = sides()
    assert len(test) == 60 and sorted([*train, *test]) == sorted(X[:, 0])
    assert set(sides()[1]) == set(test) != set(sides("dataset.split_seed=1")[1])


def test_one_file_is_split_as_in_memory_and_then_cut(tmp_path):
    here, there = (
        Job(run_config(["dataset=tiny", "algorithm=fast", "tol=1e-12", f"dask={dask}"])).run(tmp_path / dask)
        for dask in ("null", "local")
    )
    assert "rounds" in there["final"] and "rounds" not in here["final"]
    assert_allclose(there["final"]["test_loss"], here["final"]["test_loss"], rtol=1e-5)


def test_a_changed_part_makes_a_run_stale_and_stops_one_that_has_begun(tmp_path):
    folder = write_parts(tmp_path / "parts", *sorted_rows(), "parquet")
    (begun := job(folder)).run(tmp_path / "run")
    assert job(folder).is_done(tmp_path / "run")
    os.utime(folder / "part2", (0, 0))
    assert not job(folder).is_done(tmp_path / "run")
    with pytest.raises(ValueError, match="part2: the file has changed"):
        begun.run(tmp_path / "run")


def changed(change):
    return lambda path: change(pd.read_parquet(path)).to_parquet(path)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (changed(lambda frame: frame.assign(x1=np.nan)), r"part4.*row 1.*x1"),
        (changed(lambda frame: frame.drop(columns="x1")), "part4: the column 'x1' is in only one"),
        (changed(lambda frame: frame.assign(more=1.5)), "part4: the column 'more' is in only one"),
        (lambda path: path.write_text("1 1:2\n"), "part4: this is LIBSVM, but part1 is parquet"),
        (lambda path: path.write_text("a,label\n1,2\n"), "part4: a folder's parts must be parquet or LIBSVM"),
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), "part4: the parquet file cannot be read"),
        (lambda path: path.with_name("year=2020").mkdir(), "year=2020: this is not a file"),
    ],
)
def test_a_bad_part_is_named(tmp_path, spoil, cause):
    folder = write_parts(tmp_path / "parts", *sorted_rows(), "parquet")
    spoil(folder / "part4")
    with pytest.raises(ValueError, match=cause):
        job(folder).run(tmp_path / "run")


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("dask=null", "with dask=local"),
        ("dask=somewhere", "dask must be null, local or an address"),
        ("dataset.scale=standard", "dataset.scale does not work on a folder"),
        ("dataset.missing=mean", "dataset.missing=mean does not work on a folder"),
        ("dataset.drop_columns=[a]", "dataset.drop_columns is for tables"),
        ("dataset.n_features=9", "6 columns, but dataset.n_features is 9"),
        ("dataset.test_fraction=0.9999", "leaves none of 300 rows"),
        ("problem=log_sum_exp", "dask works only with problem=logistic"),
        ("algorithm=saga", "saga needs all rows in one place"),
    ],
)
def test_what_cannot_work_is_refused_by_name(tmp_path, override, cause):
    folder = write_parts(tmp_path / "parts", *sorted_rows(), "libsvm from 1")
    with pytest.raises(ValueError, match=cause):
        job(folder, override).run(tmp_path / "run")


def test_a_part_of_zero_bytes_is_refused(tmp_path):
    (write_parts(tmp_path / "parts", *sorted_rows(), "parquet") / "part9").touch()
    with pytest.raises(ValueError, match="part9: this part is empty"):
        job(tmp_path / "parts")
