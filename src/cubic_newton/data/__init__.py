"""Data sets: find or download the files, read them, and split them into training and test rows."""

from cubic_newton.data.config import DatasetConfig
from cubic_newton.data.dataset import Dataset, identify, load_dataset
from cubic_newton.data.errors import DataError, FormatError, IntegrityError, UnreachableError
from cubic_newton.data.formats.libsvm import load_libsvm

__all__ = [
    "DataError",
    "Dataset",
    "DatasetConfig",
    "FormatError",
    "IntegrityError",
    "UnreachableError",
    "identify",
    "load_dataset",
    "load_libsvm",
]
