"""INCR's adaptive rule: a test on f(x + h), and separate estimates of μ and η.

What the quadratic model missed along an accepted step is split into a quadratic part, which is the
Hessian's error and sets μ, and a cubic part, which sets η. The value and the slope at x + h give both.
"""

import math
from typing import NamedTuple

from cubic_newton.arrays import TINY, VAST
from cubic_newton.engine.oracle import Oracle
from cubic_newton.hessians.base import Part
from cubic_newton.methods.damping import Damping
from cubic_newton.methods.descent import Descent
from cubic_newton.methods.paper.adaptive import Estimate, first_curvature
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import CubicModel, Step

# Figures are as in adaptive.py. μ starts at this share of the curvature; 0.01 and 1 do as well.
FIRST_SHARE = 0.1
# η matters far from the optimum only, so it may fall faster than μ. At μ's pace, up to 30% more.
ETA_DECAY = 0.5
# The share of the model's decrease that f must achieve, as in trust regions; with all of it, 17% more.
# But where H keeps its error, all is asked, as in the paper's proof: a9a takes 20% more passes without.
ENOUGH = 0.1
# Of the model's whole curvature along the step. Below it a parameter has no effect.
NEGLIGIBLE = 1e-12
# In one rejection, beside the model's whole curvature. Past a wall f says nothing: without it, 34% more.
MOST_GROWTH = 10.0
# A search that halves the step shows a model that is wrong by a factor of two. 0.8 does as well.
SHORT_STEP = 0.5


class Curvatures(NamedTuple):
    """Along a step h, each as a second derivative."""

    whole: float
    """All of the model's: −g·h/‖h‖²."""
    allowance: float
    """What μ and η added to H."""
    lacking: float
    """What they should have added, for the model to meet f(x + h)."""


class AdaptiveRule:
    def __init__(self, oracle: Oracle, hessian: Part, cubic_weight: float = 1.0) -> None:
        self.oracle, self.descent, self.cubic_weight = oracle, Descent(oracle.start), cubic_weight
        self.enough = 1.0 if hessian.is_accurate is False else ENOUGH
        self.mu, self.eta = Estimate(0.0), Estimate(0.0, ETA_DECAY)
        self.search: Damping | None = None

    def parameters(self, t: int, point: Point, model: CubicModel) -> tuple[float, float]:
        if self.search is None:
            self.descent.arrive(point.value, self.oracle.gradient_norm(point))
            self.search = Damping(1.0)
        if self.mu.value == 0:
            curvature = first_curvature(model)
            self.mu.value = FIRST_SHARE * curvature
            self.eta.value = self.mu.value * (curvature / model.slope)
        return self._in_use(self.search)

    def _in_use(self, search: Damping) -> tuple[float, float]:
        eta, mu = self.cubic_weight * self.eta.value * search.value, self.mu.value * search.value
        return min(max(eta, TINY), VAST), min(mu, VAST)

    def accepts(self, point: Point, step: Step, trial: Point) -> bool:
        search, r = self.search, step.length
        assert search is not None
        eta, mu = self._in_use(search)
        if (trial.x == point.x).all() or step.model_change == 0 or r == 0:
            search.vanished()
            return False
        change = self.descent.change(point, trial, step.h)
        seen = _curvatures(point, step, change, eta, mu)
        if not (change <= self.enough * step.model_change and trial.is_finite):
            wanted = (
                min(seen.lacking, MOST_GROWTH * seen.whole) if seen.lacking > seen.allowance else seen.whole
            )
            search.failed(search.value * wanted / seen.allowance if math.isfinite(wanted) else 0.0)
            return False
        if not search.settles():
            return False
        self.search = None
        quadratic, cubic = _split(seen, step, float((trial.gradient - point.gradient) @ step.h))
        self.mu.follow(mu, quadratic)
        self.eta.follow(eta / self.cubic_weight, 3 * cubic / r)
        self._keep_alive(seen.whole, r)
        return True

    def follow_search(self, point: Point, step: Step, t: float) -> None:
        """In place of `accepts`, where a search has found the minimum along the step, at t times it."""
        r, self.search = step.length, None
        whole = -float(point.gradient @ step.h) / r / r
        self.mu.follow(self.mu.value, needed=0.0)
        if t < SHORT_STEP:  # The cubic term that would have made the step that short.
            self.eta.value += 2 * min(1 / t - 1, MOST_GROWTH) * whole / (t * r)
        else:
            self.eta.follow(self.eta.value, needed=0.0)
        self._keep_alive(whole, r)

    def _keep_alive(self, whole: float, r: float) -> None:
        self.mu.value = max(self.mu.value, NEGLIGIBLE * abs(whole))
        self.eta.value = max(self.eta.value, NEGLIGIBLE * abs(whole) / r)


def _curvatures(point: Point, step: Step, change: float, eta: float, mu: float) -> Curvatures:
    r, allowance = step.length, mu + eta * step.length / 3
    lacking = allowance + 2 * (change - step.model_change) / r / r
    return Curvatures(-float(point.gradient @ step.h) / r / r, allowance, lacking)


def _split(seen: Curvatures, step: Step, slope_change: float) -> tuple[float, float]:
    """The lacking curvature as q + c, from a quadratic and a cubic term. The slope lacks q + 3c/2."""
    r = step.length
    of_hessian = 2 * (step.model_change / r / r + seen.whole) - seen.allowance
    lacking_in_slope = slope_change / r / r - of_hessian
    cubic = 2 * (lacking_in_slope - seen.lacking)
    quadratic = seen.lacking - cubic
    if (cubic < 0) != (quadratic < 0):  # Large parts that cancel come from higher orders.
        return (seen.lacking, 0.0) if abs(quadratic) > abs(cubic) else (0.0, seen.lacking)
    return quadratic, cubic
