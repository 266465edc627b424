"""Timing that is fair on a noisy machine: interleaved rounds, medians, and a cap."""

import signal
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
# Long enough for the last solver's BLAS and OpenMP threads to stop spinning.
SETTLE_SECONDS = 0.15
BURST_SECONDS = 0.1


class OverCap(BaseException):
    """Not an Exception, so that no solver's own handler swallows it."""


@contextmanager
def time_cap(seconds: float) -> Iterator[None]:
    """Raise OverCap when the time is up, or as soon after as a call into C returns."""
    deadline = time.monotonic() + seconds

    def expire(_: int, frame: Any) -> None:
        # An exception in LIBLINEAR's print callback would only be reported and ignored.
        if frame.f_code.co_name != "print_null":
            raise OverCap

    previous = signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    if time.monotonic() > deadline:
        raise OverCap


@lru_cache(1)
def _controller(modules: int) -> ThreadpoolController:
    """Looking for the libraries takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()


def timed(call: Callable[[], T], threads: int | None = None) -> tuple[float, T]:
    with _controller(len(sys.modules)).limit(limits=threads):
        began = time.perf_counter()
        result = call()
        return time.perf_counter() - began, result


def typical(call: Callable[[], T], threads: int | None = None) -> tuple[float, T]:
    """After a pause: one call's time, or for a short call the median of a burst, on warm caches."""
    time.sleep(SETTLE_SECONDS)
    seconds, result = timed(call, threads)
    if seconds < BURST_SECONDS / 2:
        seconds = statistics.median(
            timed(call, threads)[0] for _ in range(min(9, int(BURST_SECONDS / seconds)))
        )
    return seconds, result


def interleaved(
    measures: Mapping[str, Callable[[], float]], rounds: int, seconds_each: float
) -> dict[str, list[float]]:
    """Take each measure once a round. After two rounds, one that has used its time drops out."""
    times: dict[str, list[float]] = {name: [] for name in measures}
    for turn in range(rounds):
        for name, measure in measures.items():
            if turn < 2 or sum(times[name]) < seconds_each:
                times[name].append(measure())
    return times
