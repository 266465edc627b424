"""Counters of a run's work. The code that reads data or does arithmetic adds to them; methods never do.

The driver counts only while a method's clock runs, so metrics and logging are not counted.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Work:
    """The evaluations, passes over the data, multiplications and rounds that a run has used so far."""

    gradient_cost: float = 1.0
    """The multiplications in one objective and gradient."""
    values: int = 0
    gradients: int = 0
    hessian_products: int = 0
    passes: float = 0.0
    """One pass is the data that one objective and gradient read."""
    multiplications: float = 0.0
    rounds: int = 0
    """Communication rounds. In each, the client sends all workers a request and awaits their replies."""
    check_limits: Callable[[], None] | None = None
    """Called at each new point and each read of the data, so that limits also hold within a step."""

    def as_columns(self) -> dict[str, float]:
        """Return the counts as columns of the trace. `work` is in units of one objective and gradient."""
        return {
            "values": self.values,
            "gradients": self.gradients,
            "hessian_products": self.hessian_products,
            "passes": self.passes,
            "work": self.multiplications / self.gradient_cost,
        } | ({"rounds": self.rounds} if self.rounds else {})


_UNCOUNTED = Work()
_current: ContextVar[Work] = ContextVar("work")


def tally() -> Work:
    """Return the counters of the run in progress. Outside a run, return a dummy that nobody reads."""
    return _current.get(_UNCOUNTED)


def spend(multiplications: float, passes: float = 0.0) -> None:
    """Add to the counters of the run in progress."""
    work = tally()
    work.multiplications += multiplications
    work.passes += passes
    if passes and work.check_limits:
        work.check_limits()


@contextmanager
def counting(work: Work) -> Iterator[Work]:
    """Count into `work` within the block."""
    token = _current.set(work)
    try:
        yield work
    finally:
        _current.reset(token)
