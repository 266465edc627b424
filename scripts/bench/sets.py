"""The data that is benchmarked: named data sets, and the files of a folder. Each is whole and raw."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cubic_newton.data import DataError, DatasetConfig, UnreachableError, load_dataset
from cubic_newton.data.formats.detect import TABLES, detect
from cubic_newton.data.reading import read_files
from cubic_newton.data.sources.files import hashed
from cubic_newton.experiment.commands.compose import run_config

NO_DATA = (".md", ".json", ".yaml", ".py", ".pdf")


class Data(NamedTuple):
    name: str
    X: Any
    y: np.ndarray
    """±1 for two classes, and else 0, 1, 2, …"""

    @property
    def is_binary(self) -> bool:
        return bool(self.y.min() < 0)


def named(names: Sequence[str]) -> Iterator[Data]:
    for name in names:
        try:
            data = load_dataset(run_config([f"dataset={name}", "dataset.test_fraction=0"]).dataset)
            yield Data(data.name, data.X_train, data.y_train)
        except UnreachableError as error:
            print(f"warning: leaving out {name}: {error}", file=sys.stderr)


def in_folder(folder: Path, label_column: str | None, only: Sequence[str] = ()) -> Iterator[Data]:
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder")
    files = [path for path in sorted(folder.glob("[!.]*")) if path.is_file() and path.suffix not in NO_DATA]
    if not files:
        raise ValueError(f"{folder} holds no data file")
    for path in files:
        name = path.stem if [other.stem for other in files].count(path.stem) == 1 else path.name
        if only and name not in only:
            continue
        try:
            config = DatasetConfig(label_column=label_column if detect(path) in TABLES else None)
            [(X, labels, _)], _ = read_files([hashed(path)], config, str(path))
            classes, codes = np.unique(labels, return_inverse=True)
            if not 2 <= len(classes) <= max(2, len(codes) / 3):
                raise DataError(f"{path}: {len(classes)} labels in {len(codes)} rows are no classes")
        except DataError as error:
            print(f"warning: leaving out {error}", file=sys.stderr)
            continue
        yield Data(name, X, 2.0 * codes - 1 if len(classes) == 2 else codes.astype(float))
