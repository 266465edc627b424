"""A launcher's worker on this machine: it sits out signals between jobs, and never outlives its parent."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from cubic_newton.experiment.job.signals import STOP_SIGNALS, Interrupted

GRACE_SECONDS = 30
POLL_SECONDS = 0.2


class Worker:
    """The state of this process, which may also be the command's own."""

    def __init__(self) -> None:
        self.stop_signal: int | None = None
        self._is_busy = self._is_watching = False

    def adopt(self, parent: int) -> None:
        if parent == os.getpid() or self._is_watching:
            return
        self._is_watching = True
        for number in STOP_SIGNALS:
            signal.signal(number, self._note)
        threading.Thread(target=self._watch, args=(parent,), daemon=True).start()

    def _note(self, number: int, _: Any) -> None:
        self.stop_signal = number
        if self._is_busy:  # Loading data, so there is no trace yet.
            raise Interrupted(number)

    @contextmanager
    def job(self) -> Iterator[None]:
        if self.stop_signal is not None:
            raise Interrupted(self.stop_signal)
        self._is_busy = True
        try:
            yield
        except KeyboardInterrupt as interrupt:
            self.stop_signal = getattr(interrupt, "number", signal.SIGINT)
            raise
        finally:
            self._is_busy = False

    def _watch(self, pid: int) -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(POLL_SECONDS)
        os.kill(os.getpid(), signal.SIGTERM)
        deadline = time.monotonic() + GRACE_SECONDS
        while self._is_busy and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        os._exit(128 + signal.SIGTERM)


WORKER = Worker()


def adopt(parent: int) -> None:
    WORKER.adopt(parent)
