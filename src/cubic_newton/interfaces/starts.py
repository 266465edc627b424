"""The forms of `x0`: a vector, one number for every variable, "random", a .npy file or a run's folder."""

import math
import os
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from cubic_newton._util.arrays import Vector, finite_vector
from cubic_newton._util.paths import user_path
from cubic_newton.problems.base import Problem

RANDOM = "random"
# The number of the random start's stream. The method draws from the seed itself, and the estimate of δ from
# stream 1.
START_STREAM = 2
FORMS = "x0 must be a .npy file or a run's folder, a number or random"


def starting_point(problem: Problem, x0: Any, seed: int) -> Vector:
    """Return the vector that `x0` stands for. None stands for the problem's own start, or else zeros."""
    x0 = parse_start(problem.own_start if x0 is None else x0)
    if x0 is None or isinstance(x0, float):
        return np.full(problem.dim, x0 or 0.0)
    if is_random(x0):
        return np.random.default_rng([seed, START_STREAM]).standard_normal(problem.dim)
    return load_starting_point(x0, problem.dim)


def parse_start(x0: Any) -> Any:
    """Return a number, or text that spells one, as a float, and all else as is."""
    if isinstance(x0, str):
        number = _as_number(x0)
        if number is None:
            return x0
    elif isinstance(x0, Real) and not isinstance(x0, bool):
        number = float(x0)
    else:
        return x0
    if not math.isfinite(number):
        raise ValueError(f"x0 must be finite, got {x0!r}")
    return number


def is_random(x0: Any) -> bool:
    return isinstance(x0, str) and x0 == RANDOM


def load_starting_point(x0: Any, dim: int | None = None) -> Vector:
    """Return a copy of a vector, or load the one in a .npy file, or the last iterate of a stored run."""
    if not isinstance(x0, str | os.PathLike):
        return finite_vector("x0", x0, dim).copy()
    path = user_path(x0)
    try:
        stored = _last_iterate(path) if path.is_dir() else np.load(path)
    except (OSError, ValueError, EOFError) as error:
        raise ValueError(f"{FORMS}, but {path} cannot be read: {error}") from None
    if not isinstance(stored, np.ndarray):
        raise ValueError(f"{FORMS}, but {path} is an archive of arrays")
    return finite_vector(f"x0, from {path},", np.atleast_1d(stored.squeeze()), dim)


def _as_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _last_iterate(run: Path) -> Vector:
    # This imports pandas, which is slow, so it waits until a stored run is needed.
    from cubic_newton.runs.reader import load_weights

    return load_weights(run)
