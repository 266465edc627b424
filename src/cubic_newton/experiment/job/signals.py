"""Ctrl-C, SIGTERM and a launcher's time limit, deferred to the end of an iteration."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

# A terminal, a launcher and a parent process may all pass on one signal; only a later one means "now".
REPEAT_SECONDS = 1.0
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# What submitit has Slurm send shortly before a job's time is up.
TIME_LIMIT = getattr(signal, "SIGUSR2", None)


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int = signal.SIGINT) -> None:
        super().__init__(number)
        self.number = number


@contextmanager
def on_stop_signal(handler: Callable[[int], None], numbers: Sequence[int] = STOP_SIGNALS) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def receive(number: int, _: Any) -> None:
        handler(number)

    previous = {number: signal.signal(number, receive) for number in numbers}
    try:
        yield
    finally:
        for number, former in previous.items():
            signal.signal(number, former)


class StopRequest:
    """Notes the first signal and calls `keep`; raises at a repeated one."""

    SIGNALS = (*STOP_SIGNALS, *([TIME_LIMIT] if TIME_LIMIT else []))

    def __init__(self, keep: Callable[[], None]) -> None:
        self.number: int | None = None
        self._keep, self._first, self._is_writing = keep, 0.0, False

    @property
    def message(self) -> str:
        cause = "by the time limit" if self.number == TIME_LIMIT else "on request"
        return f"stopped {cause} before reaching tol"

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Within this, a signal is only noted."""
        self._is_writing = True
        try:
            yield
        finally:
            self._is_writing = False

    def __call__(self, number: int) -> None:
        if self.number is None:
            self.number, self._first = number, time.monotonic()
            if not self._is_writing:
                with self.deferred():
                    self._keep()
        elif not self._is_writing and time.monotonic() - self._first > REPEAT_SECONDS:
            raise Interrupted(number)
