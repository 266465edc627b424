"""The one loop around every method: it owns the clock and decides when to stop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numba.core import event

from cubic_newton.arrays import Vector, finite_vector
from cubic_newton.clock import Clock
from cubic_newton.engine.oracle import Diverged, Iterate, Method, Oracle, Stalled
from cubic_newton.engine.trace import Progress, as_columns
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import NonFiniteHessian
from cubic_newton.work import counting

# f has blown up once it has risen by this many times its first size. Momentum alone never comes near.
BLOW_UP = 1e8
MESSAGES = {
    "max_iter": "stopped at max_iter before reaching tol",
    "max_passes": "stopped at max_passes before reaching tol",
    "max_seconds": "stopped at max_seconds before reaching tol",
    "ended": "the method's generator ended before tol was reached",
    "stalled": "stopped at the noise floor: rounding or noise hides any further progress short of tol",
    "diverged": "the objective blew up, or it or a derivative is not finite",
    "interrupted": "stopped on request before reaching tol",
}

ENDINGS = {StopIteration: "ended", Stalled: "stalled", Diverged: "diverged", NonFiniteHessian: "diverged"}


@dataclass(frozen=True)
class Result:
    """What `solve` returns.

    Attributes
    ----------
    x, fun, jac
        The last iterate, and the objective and its gradient there.
    nit : int
        The number of accepted steps.
    status : str
        "converged", "max_iter", "max_passes", "max_seconds", "stalled", "diverged" or "interrupted".
    message : str
        The same in words.
    success : bool
        Whether it converged.
    trace : dict of str to ndarray
        A column for each of the trace's measures, from iteration 0.
    """

    x: Vector
    fun: float
    jac: Vector
    nit: int
    status: str
    message: str
    rows: list[dict[str, Any]] = field(default_factory=list, repr=False, compare=False)

    @cached_property
    def trace(self) -> dict[str, np.ndarray]:
        """An array for each column, from iteration 0."""
        return as_columns(self.rows)

    @property
    def success(self) -> bool:
        return self.status == "converged"


def drive(method: Method, oracle: Oracle, observe: Callable[[Progress], None] | None = None) -> Result:
    """Run `method` until it stops. `observe` sees x₀, x₁, … off the clock and may raise StopIteration.

    An iterate that is not finite is neither observed nor returned.
    """
    function = getattr(method, "func", method)
    if oracle.box is not None and not getattr(function, "takes_bounds", False):
        raise ValueError(f"{getattr(function, '__name__', 'this method')} does not support bounds; use incr")
    clock = Clock()
    # Overflow is caught below, as a status.
    with event.install_listener("numba:compiler_lock", clock), np.errstate(over="ignore", invalid="ignore"):
        iterates = _begin(method, oracle, clock)
        iteration, point, iterate = 0, oracle.start, Iterate(oracle.start)
        while True:
            status = _reason_to_stop(oracle, point, iteration, clock.seconds)
            try:
                if observe is not None:
                    work, slope = replace(oracle.work), oracle.gradient_norm(point)
                    observe(Progress(iteration, clock.seconds, point, iterate, work, slope))
            except StopIteration:
                status = status or "interrupted"
            if status:
                break
            try:
                iterate, point = _next_iterate(iterates, oracle, clock)
            except (StopIteration, Stalled, Diverged, NonFiniteHessian) as end:
                status = ENDINGS[type(end)]
                break
            iteration += 1
        message = _message(oracle, status)
    return Result(
        point.x, point.value, point.gradient, iteration, status.replace("ended", "stalled"), message
    )


def _begin(method: Method, oracle: Oracle, clock: Clock) -> Iterator[Any]:
    with clock, counting(oracle.work):
        if not oracle.start.is_finite:
            raise ValueError("the objective or its gradient is not finite at x0")
        iterates = method(oracle)
    if not isinstance(iterates, Iterator):
        raise ValueError(f"a method must yield its iterates, but returned {type(iterates).__name__}")
    return iterates


def _next_iterate(iterates: Iterator[Any], oracle: Oracle, clock: Clock) -> tuple[Iterate, Point]:
    with clock, counting(oracle.work):
        iterate = _as_iterate(next(iterates))
        if isinstance(iterate.point, Point):
            return iterate, _checked(iterate.point)
    return iterate, _checked(_uncounted(oracle, iterate.point))


def _as_iterate(yielded: Any) -> Iterate:
    iterate = yielded if isinstance(yielded, Iterate) else Iterate(yielded)
    if not isinstance(iterate.point, Point | np.ndarray | list):
        raise ValueError(
            f"a method must yield an Iterate, a point or a vector, not {type(iterate.point).__name__}"
        )
    return iterate


def _uncounted(oracle: Oracle, x: Vector) -> Point:
    if not np.isfinite(x).all():
        raise Diverged
    return oracle.problem.at(finite_vector("an iterate", x, oracle.problem.dim).copy())


def _checked(point: Point) -> Point:
    if not point.is_finite:
        raise Diverged
    return point


def _reason_to_stop(oracle: Oracle, point: Point, iteration: int, seconds: float) -> str | None:
    settings, first = oracle.settings, oracle.start.value
    if oracle.meets_tol(point):
        return "converged"
    if point.value - first > BLOW_UP * max(1.0, abs(first)):
        return "diverged"
    if oracle.gradient_norm(point) == 0:  # But differences may have rounded to that.
        return "stalled"
    if iteration >= settings.max_iter:
        return "max_iter"
    if settings.max_passes is not None and oracle.work.passes >= settings.max_passes:
        return "max_passes"
    if settings.max_seconds is not None and seconds >= settings.max_seconds:
        return "max_seconds"
    return None


def _message(oracle: Oracle, status: str) -> str:
    if status != "converged":
        return MESSAGES[status]
    gradient = "gradient" if oracle.box is None else "projected gradient"
    measure = "the relative gap is certified" if oracle.is_certified else f"the {gradient} norm is"
    return f"{measure} at or below {oracle.settings.tol:g}"
