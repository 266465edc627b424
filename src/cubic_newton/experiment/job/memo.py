"""What consecutive jobs of one process share: a data set, its digest, and the optima found on it."""

from collections.abc import Callable

from cubic_newton.data import Dataset
from cubic_newton.experiment.job.reference import Reference


class Memo:
    def __init__(self) -> None:
        self._datasets: dict[str, Dataset] = {}
        self._references: dict[str, Reference | None] = {}
        self._digests: dict[str, str] = {}

    def dataset(self, key: str, load: Callable[[], Dataset]) -> Dataset:
        if key not in self._datasets:
            self._datasets.clear()  # One at a time, since each may fill the memory.
            self._datasets[key] = load()
        return self._datasets[key]

    def digest(self, key: str, compute: Callable[[], str]) -> str:
        if key not in self._digests:
            self._digests[key] = compute()
        return self._digests[key]

    def reference(self, key: str, find: Callable[[], Reference | None]) -> Reference | None:
        if key not in self._references:
            self._references[key] = find()
        return self._references[key]
