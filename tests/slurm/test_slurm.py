"""Sweeps on a real Slurm. `make test-slurm` starts a one-node one for them; `make test` leaves them out."""

import os
import shutil
import signal
import subprocess

import pytest
from numpy.testing import assert_array_equal
from support.running import BIN, command, iterates_of, summary_of, wait_for

from cubic_newton import load_runs

pytestmark = [pytest.mark.slurm, pytest.mark.skipif(not shutil.which("sbatch"), reason="needs Slurm")]
SWEEP = ["launcher=slurm", "dataset=tiny", "hydra.sweep.dir=sweep"]
SLOW = """
import itertools, pathlib, time

def slow(oracle):
    for t in itertools.count():
        if t == 5:
            pathlib.Path(f"started{oracle.settings.seed}").touch()
        time.sleep(0.05)
        yield oracle.start.x + t * 1e-3
"""


@pytest.fixture
def endless(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    return ["algorithm=cubic_gd", "algorithm.target=slow.py:slow", "max_iter=1e6"]


def queue():
    return subprocess.check_output(["squeue", "--me", "-h"], text=True)


def test_a_sweep_as_it_is_typed(tmp_path):
    done = command("cubic-newton", "launcher=slurm", "dataset=tiny", "seed=1,2", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (folder,) = (tmp_path / "outputs/sweeps").iterdir()
    assert [summary_of(folder / job)["seed"] for job in "01"] == [1, 2]
    assert command("cubic-newton-plot", folder, cwd=tmp_path).returncode == 0


def test_a_partition_that_does_not_exist_is_named(tmp_path):
    done = command("cubic-newton", *SWEEP, "hydra.launcher.partition=nowhere", cwd=tmp_path)
    assert (
        done.returncode == 1 and "error: Slurm refused the jobs" in done.stderr and "nowhere" in done.stderr
    )


def test_a_sweep_in_several_arrays_gives_the_serial_iterates_and_resumes(tmp_path):
    jobs = ["seed=0,1,2", "max_iter=20", "hydra.sweeper.max_batch_size=2"]
    assert (done := command("cubic-newton", *SWEEP, *jobs, cwd=tmp_path)).returncode == 0, done.stderr
    command("cubic-newton", "dataset=tiny", "seed=2", "max_iter=20", "hydra.run.dir=serial", cwd=tmp_path)
    assert_array_equal(iterates_of(tmp_path / "sweep/2"), iterates_of(tmp_path / "serial"))
    assert "3 of 3 jobs were up to date" in command("cubic-newton", *SWEEP, *jobs[:2], cwd=tmp_path).stdout


@pytest.mark.parametrize(("number", "seeds"), [(signal.SIGINT, "0,1,2,3"), (signal.SIGTERM, "range(1100)")])
def test_stopping_the_submitter_cancels_its_jobs_and_keeps_their_traces(tmp_path, endless, number, seeds):
    """Slurm would refuse 1100 jobs as one array."""
    arguments = [BIN / "cubic-newton", *SWEEP, *endless, f"seed={seeds}"]
    with subprocess.Popen(
        arguments, cwd=tmp_path, stdout=subprocess.DEVNULL, start_new_session=True
    ) as process:
        wait_for((tmp_path / "started0").exists, process, seconds=600)
        os.killpg(process.pid, number)
        assert process.wait(60) == 128 + number
    frame = load_runs(tmp_path / "sweep/0")
    assert not queue() and set(frame["status"]) == {"interrupted"} and len(frame) > 5


def test_the_time_limit_keeps_the_trace(tmp_path, endless):
    limit = ["hydra.launcher.timeout_min=1", "hydra.launcher.signal_delay_s=20"]
    done = command("cubic-newton", *SWEEP, *endless, *limit, cwd=tmp_path)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "time limit" in summary_of(tmp_path / "sweep/0")["message"]
    assert len(load_runs(tmp_path / "sweep")) > 5
