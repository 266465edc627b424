"""A search for steady constants, by SciPy's Nelder–Mead method, within a budget of iterations.

It knows nothing of the method. A trial is a whole run at a point and on a seed, seen as the logarithm of its
error after each iteration. One seed gives the score, and the others can only refuse a point.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from cubic_newton._util.arrays import Vector

# A trial is as long as a run of the figures, since instability may come late. Lower errors count as this one.
TRIAL_ITERATIONS, TARGET_ERROR = 1000, 1e-10
FLOOR = math.log10(TARGET_ERROR)
# The weight of each iteration in the score. Later ones weigh more, so that a quick start does not win alone.
WEIGHTS = np.arange(1, TRIAL_ITERATIONS + 1) / math.comb(TRIAL_ITERATIONS + 1, 2)
# A trial is cut short if it is MAX_SLOWDOWN times slower than the best. A slow start may pay later, so that
# waits for MIN_ITERATIONS, unless the best has converged.
MIN_ITERATIONS, MAX_SLOWDOWN = 150, 1.5
# A checking seed fails if its error is ever this many decades above what the scoring seed stayed under from a
# little earlier on: by the factor MAX_SLOWDOWN, and by this many iterations more.
FAILING_DECADES, CHECK_DELAY = 1.0, 5
# The size of the first and the last simplex of a search from afar, in decades. The last is a factor of 1.33.
COARSE_STEP, FINE_STEP = 1 / 2, 1 / 8
# The first step back from a point that fails on a checking seed, in decades. It is a factor of 1.1.
BACK_STEP = 1 / 24
# A score further above the floor than this many decades needs no larger gain to go on.
MAX_HEIGHT = 2.0
# The most trials from one simplex, for each constant. By then it has usually gone flat against a wall.
TRIALS_PER_CONSTANT = 20
# How many decades of further damping are tried, at most, to find a first steady point.
MAX_DAMPING_DECADES = 8

TrialFunction = Callable[[Vector, int, Callable[[float], bool]], None]
"""`trial(point, seed, report_error)` runs the method at this point, on this seed.

