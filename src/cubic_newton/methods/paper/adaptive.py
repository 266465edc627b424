"""`rule=adaptive`: the method finds the Hessian's error μ, and the cubic term's η, as it goes.

The model uses H + μI. Both start from the curvature along the first gradient and move by ratios
alone, so rescaling x or f rescales them with it, and neither remembers its first value.
"""

from cubic_newton.subproblem.model import CubicModel

# Figures are changes in evaluations, over three data sets and the tests' hard and classic problems.
# With 0.5 or with 0.95, 11% more.
DECAY = 0.85
# A step that needed under a tenth of a parameter lets it fall fast, and faster if that goes on. Without
# this, 2.3 times as many; a factor of two or three in the decay changes them by 5%.
AMPLE, AMPLE_DECAY, LEAST_DECAY = 0.1, 0.3, 1e-4
# A fast fall stops this far above what was needed. Without that, 14% more.
MARGIN = 2.0
# A parameter that has faded away wakes to this share of what was needed. Without that, 10% more.
WAKING_SHARE = 1e-3


class Estimate:
    """A parameter that follows what the steps turn out to need."""

    def __init__(self, value: float, decay: float = DECAY) -> None:
        self.value, self._decay, self._fast_decay = value, decay, 1.0

    def follow(self, used: float, needed: float) -> None:
        """After a step that was accepted with `used`."""
        if needed <= AMPLE * used:
            self._fast_decay = max(self._fast_decay * AMPLE_DECAY, LEAST_DECAY)
            self.value = max(used * self._fast_decay, MARGIN * needed)
        else:
            self._fast_decay = 1.0
            self.value = max(self._decay * used, min(needed, used), WAKING_SHARE * needed)


def first_curvature(model: CubicModel) -> float:
    """H's size along g. Where that is next to nothing, the value that gives a step of length 1."""
    curvature = model.curvature()
    return curvature if curvature > 1e-30 * model.slope else model.slope
