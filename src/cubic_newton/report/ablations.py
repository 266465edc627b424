"""The adaptive methods with their cubic term all but removed, to show what it contributes."""

from collections.abc import Iterator

from cubic_newton.engine.oracle import Iterate, Oracle
from cubic_newton.methods.paper import aincr, incr
from cubic_newton.methods.paper.adaptive_incr import AdaptiveRule
from cubic_newton.methods.paper.stepper import iterates_of

CUBIC_WEIGHT = 1e-9


def incr_without_cubic_term(oracle: Oracle, **_: object) -> Iterator[Iterate]:
    hessian = oracle.hessian()
    return incr.iterate(oracle, hessian, AdaptiveRule(oracle, hessian, CUBIC_WEIGHT))


def aincr_without_cubic_term(oracle: Oracle, **_: object) -> Iterator[Iterate]:
    rule = aincr.AdaptiveRule(oracle.start, oracle.problem.strong_convexity, CUBIC_WEIGHT)
    return iterates_of(aincr.AcceleratedSteps(oracle, oracle.hessian(), rule), oracle.start)
