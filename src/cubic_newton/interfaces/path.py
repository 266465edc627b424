"""Fits over folds and values of C that share their work."""

from collections.abc import Callable

import numpy as np

from cubic_newton.arrays import Indices, Vector
from cubic_newton.interfaces.training import Model

FIRST_TOL = 1.0
DOUBT = 2.0


class Path:
    """`fit(fold, C, tol, start)` gives a model, and `score(fold, coefficients)` its score."""

    def __init__(
        self,
        fit: Callable[[int, float, float, Vector], Model],
        score: Callable[[int, Vector], float],
        folds: int,
        Cs: Vector,
        zeros: Vector,
    ) -> None:
        self.fit, self.score, self.Cs, self.zeros = fit, score, Cs, zeros
        self.coefficients = np.zeros((folds, len(Cs), *zeros.shape))
        self.scores, self.iterations = np.zeros((folds, len(Cs))), np.zeros((folds, len(Cs)), np.int32)
        self.tols = np.full(len(Cs), np.inf)
        """To which each C has been fitted."""
        self.faults: dict[tuple[int, int], list[str]] = {}

    def run(self, tol: float, only_the_best_matters: bool) -> None:
        """All are fitted roughly, and then to `tol` those that might be the best."""
        ascending = np.argsort(self.Cs)
        for fold in range(len(self.scores)):
            for rank, place in enumerate(ascending):
                start = self._guess(fold, place, ascending[rank - 1] if rank else None)
                self._fit(fold, place, max(tol, FIRST_TOL) if only_the_best_matters else tol, start)
        while len(doubtful := self._contenders()[self.tols[self._contenders()] > tol]):
            for place in doubtful:
                for fold in range(len(self.scores)):
                    self._fit(fold, place, tol, self.coefficients[fold, place])

    def _guess(self, fold: int, place: int, smaller: int | None) -> Vector:
        if smaller is None:
            return self.coefficients[fold - 1, place] if fold else self.zeros
        start = self.coefficients[fold, smaller]
        if fold:
            return start + self.coefficients[fold - 1, place] - self.coefficients[fold - 1, smaller]
        return start

    def _fit(self, fold: int, place: int, tol: float, start: Vector) -> None:
        model = self.fit(fold, self.Cs[place], tol, start)
        self.coefficients[fold, place], self.tols[place] = model.coefficients, tol
        self.scores[fold, place] = self.score(fold, model.coefficients)
        self.iterations[fold, place] += max(model.iterations)
        self.faults[fold, place] = model.faults

    def _contenders(self) -> Indices:
        behind = self.scores[:, [np.argmax(self.scores.mean(axis=0))]] - self.scores
        error = behind.std(axis=0) / np.sqrt(max(len(behind) - 1, 1))
        return np.flatnonzero(~(behind.mean(axis=0) > DOUBT * error))
