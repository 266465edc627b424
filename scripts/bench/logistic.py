"""Time to a relative gap of 1e-8: `fast` at its defaults against each peer at its best."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from bench.peers import OURS, Fit, Solver
from bench.timing import OverCap, interleaved, time_cap, timed
from cubic_newton.arrays import Vector
from cubic_newton.linalg.threads import usable_cores

TARGET = 1e-8
CAP_SECONDS, LEAST_CAP_SECONDS = 30.0, 2.0
ROUNDS, SECONDS_EACH = 15, 12.0
ONE_THREAD, PLAIN_PASS = "fast, one thread", "plain pass"


class PlainObjective:
    """The objective in NumPy and SciPy alone. It judges every solver, ours too."""

    def __init__(self, X: Any, y: Vector, intercept: bool) -> None:
        self.X, self.y, self.intercept = X, y, intercept

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        w, b = (x[:-1], x[-1]) if self.intercept else (x, 0.0)
        margins, m = self.y * (self.X @ w + b), len(self.y)
        slopes = -self.y * expit(-margins)
        gradient = (self.X.T @ slopes + w) / m
        value = (np.logaddexp(0, -margins).sum() + w @ w / 2) / m
        return float(value), np.append(gradient, slopes.mean()) if self.intercept else gradient

    def minimum(self) -> float:
        from sklearn.linear_model import LogisticRegression

        model = LogisticRegression(solver="newton-cg", tol=1e-13, fit_intercept=self.intercept, max_iter=1000)
        model.fit(self.X, self.y)
        value, gradient = self(np.append(model.coef_, model.intercept_)[: self.X.shape[1] + self.intercept])
        if gradient @ gradient * len(self.y) / 2 > 1e-3 * TARGET * value:
            raise ValueError("the reference optimum is not accurate enough to judge a gap of 1e-8")
        return value


@dataclass
class Entry:
    solver: str
    tol: float | None = None
    threads: int | None = None
    gap: float = math.nan
    note: str = ""
    times: list[float] = field(default_factory=list)
    curve: list[tuple[float, float]] = field(default_factory=list)
    """Seconds and gap at each tolerance tried."""


class Contest:
    def __init__(self, X: Any, y: Vector, intercept: bool = False) -> None:
        self.X, self.y, self.intercept = X, y, intercept
        self.cap = CAP_SECONDS
        self.objective = PlainObjective(X, y, intercept)

    def run(self, peers: Sequence[Solver], hopeless: float = math.inf) -> list[Entry]:
        """A peer is given up at `hopeless` times the time of the best one before it."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Peers warn at every loose tolerance.
            self.optimum = self.objective.minimum()
            ours = OURS.prepare(self.X, self.y, self.intercept)
            assert ours is not None
            entries = [self._our_entry(ours), Entry(ONE_THREAD, TARGET, 1)]
            fits = {OURS.name: ours, ONE_THREAD: ours}
            for peer in peers:
                entries.append(entry := Entry(peer.name))
                if (fit := peer.prepare(self.X, self.y, self.intercept)) is None:
                    entry.note = "does not apply"
                else:
                    fits[peer.name] = fit
                    self._calibrate(entry, fit)
                    if entry.tol is not None:
                        self.cap = min(self.cap, max(LEAST_CAP_SECONDS, hopeless * entry.curve[-1][0]))
            ready = [entry for entry in entries if entry.tol is not None]
            x = ours(1e-2)
            measures = {entry.solver: partial(self._measure, entry, fits[entry.solver]) for entry in ready}
            times = interleaved({**measures, PLAIN_PASS: partial(self._plain_pass, x)}, ROUNDS, SECONDS_EACH)
        entries.append(Entry(PLAIN_PASS))
        for entry in entries:
            entry.times = times.get(entry.solver, [])
        return entries

    def _attempt(self, fit: Fit, tol: float, threads: int | None) -> tuple[float, float]:
        seconds, x = timed(partial(fit, tol), threads)
        return seconds, self.objective(x)[0] / self.optimum - 1

    def _measure(self, entry: Entry, fit: Fit) -> float:
        assert entry.tol is not None
        seconds, gap = self._attempt(fit, entry.tol, entry.threads)
        entry.gap = float(np.fmax(entry.gap, gap))
        return seconds

    def _plain_pass(self, x: Vector) -> float:
        return timed(lambda: [self.objective(x) for _ in range(5)])[0] / 5

    def _our_entry(self, fit: Fit) -> Entry:
        fit(TARGET)  # Loads the kernels.
        curve = [self._attempt(fit, 10.0**-power, None) for power in range(-2, 11, 2)]
        return Entry(OURS.name, TARGET, usable_cores(), curve=curve)

    def _calibrate(self, entry: Entry, fit: Fit) -> None:
        """Find the loosest sufficient tolerance, to a quarter of a decade, and the better thread count."""

        def suffices(tol: float, threads: int | None = None) -> bool:
            with time_cap(self.cap):
                entry.curve.append(self._attempt(fit, tol, threads))
            return entry.curve[-1][1] <= TARGET

        try:
            with time_cap(CAP_SECONDS):
                fit(1.0)  # Imports and compiles.
            power = next((float(power) for power in range(15) if suffices(10.0**-power)), None)
        except OverCap:
            entry.note = f"over {self.cap:.3g} s"
            return
        if power is None:
            entry.note = f"stops at a gap of {min(gap for _, gap in entry.curve):.0e}"
            return
        for step in (0.5, 0.25):
            try:
                power -= step * suffices(10.0 ** (step - power))
            except OverCap:
                break
        entry.tol = 10.0**-power
        repeats = 5 if entry.curve[-1][0] < 1 else 1
        trials = {
            threads: [self._attempt(fit, entry.tol, threads) for _ in range(repeats)]
            for threads in {1, usable_cores()}
        }
        # A thread count changes rounding, and with it where a solver stops.
        entry.threads = min(
            trials, key=lambda threads: (trials[threads][0][1] > TARGET, min(trials[threads])[0])
        )
