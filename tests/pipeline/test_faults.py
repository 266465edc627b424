"""Signals, kills, full disks and stale or foreign folders."""

import json
import os
import resource
import shutil
import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from support.running import BIN, command, iterates_of, summary_of, wait_for

from cubic_newton import load_runs
from cubic_newton.experiment import provenance
from cubic_newton.experiment.batch import ensure_runs, run_config
from cubic_newton.experiment.job import Job
from cubic_newton.runs import store

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "run_v1"
ENDLESS = """
import itertools, pathlib, time
from cubic_newton import Iterate

def endless(oracle):
    for t in itertools.count():
        if t == 13:
            pathlib.Path(f"started{oracle.settings.seed}").touch()
        time.sleep(0.01)
        yield Iterate(oracle.start.x + t * 1e-3)
"""


@pytest.fixture
def start(tmp_path):
    """Start the command on a method that never ends, and wait until its jobs are under way."""
    processes = []

    def start(*arguments, jobs=1):
        (tmp_path / "endless.py").write_text(ENDLESS)
        method = [
            "dataset=tiny",
            "algorithm=cubic_gd",
            "algorithm.target=endless.py:endless",
            "max_iter=1000000",
        ]
        process = subprocess.Popen(
            [BIN / "cubic-newton", *arguments, *method],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        processes.append(process)
        wait_for(lambda: len(list(tmp_path.glob("started*"))) == jobs, process)
        return process

    yield start
    for process in processes:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


def short_run(folder, *overrides):
    return Job(run_config(["dataset=tiny", "max_iter=5", *overrides])).run(folder)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_trace_and_the_last_iterate(tmp_path, start, number):
    process = start("hydra.run.dir=run")
    process.send_signal(number)
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 128 + number and "Traceback" not in output and "the trace so far" in output
    frame = load_runs(tmp_path / "run")
    assert set(frame["status"]) == {"interrupted"} and len(frame) > 13
    assert iterates_of(tmp_path / "run")[-1] == pytest.approx((len(frame) - 2) * 1e-3)


@pytest.mark.parametrize("whole_group", [False, True])
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_signal_ends_a_sweep_and_keeps_every_running_job(tmp_path, start, whole_group, jobs):
    launcher = ["launcher=joblib", "hydra.launcher.n_jobs=2"] if jobs == 2 else []
    process = start("-m", *launcher, "seed=0,1,2,3", "hydra.sweep.dir=sweep", jobs=jobs)
    os.killpg(process.pid, signal.SIGINT) if whole_group else process.terminate()
    process.communicate(timeout=60)
    statuses = [summary_of(path.parent)["status"] for path in tmp_path.glob("sweep/*/summary.json")]
    assert process.returncode in (130, 143) and statuses == ["interrupted"] * jobs


def test_kill_9_leaves_the_earlier_run_whole_and_the_next_run_tidies_up(tmp_path, start):
    before = short_run(tmp_path / "run")
    process = start("hydra.run.dir=run")
    process.kill()
    process.communicate()
    assert store.read_summary(tmp_path / "run")["fingerprint"] == before["fingerprint"]
    assert list((tmp_path / "run").glob(store.SCRATCH_FILES))
    short_run(tmp_path / "run")
    assert not list((tmp_path / "run").glob(store.SCRATCH_FILES))


def test_a_write_that_fails_leaves_no_run(tmp_path):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    overrides = ["dataset=tiny", "algorithm=nesterov_ag", "tol=0", "iterates_every=1", "max_iter=2000"]
    short_run(tmp_path / "warm", *overrides[:2])  # Compiles the kernels while their cache can be written.
    done = command("cubic-newton", "hydra.run.dir=run", *overrides, cwd=tmp_path, preexec_fn=no_room)
    assert done.returncode == 1 and "too large" in done.stderr and "Traceback" not in done.stderr
    assert {path.name for path in (tmp_path / "run").iterdir()} == {".hydra", "error.txt"}


@pytest.mark.parametrize("name", [store.TRACE, store.ITERATES, store.SUMMARY])
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:50])])
def test_a_damaged_run_is_not_taken_for_finished(tmp_path, name, damage):
    short_run(tmp_path)
    damage(tmp_path / name)
    with pytest.raises(store.UnfinishedRun, match=name):
        store.read_summary(tmp_path)


def test_iterates_are_flushed_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "BUFFERED_ENTRIES", 30)
    short_run(tmp_path, "iterates_every=1")
    assert pd.read_parquet(tmp_path / store.ITERATES)["iteration"].tolist() == list(range(6))


def test_a_stored_version_1_run_opens_whole(tmp_path):
    frame = load_runs(VERSION_1)
    assert frame["iteration"].tolist() == list(range(13)) and set(store.TRACE_SCHEMA.names) <= set(frame)
    assert (frame["algorithm"][0], frame["dataset"][0], frame["hessian.fraction"][0]) == (
        "aincr",
        "tiny",
        0.05,
    )
    assert frame["objective"].iloc[-1] == summary_of(VERSION_1)["final"]["objective"]
    assert iterates_of(VERSION_1).shape == (3, 20)
    assert command("cubic-newton-plot", VERSION_1, "--out", "plot", cwd=tmp_path).returncode == 0


def test_an_unknown_format_version_is_neither_read_nor_overwritten(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "run")
    (folder / store.SUMMARY).write_text(json.dumps(summary_of(folder) | {"format_version": 99}))
    for action in (load_runs, short_run):
        with pytest.raises(ValueError, match="run has format_version 99"):
            action(folder)
    assert summary_of(folder)["format_version"] == 99


def test_a_batch_redoes_only_what_is_missing_or_stale(tmp_path, monkeypatch, capsys):
    (data := tmp_path / "data.svm").write_text("1 1:1\n-1 1:2\n1 2:1\n-1 1:1 2:1\n")
    (source := tmp_path / "solver.py").write_text("first")
    monkeypatch.setattr(provenance, "PACKAGE", tmp_path)
    monkeypatch.setattr(provenance, "SOLVER_SOURCES", ("solver.py",))

    def up_to_date(max_iter=3):
        sets = ["dataset=tiny"], ["dataset=file", f"dataset.path='{data}'", "dataset.test_fraction=0"]
        folders[:] = ensure_runs(
            [run_config([*choice, f"max_iter={max_iter}"]) for choice in sets], tmp_path / "runs"
        )
        return int(capsys.readouterr().out.split()[0])

    folders = []
    assert [up_to_date(), up_to_date()] == [0, 2]
    (folders[0] / store.TRACE).unlink()
    assert up_to_date() == 1
    (folders[0] / store.SUMMARY).write_text(json.dumps(summary_of(folders[0]) | {"status": "interrupted"}))
    assert up_to_date() == 1
    data.write_text(data.read_text() + "1 1:5\n")
    assert up_to_date() == 1
    source.write_text("second")
    assert [up_to_date(), up_to_date(max_iter=4), up_to_date()] == [0, 0, 2]
