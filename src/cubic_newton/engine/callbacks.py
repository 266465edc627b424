"""A user's callback, in either of SciPy's forms, as an observer of the driver."""

import inspect
from collections.abc import Callable
from typing import Any

from cubic_newton.engine.trace import Progress


def as_observer(callback: Callable[..., Any] | None) -> Callable[[Progress], None] | None:
    """`callback(x)` or `callback(intermediate_result)`, after each iteration."""
    if callback is None:
        return None
    if not callable(callback):
        raise ValueError(f"callback must be a function, not {type(callback).__name__}")
    from scipy.optimize import OptimizeResult

    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        wants_result = False

    def observe(progress: Progress) -> None:
        if progress.iteration == 0:
            return
        point = progress.point
        if not wants_result:
            callback(point.x.copy())
            return
        state = OptimizeResult(
            x=point.x.copy(), fun=point.value, jac=point.given_gradient.copy(), nit=progress.iteration
        )
        callback(intermediate_result=state)

    return observe