It passes each iteration's log₁₀ error to `report_error`, and stops when that returns False. The error is
infinite once the run is unsteady.
"""


@dataclass(frozen=True)
class TuningResult:
    """The best constants that a search found, and what it cost.

    The names of the fields are keys in shipped.json, in the cache and in the summaries of runs.
    """

    constants: dict[str, float]
    score: float
    """The weighted mean of log₁₀(error) over the iterations of a trial."""
    trials: int
    iterations: int
    spacing: float | None
    """The factor of the last steps, which found nothing better, or None if the budget ended before."""


class _BudgetSpent(Exception):
    """The scoring trials have taken all their iterations."""


class Search:
    """A search among points whose coordinates are in decades. Its trials may take `budget` iterations.

    A move along `damping` makes the method steadier and slower. `seeds[0]` scores the points, and the winner
    must be steady on the others. That check is always finished, and is not part of the budget. The search
    has settled when it gains less than the share `min_gain` of the score's height above the floor.
    """

    def __init__(
        self, trial: TrialFunction, damping: Vector, seeds: Sequence[int], budget: int, min_gain: float
    ) -> None:
        self.trial, self.damping, self.seeds = trial, damping, seeds
        self.budget, self.min_gain = budget, min_gain
        self.trials = self.iterations = 0
        self.best: Vector | None = None
        """The best steady point so far."""
        self.best_errors = np.full(TRIAL_ITERATIONS, math.inf)
        self.has_settled = False
        self._hard_seeds: list[int] = []
        """The checking seeds on which a winner has failed. Every later one must pass them first."""

    @property
    def score(self) -> float:
        return float(self.best_errors @ WEIGHTS)

    def run(self, start: Vector, step: float) -> None:
        """Search from `start`, with a first simplex of the size `step`. `best` stays None if all fail.

        Each round descends, and then backs off until all seeds pass. The best point lies at the edge of
        stability, so the rounds go on for as long as the seeds that failed lead to a better one.
        """
        checked, checked_errors = None, self.best_errors
        self._back_off(start, step / 2)
        while self.best is not None:
            self.has_settled = False
            with suppress(_BudgetSpent):
                self._descend(step)
                self.has_settled = True
            to_beat = float(checked_errors @ WEIGHTS)
            is_final = self.best is checked or self._check(to_beat) or not self._has_gained_on(to_beat)
            if self.score < to_beat:
                checked, checked_errors = self.best, self.best_errors
            if is_final or not self.has_settled:
                break
            step = FINE_STEP
        self.best, self.best_errors = checked, checked_errors

    def _check(self, to_beat: float) -> bool:
        """Back off until all seeds pass or the score is above `to_beat`. Return whether none ever failed."""
        spent, known = self.iterations, len(self._hard_seeds)
        while self.best is not None and self.score < to_beat:
            others = [seed for seed in self.seeds[1:] if seed not in self._hard_seeds]
            if (failed := self._first_failure(self.best, self.best_errors, others)) is None:
                break
            self._hard_seeds.insert(0, failed)
            self._back_off(self.best + BACK_STEP * self.damping, BACK_STEP)
        self.budget += self.iterations - spent
        return len(self._hard_seeds) == known

    def _back_off(self, point: Vector, step: float) -> None:
        """Start anew at the first steady point from this one on, damping it by steps that grow."""
        self.best, self.best_errors = None, np.full(TRIAL_ITERATIONS, math.inf)
        decades = 0.0
        while math.isinf(self._score_at(point + decades * self.damping)) and decades < MAX_DAMPING_DECADES:
            decades += max(step, decades / 2)

    def _descend(self, step: float) -> None:
        """Walk along `damping`, then run Nelder–Mead from smaller and smaller simplices until none gains."""
        assert self.best is not None
        for direction in (-self.damping, self.damping):
            while self._gains(self._objective, self.best + step * direction):
                pass
        for sign in itertools.cycle((1, -1)):
            has_gained = self._gains(self._nelder_mead, sign * step)
            if step <= FINE_STEP and not has_gained:
                return
            step = max(step / 2, FINE_STEP)

    def _gains(self, attempt: Callable[..., object], argument: Vector | float) -> bool:
        """Make the attempt, and return whether it lowered the score by enough to go on."""
        before = self.score
        attempt(argument)
        return self._has_gained_on(before)

    def _has_gained_on(self, score: float) -> bool:
        return self.score < score - self._least_gain

    @property
    def _least_gain(self) -> float:
        return self.min_gain * min(self.score - FLOOR, MAX_HEIGHT)

    def _nelder_mead(self, step: float) -> None:
        assert self.best is not None
        size = len(self.best)
        options = {
            "initial_simplex": self.best + step * np.eye(size + 1, size, -1),
            "maxfev": TRIALS_PER_CONSTANT * size,
            "xatol": math.inf,
            "fatol": self._least_gain,
        }
        minimize(self._objective, self.best, method="Nelder-Mead", options=options)

    def _objective(self, point: Vector) -> float:
        if self.best is not None and np.array_equal(point, self.best):
            return self.score
        if self.iterations >= self.budget:
            raise _BudgetSpent
        return self._score_at(point)

    def _score_at(self, point: Vector) -> float:
        """Return the point's score, or infinity if it is unsteady. Keep the point if it is the best."""
        pace, lowest = np.minimum.accumulate(self.best_errors), math.inf

        def is_behind(t: int, error: float) -> bool:
            nonlocal lowest
            lowest, to_beat = min(lowest, error), pace[int(t / MAX_SLOWDOWN)]
            return lowest > to_beat and (t >= MIN_ITERATIONS or to_beat == FLOOR)

        errors = self._errors(point, self.seeds[0], is_behind)
        if (score := float(errors @ WEIGHTS)) < self.score:
            if self._first_failure(point, errors, self._hard_seeds) is not None:
                return math.inf
            self.best, self.best_errors = point.copy(), errors
        return score

    def _first_failure(self, point: Vector, usual: Vector, seeds: Sequence[int]) -> int | None:
        """Return the first of these seeds on which the point does far worse than its `usual` errors."""
        stays_under = np.maximum.accumulate(usual[::-1])[::-1]
        earlier = np.maximum(np.arange(TRIAL_ITERATIONS) / MAX_SLOWDOWN - CHECK_DELAY, 0).astype(int)
        limits = stays_under[earlier] + FAILING_DECADES
        for seed in seeds:
            if (self._errors(point, seed, lambda t, error: error > limits[t]) > limits).any():
                return seed
        return None

    def _errors(self, point: Vector, seed: int, is_lost: Callable[[int, float], bool]) -> Vector:
        """Run a trial until `is_lost(t, error)`, and return its log errors. The last one is repeated."""
        errors: list[float] = []

        def report_error(error: float) -> bool:
            errors.append(max(error, FLOOR))
            return error < math.inf and len(errors) < TRIAL_ITERATIONS and not is_lost(len(errors) - 1, error)

        self.trial(point, seed, report_error)
        self.trials, self.iterations = self.trials + 1, self.iterations + len(errors)
        return np.pad(errors, (0, TRIAL_ITERATIONS - len(errors)), "edge")
