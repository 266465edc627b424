"""A command's manners: plain warnings, and a line and an exit code for bad input or a signal."""

import atexit
import gc
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from cubic_newton.experiment.job.signals import interrupt, on_stop_signal
from cubic_newton.experiment.messages import deserves_traceback, one_line

WANTS_TRACEBACKS = os.environ.get("HYDRA_FULL_ERROR") == "1"


def plain_warnings() -> None:
    warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
    logger = logging.getLogger("cubic_newton")
    if not logger.handlers:
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("warning: %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.WARNING)
        logger.propagate = False


@contextmanager
def command() -> Iterator[None]:
    """Turn bad input and signals into a line and an exit code."""
    plain_warnings()
    # The collector would scan the imported modules again and again, and for half a second at the exit.
    gc.freeze()
    atexit.register(gc.freeze)
    try:
        with on_stop_signal(interrupt), errors_as_lines():
            yield
    except KeyboardInterrupt as stop:
        sys.exit(128 + getattr(stop, "number", signal.SIGINT))


@contextmanager
def errors_as_lines() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if WANTS_TRACEBACKS or (deserves_traceback(error) and "submitit" not in type(error).__module__):
            raise
        sys.exit(f"error: {one_line(error)}")
