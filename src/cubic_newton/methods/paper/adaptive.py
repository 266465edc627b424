"""`rule=adaptive`: the method finds the Hessian error μ as it goes.

The model uses H + μI and η = μ/R, where R is the distance travelled from x₀: the paper's
relaxed η, with R measured. A rejected step doubles μ and an accepted one lowers it. μ starts at
the curvature along the first gradient, so rescaling x or f rescales every parameter with it.
"""

import math

from cubic_newton.arrays import norm
from cubic_newton.engine.oracle import Stalled
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import CubicModel

GROWTH = 2.0
DECAY = 0.85
# A step that would have passed with a tenth of μ shows a near-exact Hessian.
AMPLE, AMPLE_DECAY = 0.1, 0.4
LEAST_SHARE_OF_FIRST = 1e-30
MOST_REJECTIONS = 200


class ErrorEstimate:
    def __init__(self, start: Point, model: CubicModel, cubic_weight: float = 1.0) -> None:
        self.x0, self.cubic_weight = start.x, cubic_weight
        self.mu = self.first_mu = model.curvature() or start.gradient_norm
        self.first_length = start.gradient_norm / self.mu
        self.rejections = 0

    def eta(self, point: Point) -> float:
        return self.cubic_weight * self.mu / max(self.first_length, norm(point.x - self.x0))

    def judge(self, needed_share: float) -> bool:
        """Accept a step whose test asked for at most the current μ, and update μ. NaN rejects."""
        if needed_share <= 1:
            self.rejections = 0
            decay = AMPLE_DECAY if abs(needed_share) <= AMPLE else DECAY
            self.mu = max(self.mu * decay, self.first_mu * LEAST_SHARE_OF_FIRST)
            return True
        self.rejections += 1
        self.mu *= GROWTH
        if self.rejections > MOST_REJECTIONS or not math.isfinite(self.mu):
            raise Stalled
        return False
