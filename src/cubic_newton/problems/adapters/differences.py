"""Gradients by differences, with steps that grow until rounding no longer hides them."""

from collections.abc import Callable

import numpy as np

from cubic_newton.arrays import EPSILON, Vector

SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# A difference counts once it is this many times the spacing of f's values.
RESOLVED = 100.0
# Five such growths take the first step, 6e-6 of a variable's size, to most of that size.
GROWTH, MOST_GROWTHS = 10.0, 5


def difference_gradient(
    f: Callable[[Vector], float], x: Vector, value: float, lower: Vector, upper: Vector
) -> tuple[Vector, Vector]:
    """The gradient, and the error that rounding may leave in each entry. f is called within the bounds."""
    pairs = [_partial(f, x, value, axis, lower[axis], upper[axis]) for axis in range(len(x))]
    gradient, errors = np.array(pairs).T
    return gradient.copy(), errors


def _partial(
    f: Callable[[Vector], float], x: Vector, value: float, axis: int, lower: float, upper: float
) -> tuple[float, float]:
    def at(offset: float) -> float:
        moved = x.copy()
        moved[axis] = min(max(x[axis] + offset, lower), upper)
        return f(moved)

    above, below = upper - x[axis], x[axis] - lower
    if (room := max(min(above, below), max(above, below) / 2)) == 0:
        return 0.0, 0.0
    step, spacing, was_blank = EPSILON ** (1 / 3) * max(1.0, abs(x[axis])), 0.0, False
    found = (np.nan, np.nan)
    for growths in range(MOST_GROWTHS + 1):
        step = min(step, room)
        if step <= min(above, below):
            first, second = at(step) - value, at(-step) - value
            slope, bend = (first - second) / (2 * step), first + second
        else:
            side = step if above >= below else -step
            first, second = at(side) - value, at(2 * side) - value
            slope, bend = (4 * first - second) / (2 * side), second - 2 * first
        if not np.isfinite(slope):
            break
        if was_blank and (first or second):  # The values come in steps, and this is at least one.
            spacing = min(abs(change) for change in (first, second) if change)
        is_single = all(float(np.float32(value + change)) == value + change for change in (0, first, second))
        spacing = max(spacing, (SINGLE_EPSILON if is_single else EPSILON) * abs(value))
        found, was_blank = (slope, spacing / step), first == second == 0
        is_resolved = max(abs(slope) * step, abs(bend)) >= RESOLVED * spacing
        # Two equal values may both be rounded, so a slope of exactly 0 must hold for longer steps too.
        if step == room or (is_resolved and (slope != 0 or value == 0 or growths >= 2)):
            break
        step *= GROWTH
    return found
