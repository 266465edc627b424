"""`rule=adaptive`: the method finds the Hessian's error μ, and the cubic term's η, as it goes.

The model uses H + μI. Both start from the curvature along the first gradient and move by ratios
alone, so rescaling x or f rescales them with it, and neither remembers its first value.
"""

from cubic_newton.subproblem.model import CubicModel

DECAY = 0.85
# A step that needed under a tenth of a parameter lets it fall fast, and faster if that goes on.
AMPLE, AMPLE_DECAY, LEAST_DECAY = 0.1, 0.3, 1e-4
MARGIN = 2.0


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
            # The last term wakes a parameter that had faded away.
            self.value = max(self._decay * used, min(needed, used), 1e-3 * needed)


def first_curvature(model: CubicModel) -> float:
    """H's size along g. Where that is next to nothing, the value that gives a step of length 1."""
    curvature = model.curvature()
    return curvature if curvature > 1e-30 * model.slope else model.slope
