"""L-BFGS (Liu and Nocedal, 1989)."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from cubic_newton.arrays import EPSILON, Vector, check_choice, check_integer, norm
from cubic_newton.engine.oracle import Iterate, Oracle, Traits
from cubic_newton.methods.descent import Descent
from cubic_newton.methods.line_search import best_search, wolfe_search
from cubic_newton.work import spend

Pair = tuple[Vector, Vector, float]
"""A step s, the change y of the gradient along it, and s·y."""


@Traits(restarts=True)
def lbfgs(oracle: Oracle, *, pairs: int = 10, search: bool = True, scale: bool = False) -> Iterator[Iterate]:
    """`pairs` is how many steps it remembers. Like SciPy's, its first trial step has length 1.

    `search=False` keeps to Wolfe's search on a linear model too. `scale=True` starts from the columns' sizes.
    """
    check_integer("algorithm.pairs", pairs, 1)
    for name, flag in (("search", search), ("scale", scale)):
        check_choice(f"algorithm.{name}", flag, (True, False))
    point, descent = oracle.start, Descent(oracle.start)
    scales = oracle.problem.column_scales() if scale else np.ones(1)
    if scales is None:
        raise ValueError("algorithm.scale needs a problem with columns, such as logistic")
    memory: deque[Pair] = deque(maxlen=pairs)
    while True:
        direction = _two_loops(memory, -point.gradient, scales)
        t, reached = (best_search if search else wolfe_search)(oracle, descent, point, direction)
        s, y = reached.x - point.x, reached.gradient - point.gradient
        if (curvature := float(s @ y)) > -EPSILON * float(s @ point.gradient):
            memory.append((s, y, curvature))
        point = reached
        yield Iterate(point, alpha=t)
        descent.arrive(point.value, point.gradient_norm)


def _two_loops(memory: Sequence[Pair], v: Vector, scales: Vector) -> Vector:
    """The inverse Hessian's approximation times v, which is overwritten."""
    if not memory:
        return v / scales / norm(v / scales) / scales
    spend(4 * len(memory) * len(v))
    weights = []
    for s, y, curvature in reversed(memory):
        weights.append((s @ v) / curvature)
        v -= weights[-1] * y
    _, y, curvature = memory[-1]
    size = norm(y / scales)
    v *= curvature / size / size / scales / scales
    for (s, y, curvature), weight in zip(memory, reversed(weights), strict=True):
        v += (weight - (y @ v) / curvature) * s
    return v
