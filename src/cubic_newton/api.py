"""`solve`: any of the methods on a problem, from Python."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cubic_newton.arrays import check_choice, check_integer, finite_vector
from cubic_newton.engine.driver import Result, drive
from cubic_newton.engine.oracle import Method, Oracle, Settings
from cubic_newton.hessians.uniform import HessianSettings
from cubic_newton.linalg.threads import use_threads
from cubic_newton.methods.baselines.arc import arc
from cubic_newton.methods.baselines.lbfgs import lbfgs
from cubic_newton.methods.baselines.nesterov import nesterov_ag
from cubic_newton.methods.baselines.newton_cg import newton_cg
from cubic_newton.methods.fast import fast
from cubic_newton.methods.paper.aincr import aincr
from cubic_newton.methods.paper.incr import cubic_gd, incr
from cubic_newton.methods.paper.multistage import multi_aincr
from cubic_newton.problems.base import Problem
from cubic_newton.problems.finite_sum import FiniteSum, as_problem

METHODS: dict[str, Callable[..., Any]] = {
    method.__name__: method
    for method in (fast, incr, aincr, multi_aincr, nesterov_ag, cubic_gd, lbfgs, newton_cg, arc)
}
LEAST_DEFAULT_SAMPLE = 500


def solve(
    problem: Problem | FiniteSum,
    method: str | Callable[..., Any] = "fast",
    tol: float = 1e-8,
    max_iter: int = 1000,
    seed: int = 0,
    *,
    x0: Any = None,
    rule: str = "adaptive",
    fraction: float | None = None,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Minimise `problem` from `x0` (default 0).

    `method` is a name, such as incr or lbfgs, or a generator of your own; `options` are its keyword
    arguments. `tol` bounds the relative gap (f − f*)/f* where the problem is strongly convex, and
    the gradient norm where it is not. `fraction` is the share of terms in a Hessian sample (default
    0.005, but at least 500 terms). `threads` defaults to what BLAS may use.
    """
    problem = as_problem(problem)
    if fraction is None:
        fraction = min(1.0, max(HessianSettings.fraction, LEAST_DEFAULT_SAMPLE / problem.n_terms))
    settings = Settings(rule, seed, tol, max_iter, hessian=HessianSettings(fraction=fraction))
    start = np.zeros(problem.dim) if x0 is None else finite_vector("x0", x0, problem.dim).copy()
    if threads is not None:
        check_integer("threads", threads, 1)
    with use_threads(threads):
        return drive(bind_method(method, options), Oracle(problem, start, settings))


def bind_method(method: str | Callable[..., Any], options: dict[str, Any]) -> Method:
    if isinstance(method, str) or not callable(method):
        check_choice("method", method, tuple(METHODS))
        method = METHODS[method]
    if options:
        check_options(method, options, positional=1)
    return partial(method, **options)


def check_options(function: Callable[..., Any], options: dict[str, Any], positional: int) -> None:
    signature = inspect.signature(function)
    try:
        signature.bind(*[None] * positional, **options)
    except TypeError as error:
        known = ", ".join(list(signature.parameters)[positional:]) or "none"
        raise ValueError(
            f"{getattr(function, '__name__', function)}: {error} (its options: {known})"
        ) from None
