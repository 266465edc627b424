"""The paper's sample-size lemma."""

import math


def lemma_sample_size(term_smoothness: float, dim: int, delta: float, failure_probability: float) -> int:
    """The sample that puts ‖Ĥ − ∇²f‖ under δ with probability 1 − Λ, for convex terms."""
    return math.ceil(4 * term_smoothness**2 * math.log(2 * dim / failure_probability) / delta**2)


def lemma_delta(term_smoothness: float, dim: int, size: int, failure_probability: float) -> float:
    """The δ that the lemma promises for a sample of `size`."""
    return 2 * term_smoothness * math.sqrt(math.log(2 * dim / failure_probability) / size)
