"""A command in a new process, forked from one that has done the imports, which are most of a short run."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from importlib.metadata import entry_points
from pathlib import Path

AVAILABLE = sys.platform == "linux"
if AVAILABLE:
    CONTEXT = multiprocessing.get_context("forkserver")
    CONTEXT.set_forkserver_preload(
        [
            *(f"cubic_newton.{name}" for name in ("experiment.cli", "experiment.plot_cli", "report.cli")),
            *("numba.np.arraymath", "matplotlib.backends.backend_agg", "pytest"),
        ]
    )


def _as_script(entry, argv, cwd, environment, streams):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = argv
    sys.path[:] = [folder for folder in sys.path if Path(folder) != Path(__file__).parents[1]]
    sys.exit(entry.load()())


def run(argv, cwd):
    (entry,) = entry_points(group="console_scripts", name=Path(argv[0]).name)
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder) / name for name in ("out", "err")]
        process = CONTEXT.Process(target=_as_script, args=(entry, argv, cwd, dict(os.environ), streams))
        process.start()
        process.join()
        return subprocess.CompletedProcess(argv, process.exitcode, *(path.read_text() for path in streams))
