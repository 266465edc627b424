"""How the adaptive methods move their two parameters: the Hessian's error μ, and the cubic term's η.

The model uses H + μI. Both start from the curvature along the first gradient and move by ratios
alone, so rescaling x or f rescales them with it, and neither remembers its first value.

The figures in this package's comments are changes in the number of evaluations, over three data sets and the
tests' hard and classic problems.
"""

from cubic_newton.subproblem.model import CubicModel

# The factor by which a parameter shrinks after an accepted step. 0.5 and 0.95 both cost 11% more.
DECAY = 0.85
# After a step that needed under AMPLE of a parameter, it shrinks by AMPLE_DECAY, then by the square of that,
# and so on down to MIN_DECAY. Without this fast fall a run costs 2.3 times as much. A factor of two or three
# in AMPLE_DECAY changes the cost by 5%.
AMPLE, AMPLE_DECAY, MIN_DECAY = 0.1, 0.3, 1e-4
# A fast fall stops at this multiple of what the step needed. Without the stop, runs cost 14% more.
MARGIN = 2.0
# A parameter that has faded away is raised to this fraction of what the step needed. That saves 10%.
MIN_FRACTION_OF_NEED = 1e-3


class AdaptiveParameter:
    """μ or η, which follows what the steps turn out to need."""

    def __init__(self, value: float, decay: float = DECAY) -> None:
        self.value, self._decay, self._fast_decay = value, decay, 1.0

    def follow(self, used: float, needed: float) -> None:
        """Update the value after a step that was accepted with `used`, and would have been with `needed`."""
        if needed <= AMPLE * used:
            self._fast_decay = max(self._fast_decay * AMPLE_DECAY, MIN_DECAY)
            self.value = max(used * self._fast_decay, MARGIN * needed)
        else:
            self._fast_decay = 1.0
            self.value = max(self._decay * used, min(needed, used), MIN_FRACTION_OF_NEED * needed)


def first_curvature(model: CubicModel) -> float:
    """H's size along g. Where that is next to nothing, the value that gives a step of length 1."""
    curvature = model.curvature()
    return curvature if curvature > 1e-30 * model.slope else model.slope
