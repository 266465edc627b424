"""Ctrl-C, SIGTERM and a scheduler's warning, deferred to the end of an iteration."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

# A terminal, a launcher and a parent process may all pass on one signal; only a later one means "now".
REPEAT_SECONDS = 1.0
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# What submitit has Slurm send before it ends a job, at the time limit and at a preemption alike.
SCHEDULER_WARNINGS = (signal.SIGUSR2,) if hasattr(signal, "SIGUSR2") else ()


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int = signal.SIGINT) -> None:
        super().__init__(number)
        self.number = number


def interrupt(number: int) -> NoReturn:
    raise Interrupted(number)


def stop_cause(number: int | None, time_up: float) -> str:
    """`time_up` is the earliest `time.time()` at which the scheduler may warn of the time limit."""
    if number not in SCHEDULER_WARNINGS:
        return "on request"
    return "by the time limit" if time.time() >= time_up else "early by the scheduler (preempted)"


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


@contextmanager
def held_back() -> Iterator[None]:
    """Deliver a stop signal only after the block. Programs that the block starts do not receive it at all."""
    received: list[int] = []
    try:
        with on_stop_signal(received.append):
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
            try:
                yield
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    finally:
        if received:
            signal.raise_signal(received[0])


class StopRequest:
    """Notes the first signal and calls `keep`; raises at a repeated one."""

    SIGNALS = (*STOP_SIGNALS, *SCHEDULER_WARNINGS)

    def __init__(self, keep: Callable[[], None], time_up: float) -> None:
        self.number: int | None = None
        self._time_up = time_up
        self._keep, self._first, self._is_writing = keep, 0.0, False

    @property
    def message(self) -> str:
        return f"stopped {stop_cause(self.number, self._time_up)} before reaching tol"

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
