"""Time and memory of the LIBSVM reader on a file like Gisette's, and of the table reader."""

import argparse
import hashlib
import importlib.util
import multiprocessing
import os
import platform
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bench import tables
from bench.memory import resident_bytes
from cubic_newton.data import DatasetConfig, load_dataset, load_libsvm

Loader = Callable[[Path], tuple[sparse.csr_matrix, np.ndarray]]


class Measurement(NamedTuple):
    seconds: float
    peak_bytes: float
    result_bytes: int
    pairs: int
    digest: str


def upstream_lines(X: np.ndarray, y: np.ndarray, digits: int = 6) -> Iterator[bytes]:
    """Spell dense rows as LIBSVM's scaled files do: six digits, no zeros, a space at the end."""
    prefixes = np.array([f"{column + 1}:" for column in range(X.shape[1])], dtype=object)
    for row, label in zip(X, y, strict=True):
        stored = np.flatnonzero(row)
        distinct, which = np.unique(row[stored], return_inverse=True)
        spelt = np.array([f"{value:.{digits}g} " for value in distinct.tolist()], dtype=object)
        yield f"{label:g} {''.join(prefixes[stored] + spelt[which])}\n".encode()


def _ours(path: Path) -> tuple[sparse.csr_matrix, np.ndarray]:
    return load_libsvm(path)


def _as_a_run(path: Path) -> tuple[sparse.csr_matrix, np.ndarray]:
    os.environ["CUBIC_NEWTON_DATA_DIR"] = str(path.with_name("cache"))
    dataset = load_dataset(DatasetConfig(path=str(path), test_fraction=0))
    return dataset.X_train, dataset.y_train


def _scikit_learn(path: Path) -> tuple[sparse.csr_matrix, np.ndarray]:
    from sklearn.datasets import load_svmlight_file

    return load_svmlight_file(str(path))


def _measure(load: Loader, path: Path) -> Measurement:
    warm_up = path.with_name("warm_up.svm")  # Imports and compilation are no part of the measure.
    warm_up.write_text("1 1:0.5\n-1 2:0.25\n")
    load_libsvm(warm_up)
    load(warm_up)
    before, start = resident_bytes("VmRSS"), time.perf_counter()
    X, y = load(path)
    seconds, peak = time.perf_counter() - start, resident_bytes("VmHWM") - before
    digest = hashlib.sha256()
    for array in (X.data, X.indices.astype(np.int32), X.indptr.astype(np.int64), y):
        digest.update(array.data)
    size = sum(array.nbytes for array in (X.data, X.indices, X.indptr, y))
    return Measurement(seconds, peak, size, X.nnz, digest.hexdigest())


def _in_new_process(load: Loader, path: Path, repeats: int) -> Measurement:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        return min(pool.submit(_measure, load, path).result() for _ in range(repeats))


def _write_standin(path: Path, rows: int, digits: int) -> None:
    standin = load_dataset(DatasetConfig(name="gisette_standin"))
    with path.open("wb") as file:
        file.writelines(upstream_lines(standin.X_train[:rows], standin.y_train[:rows], digits))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rows", type=int, default=6000, help="rows of 5000 pairs, 10 to 6000 (default 6000)"
    )
    parser.add_argument("--digits", type=int, default=6, help="significant digits of a value (default 6)")
    parser.add_argument("--repeats", type=int, default=3, help="the fastest of these counts (default 3)")
    parser.add_argument("--only", choices=("libsvm", "tables"), help="one reader (default: both)")
    args = parser.parse_args(argv)
    if not 10 <= args.rows <= 6000 or args.digits < 1 or args.repeats < 1:
        parser.error("--rows must be from 10 to 6000, and --digits and --repeats at least 1")
    if args.only != "tables":
        _libsvm(args)
    if args.only != "libsvm":
        tables.compare(args.repeats)


def _libsvm(args: argparse.Namespace) -> None:
    if not importlib.util.find_spec("sklearn"):
        raise SystemExit("this benchmark needs scikit-learn: install cubic-newton[sklearn]")

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "gisette_standin.svm")
        _write_standin(path, args.rows, args.digits)
        print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
        print(f"The Gisette stand-in as {path.stat().st_size / 1e6:.0f} MB of text; a new process per load\n")
        print(f"{'loader':<34}{'seconds':>8}{'peak MB':>9}{'result MB':>11}{'peak/result':>13}")
        results = {}
        for name, load, repeats in [
            ("scikit-learn load_svmlight_file", _scikit_learn, args.repeats),
            ("load_libsvm", _ours, args.repeats),
            ("a run's first load (fills cache)", _as_a_run, 1),
            ("a run's second load (from cache)", _as_a_run, args.repeats),
        ]:
            results[name] = result = _in_new_process(load, path, repeats)
            print(
                f"{name:<34}{result.seconds:>8.2f}{result.peak_bytes / 1e6:>9.0f}"
                f"{result.result_bytes / 1e6:>11.0f}{result.peak_bytes / result.result_bytes:>13.2f}",
                flush=True,
            )
    peer, ours, *_ = results.values()
    print(f"\n{ours.pairs:,} pairs; load_libsvm is {peer.seconds / ours.seconds:.1f} times as fast")
    if len({result.digest for result in results.values()}) > 1:
        raise SystemExit("the loaders disagree")
    print("All four results are the same, bit for bit.")
