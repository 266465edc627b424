"""One fit on Dask workers that Slurm starts. Everything listens on loopback."""

import shutil
import subprocess

import pytest
from dask_jobqueue import SLURMCluster
from distributed import Client
from numpy.testing import assert_allclose
from support import logistic
from support.cluster import as_array, sorted_rows, write_parts
from support.running import command, summary_of

from cubic_newton import LogisticProblem, solve

pytestmark = [pytest.mark.slurm, pytest.mark.skipif(not shutil.which("sbatch"), reason="needs Slurm")]


def test_a_fit_outlasts_a_cancelled_job_and_the_runner_uses_the_same_workers(tmp_path):
    X, y = sorted_rows()
    minimum = logistic.minimum(X, 2.0 * y - 1, 1 / len(y))
    slurm = SLURMCluster(
        cores=1,
        memory="2GB",
        scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False},
        worker_extra_args=["--host 127.0.0.1", "--no-dashboard", "--dashboard-address 127.0.0.1:0"],
        log_directory=str(tmp_path),
    )
    with slurm, Client(slurm) as client:
        slurm.scale(jobs=2)
        client.wait_for_workers(2, timeout=120)
        jobs = subprocess.check_output(["squeue", "--me", "-h", "-o", "%i"], text=True).split()

        def cancel_one(x):
            if len(jobs) == 2:
                subprocess.run(["scancel", "--full", "--signal=KILL", jobs.pop()], check=True)

        assert_allclose(solve(LogisticProblem(as_array(X), y), callback=cancel_one).fun, minimum, rtol=1e-8)
        write_parts(tmp_path / "parts", X, y, "libsvm from 1")
        data = ["dataset=file", "dataset.path=parts", "dataset.test_fraction=0", "hydra.run.dir=run"]
        done = command(
            "cubic-newton", *data, "algorithm=fast", f"dask={slurm.scheduler_address}", cwd=tmp_path
        )
        assert done.returncode == 0 and len(client.nthreads()) == 1, done.stderr
    assert_allclose(summary_of(tmp_path / "run")["final"]["objective"], minimum, rtol=1e-8)
