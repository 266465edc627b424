"""Time and memory of the table reader beside `pandas.read_csv`: tall and wide, and at ten times the size."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from bench.memory import resident_bytes
from cubic_newton.data import DatasetConfig, load_dataset

# Rows, columns, and the format of a value. Short cells are pandas's best case, and 17 digits its worst.
TABLES = [
    (50_000, 30, "%.4f"),
    (500_000, 30, "%.4f"),
    (500_000, 30, "%.17g"),
    (500_000, 30, "%d"),
    (100, 15_000, "%.4f"),
    (100, 150_000, "%.4f"),
]


def _write(path: Path, rows: int, columns: int, cell: str) -> None:
    rng = np.random.default_rng(0)
    values = np.column_stack([10 * rng.normal(size=(rows, columns)), np.arange(rows) % 2])
    header = ",".join([*(f"x{k}" for k in range(columns)), "label"])
    np.savetxt(path, values, [cell] * columns + ["%d"], ",", header=header, comments="")


def _ours(path: Path) -> object:
    """As a run does: with the file's checksum, and the split into training and test rows."""
    return load_dataset(DatasetConfig(path=str(path)))


def _measure(load: Callable[[Path], object], path: Path) -> tuple[float, float]:
    load(path.with_name("warm_up.csv"))  # Imports are no part of the measure.
    before, start = resident_bytes("VmRSS"), time.perf_counter()
    load(path)
    return time.perf_counter() - start, resident_bytes("VmHWM") - before


def _best_of(repeats: int, load: Callable[[Path], object], path: Path) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        return min(pool.submit(_measure, load, path).result() for _ in range(repeats))


def compare(repeats: int) -> None:
    print(f"{'table':<26}{'seconds':>8}{'pandas':>8}{'ratio':>7}{'peak MB':>9}{'peak/matrix':>13}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        _write(path.with_name("warm_up.csv"), 10, 2, "%.4f")
        for rows, columns, cell in TABLES:
            _write(path, rows, columns, cell)
            (seconds, peak), (peer, _) = (_best_of(repeats, load, path) for load in (_ours, pd.read_csv))
            print(
                f"{f'{rows:,} × {columns:,}, {cell}':<26}{seconds:>8.2f}{peer:>8.2f}{seconds / peer:>7.1f}"
                f"{peak / 1e6:>9.0f}{peak / (8 * rows * columns):>13.1f}",
                flush=True,
            )
