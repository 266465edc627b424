"""INCR's adaptive rule: a test on f(x + h), and separate estimates of μ and η.

What the quadratic model missed along an accepted step is split into a quadratic part, which is the
Hessian's error and sets μ, and a cubic part, which sets η. The value and the slope at x + h give both.
"""

import math

from cubic_newton.engine.oracle import Oracle
from cubic_newton.hessians.base import Part
from cubic_newton.methods.damping import Damping
from cubic_newton.methods.descent import Descent
from cubic_newton.methods.paper.adaptive import Estimate, first_curvature
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import CubicModel, Step

FIRST_SHARE = 0.1
ETA_DECAY = 0.5
# The share of the model's decrease that f must achieve, unless H is rough: then it must achieve all.
ENOUGH = 0.1
# Of the model's whole curvature along the step. Below it a parameter has no effect.
NEGLIGIBLE = 1e-12


class AdaptiveRule:
    def __init__(self, oracle: Oracle, hessian: Part, cubic_weight: float = 1.0) -> None:
        self.oracle, self.descent, self.cubic_weight = oracle, Descent(oracle.start), cubic_weight
        self.is_rough = hessian.quality == "rough"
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
        return min(max(eta, 1e-300), 1e305), min(mu, 1e305)

    def accepts(self, point: Point, step: Step, trial: Point) -> bool:
        search, r = self.search, step.length
        assert search is not None
        eta, mu = self._in_use(search)
        if (trial.x == point.x).all() or step.model_change == 0 or r == 0:
            search.vanished()
            return False
        # These four are curvatures along h: the model's whole, its regulariser's, and what it lacked.
        whole, allowance = -float(point.gradient @ step.h) / r / r, mu + eta * r / 3
        change = self.descent.change(point, trial, step.h)
        lacking = allowance + 2 * (change - step.model_change) / r / r
        if not (change <= (1 if self.is_rough else ENOUGH) * step.model_change and trial.is_finite):
            wanted = min(lacking, 10 * whole) if lacking > allowance else whole
            search.failed(search.value * wanted / allowance if math.isfinite(wanted) else 0.0)
            return False
        if not search.settles():
            return False
        self.search = None
        modelled = 2 * (step.model_change / r / r + whole) - allowance
        lacking_in_slope = float((trial.gradient - point.gradient) @ step.h) / r / r - modelled
        cubic = 2 * (lacking_in_slope - lacking)
        quadratic = lacking - cubic
        if (cubic < 0) != (quadratic < 0):  # Large parts that cancel come from higher orders.
            quadratic, cubic = (lacking, 0.0) if abs(quadratic) > abs(cubic) else (0.0, lacking)
        # That one rough draw was far too stiff says little of the next, so μ then falls at its slow pace.
        self.mu.follow(mu, max(quadratic, min(-quadratic, mu / 2)) if self.is_rough else quadratic)
        self.eta.follow(eta / self.cubic_weight, 3 * cubic / r)
        self.mu.value = max(self.mu.value, NEGLIGIBLE * abs(whole))
        self.eta.value = max(self.eta.value, NEGLIGIBLE * abs(whole) / r)
        return True
