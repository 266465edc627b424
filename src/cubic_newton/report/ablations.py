"""The adaptive methods with their cubic term all but removed, to show what it contributes."""

from collections.abc import Iterator

from cubic_newton.engine.oracle import Iterate, Oracle
from cubic_newton.methods.adaptive.aincr import AdaptiveAincr, AincrControl
from cubic_newton.methods.adaptive.incr import AdaptiveIncr, IncrControl, iterates_of

CUBIC_WEIGHT = 1e-9


def incr_without_cubic_term(oracle: Oracle, **_: object) -> Iterator[Iterate]:
    hessian = oracle.hessian()
    return iterates_of(
        AdaptiveIncr(oracle, hessian, IncrControl(oracle, hessian, CUBIC_WEIGHT)), oracle.start
    )


def aincr_without_cubic_term(oracle: Oracle, **_: object) -> Iterator[Iterate]:
    control = AincrControl(oracle.start, oracle.problem.strong_convexity, CUBIC_WEIGHT)
    return iterates_of(AdaptiveAincr(oracle, oracle.hessian(), control), oracle.start)
