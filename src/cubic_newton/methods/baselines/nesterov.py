"""Nesterov's accelerated gradient method, the first-order baseline. It ignores `rule`."""

import math
from collections.abc import Iterator
from itertools import count

from cubic_newton.arrays import check_choice
from cubic_newton.engine.oracle import Iterate, Oracle


def nesterov_ag(oracle: Oracle, *, variant: str = "convex") -> Iterator[Iterate]:
    """`convex` is the policy of Ghadimi and Lan that the paper runs; `strongly_convex` also uses λ."""
    check_choice("algorithm.variant", variant, ("convex", "strongly_convex"))
    yield from _ghadimi_lan(oracle) if variant == "convex" else _constant_momentum(oracle)


def _ghadimi_lan(oracle: Oracle) -> Iterator[Iterate]:
    beta = 1 / (2 * oracle.smoothness)
    x = x_ag = oracle.start.x
    for k in count(1):
        alpha = 2 / (k + 1)
        middle = oracle.start if k == 1 else oracle.at((1 - alpha) * x_ag + alpha * x)
        x = x - (k * beta / 2) * middle.gradient
        x_ag = middle.x - beta * middle.gradient
        yield Iterate(x_ag, alpha=alpha)


def _constant_momentum(oracle: Oracle) -> Iterator[Iterate]:
    if oracle.problem.strong_convexity == 0:
        raise ValueError("algorithm.variant=strongly_convex needs a strongly convex problem")
    alpha = math.sqrt(oracle.problem.strong_convexity / oracle.smoothness)
    x, y = oracle.start.x, oracle.start
    while True:
        previous, x = x, y.x - y.gradient / oracle.smoothness
        yield Iterate(x, alpha=alpha)
        y = oracle.at(x + (1 - alpha) / (1 + alpha) * (x - previous))
