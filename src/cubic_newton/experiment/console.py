"""What the commands print: a run's result, and any failure as one line."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from cubic_newton.experiment.signals import Interrupted, on_stop_signal

EXPECTED_ERRORS = (ValueError, OSError, MemoryError, HydraException, OmegaConfBaseException)
WANTS_TRACEBACKS = os.environ.get("HYDRA_FULL_ERROR") == "1"


def result_line(summary: dict[str, Any]) -> str:
    final = summary["final"]
    line = f"{summary['algorithm']} on {summary['dataset']}: {summary['status']}"
    line += f" after {final['iteration']} iterations, {final['seconds']:.3g} s"
    line += f", objective {final['objective']:.10g}"
    if final.get("gap") is not None:
        line += f", gap {max(final['gap'], 0.0):.1e}"
    if final.get("test_error") is not None:
        line += f", test error {final['test_error']:.2%}"
    return line


def one_line(error: BaseException) -> str:
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return f"unknown {group} {name!r}; choose from {', '.join(error.options)}"
    cause = error.__cause__ or error.__context__ if isinstance(error, HydraException) else error
    if isinstance(cause, ConfigAttributeError | ConfigKeyError) and cause.full_key:
        siblings = [str(key) for key in cause.parent_node or ()]
        close = get_close_matches(str(cause.key), siblings, 1)
        hint = f"did you mean {close[0]!r}?" if close else f"the keys beside it are {', '.join(siblings)}"
        return f"unknown config key {cause.full_key!r}; {hint}"
    if isinstance(cause, OmegaConfBaseException) and cause.full_key:
        return f"{cause.full_key}: {str(cause).splitlines()[0]}"
    if isinstance(error, HydraException):
        text = re.sub(r"\s+", " ", re.split(r"Config search path|See https?://", str(error))[0]).strip()
        return text if type(error) is not HydraException else f"cannot read the overrides: {text}"
    text = " ".join(str(error).split())
    return text if text and isinstance(error, EXPECTED_ERRORS) else f"{type(error).__name__}: {text}"


def plain_warnings() -> None:
    warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
    logger = logging.getLogger("cubic_newton")
    if not logger.handlers:
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("warning: %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.WARNING)
        logger.propagate = False


def _interrupt(number: int) -> None:
    raise Interrupted(number)


@contextmanager
def command() -> Iterator[None]:
    """Turn bad input and signals into a line and an exit code."""
    plain_warnings()
    try:
        with on_stop_signal(_interrupt):
            yield
    except KeyboardInterrupt as interrupt:
        sys.exit(128 + getattr(interrupt, "number", 2))
    except EXPECTED_ERRORS as error:
        if WANTS_TRACEBACKS:
            raise
        sys.exit(f"error: {one_line(error)}")
