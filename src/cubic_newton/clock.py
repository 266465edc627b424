"""A method's own time: compilation, ours or a user's, is left out."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from numba.core import event

_running: ContextVar["Clock | None"] = ContextVar("running_clock", default=None)


class Clock(event.Listener):
    """Adds up the time inside `with clock:`, less what numba spends compiling or loading kernels."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._compilations = 0

    def __enter__(self) -> None:
        self._token = _running.set(self)
        self.seconds -= time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter()
        _running.reset(self._token)

    def read(self) -> float:
        """While it runs."""
        return self.seconds + time.perf_counter()

    def on_start(self, _: Any) -> None:
        self._compilations += 1
        if _running.get() is self and self._compilations == 1:
            self.seconds += time.perf_counter()

    def on_end(self, _: Any) -> None:
        self._compilations -= 1
        if _running.get() is self and self._compilations == 0:
            self.seconds -= time.perf_counter()


class WarmUp:
    """Takes the first call of a user's function off the clock, since JAX and the like compile in it.

    The second call is counted twice in its place, so that a method with few, dear calls gains nothing.
    """

    def __init__(self) -> None:
        self._calls = 0

    @contextmanager
    def call(self) -> Iterator[None]:
        clock = _running.get()
        if clock is None or self._calls >= 2:
            yield
            return
        began = clock.read()
        yield
        self._calls += 1
        spent = clock.read() - began
        clock.seconds += -spent if self._calls == 1 else spent
