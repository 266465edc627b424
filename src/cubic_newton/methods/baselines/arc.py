"""Adaptive cubic regularisation (Cartis, Gould and Toint, 2011): a ratio test sets η, and H gets no μ.

On a sample it is Kohler and Lucchi's (2017) method, with exact gradients and a fixed sample size.
"""

from collections.abc import Iterator

from cubic_newton.engine.oracle import SECOND_ORDER, Iterate, Oracle
from cubic_newton.methods.baselines.newton_cg import forcing_term
from cubic_newton.methods.damping import Damping
from cubic_newton.methods.descent import Descent
from cubic_newton.subproblem.model import Step

# Shares of the model's decrease that f must achieve, as Cartis, Gould and Toint set them.
SUCCESSFUL, VERY_SUCCESSFUL = 0.1, 0.9
# The fall was tuned on the sets that docs/methods.md names. The limit is Gould, Porcelli and Toint's.
DECAY, MOST_GROWTH = 0.2, 100.0


@SECOND_ORDER
def arc(oracle: Oracle) -> Iterator[Iterate]:
    point, hessian, descent = oracle.start, oracle.hessian(), Descent(oracle.start)
    eta = None
    while True:
        model = oracle.model(point, hessian, forcing_term(point.gradient_norm, oracle.start.gradient_norm))
        if eta is None:  # The cubic term starts level with the quadratic one, in any units.
            curvature = model.curvature()
            eta = curvature * (curvature / model.slope)
        search = Damping(eta)
        while True:
            step = model.minimise(search.value, hessian.shift)
            trial = oracle.at(point.x + step.h)
            if (trial.x == point.x).all() or step.model_change == 0:
                search.vanished()
                continue
            ratio = descent.change(point, trial, step.h) / step.model_change
            if not (ratio >= SUCCESSFUL and trial.is_finite):
                search.failed(_suggestion(search.value, step, ratio))
            elif search.settles():
                break
        eta = search.value
        if ratio >= VERY_SUCCESSFUL:
            eta *= min(DECAY, trial.gradient_norm / point.gradient_norm)
        point = trial
        yield Iterate(point, search.value, hessian.shift, lanczos_steps=model.lanczos_steps)
        descent.arrive(point.value, point.gradient_norm)


def _suggestion(eta: float, step: Step, ratio: float) -> float:
    """The η at which the model would have met f at this step, as Gould, Porcelli and Toint (2012) advise."""
    if not ratio < SUCCESSFUL:
        return 0.0
    return min(
        eta + 6 * (ratio - 1) * step.model_change / step.length / step.length / step.length, MOST_GROWTH * eta
    )
