"""What the commands print: a run's result, and any failure as one line."""

import atexit
import gc
import io
import logging
import os
import re
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml
from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from cubic_newton import __version__
from cubic_newton.experiment.job.signals import Interrupted, on_stop_signal
from cubic_newton.runs.gap import has_gap

EXPECTED_ERRORS = (ValueError, OSError, MemoryError, HydraException, OmegaConfBaseException, yaml.YAMLError)
VERSION = f"cubic-newton {__version__}"
WANTS_TRACEBACKS = os.environ.get("HYDRA_FULL_ERROR") == "1"


def result_line(summary: dict[str, Any]) -> str:
    final = summary["final"]
    line = f"{summary['algorithm']} on {summary['dataset']}: {summary['status']}"
    line += f" after {final['iteration']} iterations, {final['seconds']:.3g} s"
    line += f", objective {final['objective']:.10g}"
    if has_gap(summary):
        line += f", gap {max(final['gap'], 0.0):.1e}"
    else:
        line += f", gradient norm {final['grad_norm']:.1e}"
    if final.get("test_error") is not None:
        line += f", test error {final['test_error']:.2%}"
    return line


def one_line(error: BaseException) -> str:
    """The cause, and where it lies if that is in a user's own file."""
    if isinstance(error, yaml.YAMLError | UnicodeDecodeError) and (file := _yaml_file(error)):
        if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
            return f"{file}, line {error.problem_mark.line + 1}: not valid YAML: {error.problem}"
        return f"{file}: the file is not UTF-8 text; save it as UTF-8"
    place = _users_frame(error)
    return _cause(error) + (f" ({place.filename}, line {place.lineno}, in {place.name})" if place else "")


def deserves_traceback(error: BaseException) -> bool:
    """Only a fault in this package: for bad input, or a user's code, one line says all."""
    return not isinstance(error, EXPECTED_ERRORS) and _users_frame(error) is None


def _users_frame(error: BaseException) -> traceback.FrameSummary | None:
    """The deepest frame of code that this package called, and that is no library's."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).is_file()]
    ours = Path(__file__).resolve().parents[2]
    libraries = [ours, *(Path(sysconfig.get_path(key)).resolve() for key in ("stdlib", "purelib", "platlib"))]
    return next(
        (
            frame
            for frame in reversed(frames)
            if not any(map(Path(frame.filename).resolve().is_relative_to, libraries))
            and "site-packages" not in frame.filename
        ),
        None,
    )


def _yaml_file(error: BaseException) -> str | None:
    """The loader's errors do not name the file, but its frames hold it."""
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        for value in frame.f_locals.values():
            if isinstance(value, io.IOBase) and str(name := getattr(value, "name", "")).endswith(".yaml"):
                return name
    return None


def _cause(error: BaseException) -> str:
    if isinstance(error, HydraException) and re.search(r"hydra/launcher/(joblib|submitit)", str(error)):
        return (
            'this launcher needs the cluster extra: in the checkout, run pip install ".[cluster]" or make dev'
        )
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
    if "submitit" in type(error).__module__:
        return "a job was lost: " + str(error).partition("\n")[0]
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
    # The collector would scan the imported modules again and again, and for half a second at the exit.
    gc.freeze()
    atexit.register(gc.freeze)
    try:
        with on_stop_signal(_interrupt):
            yield
    except KeyboardInterrupt as interrupt:
        sys.exit(128 + getattr(interrupt, "number", 2))
    except Exception as error:
        if WANTS_TRACEBACKS or (deserves_traceback(error) and "submitit" not in type(error).__module__):
            raise
        sys.exit(f"error: {one_line(error)}")
