"""Cubic-regularised Newton methods with inexact Hessians.

The names in `__all__`, and `cubic_newton.sklearn`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cubic_newton.data import load_libsvm
    from cubic_newton.engine.driver import Result
    from cubic_newton.engine.oracle import Iterate, Oracle
    from cubic_newton.hessians.base import HessianApproximation
    from cubic_newton.interfaces.api import solve
    from cubic_newton.interfaces.prediction import predict
    from cubic_newton.interfaces.scipy_methods import aincr, incr, multi_aincr
    from cubic_newton.plots.api import plot_runs
    from cubic_newton.problems.adapters.finite_sum import FiniteSum
    from cubic_newton.problems.logistic import LogisticProblem
    from cubic_newton.problems.soft_maximum import SoftMaximum
    from cubic_newton.problems.softmax import SoftmaxProblem
    from cubic_newton.runs.reader import load_runs, load_weights
    from cubic_newton.subproblem import solve_cubic

__version__ = "0.6.0"
__all__ = [
    "FiniteSum",
    "HessianApproximation",
    "Iterate",
    "LogisticProblem",
    "Oracle",
    "Result",
    "SoftMaximum",
    "SoftmaxProblem",
    "aincr",
    "incr",
    "load_libsvm",
    "load_runs",
    "load_weights",
    "multi_aincr",
    "plot_runs",
    "predict",
    "solve",
    "solve_cubic",
]

# Each is imported on first use, so that solving never waits for pandas, nor `--version` for SciPy.
_HOMES = {
    "FiniteSum": "problems.adapters.finite_sum",
    "HessianApproximation": "hessians.base",
    "Iterate": "engine.oracle",
    "LogisticProblem": "problems.logistic",
    "Oracle": "engine.oracle",
    "Result": "engine.driver",
    "SoftmaxProblem": "problems.softmax",
    "SoftMaximum": "problems.soft_maximum",
    "aincr": "interfaces.scipy_methods",
    "incr": "interfaces.scipy_methods",
    "load_libsvm": "data",
    "load_runs": "runs.reader",
    "load_weights": "runs.reader",
    "multi_aincr": "interfaces.scipy_methods",
    "plot_runs": "plots.api",
    "predict": "interfaces.prediction",
    "solve": "interfaces.api",
    "solve_cubic": "subproblem",
}


def __getattr__(name: str) -> Any:
    if name == "sklearn":
        return import_module(f"{__name__}.sklearn")
    if name in _HOMES:
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
