"""The paper's methods under the names that users call them by.

Under `rule=adaptive`, each runs our form from adaptive/. Otherwise it runs the printed algorithm from
paper/algorithms.py, with the parameters from paper/parameters.py.
"""

from collections.abc import Iterator

from cubic_newton._util.arrays import check_choice
from cubic_newton.engine.oracle import SECOND_ORDER, Iterate, Oracle, Traits
from cubic_newton.hessians.base import LipschitzHessian
from cubic_newton.methods.adaptive.aincr import make_aincr, make_restarted_aincr
from cubic_newton.methods.adaptive.incr import iterates_of, make_incr
from cubic_newton.methods.paper import algorithms, parameters

# The algorithms' own inputs. The adaptive forms find these for themselves.
INPUTS = ("eta", "alpha", "beta", "mu_bar", "stage_length")


def _is_adaptive(oracle: Oracle) -> bool:
    """Return whether the adaptive form is to run, and refuse any given input that it would ignore."""
    if oracle.settings.rule != "adaptive":
        return False
    if given := [name for name in INPUTS if getattr(oracle.settings.constants, name) is not None]:
        raise ValueError(f"constants.{given[0]} has no effect under rule=adaptive; add rule=theory or tuned")
    return True


@Traits(takes_bounds=True, restarts=True, uses_hessian=True)
def incr(oracle: Oracle, *, eta: str = "gamma", search: bool | None = None) -> Iterator[Iterate]:
    """INCR, the paper's Algorithm 1.

    Under `rule=theory`, `eta` is `gamma` (η = γ) or `relaxed` (η = γ + 2μ_u/(αR)). Under the adaptive rule,
    `search` turns the line search on or off.
    """
    check_choice("algorithm.eta", eta, ("gamma", "relaxed"))
    check_choice("algorithm.search", search, (None, True, False))
    hessian = oracle.hessian()
    if _is_adaptive(oracle):
        if eta == "relaxed":
            raise ValueError("algorithm.eta=relaxed has no effect under rule=adaptive; add rule=theory")
        yield from iterates_of(make_incr(oracle, hessian, search), oracle.start)
    elif eta == "relaxed":
        yield from algorithms.incr(
            oracle, hessian, oracle.start, parameters.relaxed_incr_eta(oracle, hessian)
        )
    else:
        yield from algorithms.incr(oracle, hessian, oracle.start, parameters.incr_eta(oracle))


def cubic_gd(oracle: Oracle) -> Iterator[Iterate]:
    """Cubic-GD, which is INCR with H = L·I."""
    hessian = LipschitzHessian(oracle.smoothness)
    if _is_adaptive(oracle):
        yield from iterates_of(make_incr(oracle, hessian), oracle.start)
    else:
        yield from algorithms.incr(oracle, hessian, oracle.start, parameters.incr_eta(oracle))


@SECOND_ORDER
def aincr(oracle: Oracle, *, variant: str = "strongly_convex", plain_steps: bool = True) -> Iterator[Iterate]:
    """AINCR, the paper's Algorithm 2.

    `variant` picks the parameters for λ > 0 or for λ = 0; a problem with λ = 0 always gets the latter. The
    adaptive rule takes mostly INCR's steps while the Hessian is accurate, unless `plain_steps` is False.
    """
    check_choice("algorithm.variant", variant, ("strongly_convex", "convex"))
    lam = oracle.problem.strong_convexity if variant == "strongly_convex" else 0.0
    if _is_adaptive(oracle):
        yield from iterates_of(make_aincr(oracle, lam, hybrid=plain_steps), oracle.start)
        return
    hessian = oracle.hessian(parameters.AINCR_SHIFT)
    if lam > 0:
        chosen = parameters.strongly_convex_parameters(oracle, hessian, lam)
    else:
        chosen = parameters.convex_parameters(oracle, hessian)
    yield from algorithms.aincr(oracle, hessian, oracle.start, chosen)


@SECOND_ORDER
def multi_aincr(oracle: Oracle, *, plain_steps: bool = True) -> Iterator[Iterate]:
    """Multi-stage AINCR, the paper's Algorithm 3. `plain_steps` is as for `aincr`."""
    if _is_adaptive(oracle):
        yield from iterates_of(make_restarted_aincr(oracle, hybrid=plain_steps), oracle.start)
        return
    hessian = oracle.hessian(parameters.AINCR_SHIFT)
    chosen, lengths = parameters.convex_parameters(oracle, hessian), parameters.stage_lengths(oracle, hessian)
    yield from algorithms.multi_stage_aincr(oracle, hessian, oracle.start, chosen, lengths)
