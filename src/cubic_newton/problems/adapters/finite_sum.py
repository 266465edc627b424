"""A user's own objective f(x) = (1/m) Σ f_i(x), and its adapter to the methods."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, Protocol

import numpy as np
import scipy.sparse

from cubic_newton._util.arrays import Indices, Vector, check_integer, check_number, finite_vector, real_array
from cubic_newton._util.caching import cached_property
from cubic_newton._util.clock import WarmUp
from cubic_newton._util.memory import check_width
from cubic_newton._util.work import Work, counting, spend, tally
from cubic_newton.problems.base import Point, Problem
from cubic_newton.subproblem import as_hessian
from cubic_newton.subproblem.model import Hessian, HessianMatrix, Operator, as_array, as_matvec

# The rounding units by which a value in float32 is taken to be off. A pairwise sum loses a few.
ROUNDING_UNITS = 4


class FiniteSum(Protocol):
    """Your own objective: any object with these four members is the mean of some smooth functions.

    Attributes
    ----------
    n_terms, dim : int
        The numbers of terms and of variables.

    strong_convexity : float, optional
        λ, for the certified gap and the strongly convex variants.
    smoothness : float, optional
        L, for `nesterov_ag`, `cubic_gd` and `hessian.kind=lipschitz`.
    hessian_lipschitz : float, optional
        γ, for `rule=theory`.
    term_smoothness : float, optional
        The largest L of one term, for the sample-size lemma.
    term_curvatures : callable, optional
        The size of each term's Hessian at x, for `hessian.kind=curvature`. `hessian` must then take the
        terms' weights as a third argument.
    gradient : callable, optional
        `gradient(x, terms)` is the mean gradient of those terms, which may repeat. It is for `sgd`, `svrg`
        and `Oracle.gradient`.
    own_start, own_bounds : optional
        x₀ and `(lower, upper)`, where the config gives none.
    is_convex : bool, optional
        True spares the look for saddles. False leaves out the solve for f*, which could find any local
        minimum.
    known_minimiser : ndarray, optional
        x*, in place of that solve. No method sees it.
    gradient_cost : float, optional
        The multiplications in one objective and gradient, which are the unit of `work`.
    misclassification : callable, optional
        The share of the rows that x gets wrong, for the trace's error columns.

    Examples
    --------
    >>> import numpy as np
    >>> from cubic_newton import solve
    >>> class Centre:
    ...     n_terms, dim, places = 3, 1, np.array([[1.0], [2.0], [6.0]])
    ...
    ...     def value_and_gradient(self, x):
    ...         return np.mean((x - self.places) ** 2) / 2, np.mean(x - self.places, axis=0)
    ...
    ...     def hessian(self, x, terms):
    ...         return np.eye(1)
    >>> solve(Centre(), "incr").x.round(6).tolist()
    [3.0]
    """

    @property
    def n_terms(self) -> int: ...

    @property
    def dim(self) -> int: ...

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        """Return the value and the gradient of the mean of all the terms."""

    def hessian(self, x: Vector, terms: Indices) -> Any:
        """Return the mean Hessian of `terms`: an array, sparse matrix, LinearOperator or function of v."""


class FiniteSumProblem(Problem):
    """A `FiniteSum` as a `Problem`. It checks what the user's code returns, and counts its work."""

    def __init__(self, objective: FiniteSum) -> None:
        required = ("n_terms", "dim", "value_and_gradient", "hessian")
        if missing := [name for name in required if not hasattr(objective, name)]:
            raise ValueError(
                f"the problem must be a LogisticProblem or a FiniteSum, "
                f"but {type(objective).__name__} lacks {', '.join(missing)}"
            )
        self.objective = objective
        self.warm_ups: defaultdict[str, WarmUp] = defaultdict(WarmUp)
        self.n_terms, self.dim = objective.n_terms, objective.dim
        self.strong_convexity = getattr(objective, "strong_convexity", 0.0)
        check_integer("n_terms", self.n_terms, 1)
        check_integer("dim", self.dim, 1)
        check_width(self.dim)
        check_number("strong_convexity", self.strong_convexity, zero_allowed=True)
        self.is_convex = True if self.strong_convexity > 0 else getattr(objective, "is_convex", None)
        self.known_minimiser = getattr(objective, "known_minimiser", None)
        self.own_start = getattr(objective, "own_start", None)
        self.own_bounds = getattr(objective, "own_bounds", None)

    def at(self, x: Vector) -> Point:
        return FiniteSumPoint(self, x)

    @cached_property
    def gradient_cost(self) -> float:
        cost = getattr(self.objective, "gradient_cost", super().gradient_cost)
        check_number("gradient_cost", cost)
        return cost

    @contextmanager
    def call(self, name: str, passes: float) -> Iterator[None]:
        """Wrap one call of the user's code, and count it as that many passes over the data.

        That code may call one of our problems, whose own count is dropped so that no read counts twice.
        """
        spend(passes * self.gradient_cost, passes)
        with self.warm_ups[name].call(), counting(Work()) as within:
            yield
        tally().rounds += within.rounds

    def batch_gradient(self, x: Vector, terms: Indices) -> Vector:
        if self._batch_gradient is None:
            return super().batch_gradient(x, terms)
        with self.call("gradient", len(terms) / self.n_terms):
            return _checked_gradient(self._batch_gradient(x.copy(), terms.copy()), x)

    @cached_property
    def _batch_gradient(self) -> Callable[[Vector, Indices], Any] | None:
        """The objective's `gradient(x, terms)`, or None. A `gradient` that takes only x is ignored."""
        gradient: Any = getattr(self.objective, "gradient", None)
        try:
            inspect.signature(gradient).bind("x", "terms")
        except TypeError:
            return None
        except ValueError:  # A compiled function may have no signature.
            pass
        return gradient

    @property
    def smoothness(self) -> float | None:
        return getattr(self.objective, "smoothness", None)

    @property
    def term_smoothness(self) -> float | None:
        return getattr(self.objective, "term_smoothness", None)

    @property
    def hessian_lipschitz(self) -> float | None:
        return getattr(self.objective, "hessian_lipschitz", None)

    def curvature_function(self, scales: Vector | None) -> Callable[[Point], Vector]:
        if (measure := getattr(self.objective, "term_curvatures", None)) is None:
            return super().curvature_function(scales)

        def curvatures(point: Point) -> Vector:
            with self.call("term_curvatures", 0.5):
                return np.abs(finite_vector("term_curvatures(x)", measure(point.x.copy()), self.n_terms))

        return curvatures


class FiniteSumPoint(Point):
    """A `FiniteSum` at one x. The user's code gets a copy of x, which it may change."""

    def __init__(self, problem: FiniteSumProblem, x: Vector) -> None:
        super().__init__(x)
        self.problem = problem

    @cached_property
    def _evaluation(self) -> tuple[float, Vector, float]:
        """The value, the gradient, and the rounding unit of the coarser of the two if that is not float64."""
        tally().values += 1
        tally().gradients += 1
        with self.problem.call("value_and_gradient", 1):
            value, gradient = self.problem.objective.value_and_gradient(self.x.copy())
            return float(value), _checked_gradient(gradient, self.x), max(map(_rounding, (value, gradient)))

    @property
    def value_error(self) -> float:
        return ROUNDING_UNITS * self._evaluation[2] * abs(self.value)

    @property
    def value(self) -> float:
        return self._evaluation[0]

    @property
    def gradient(self) -> Vector:
        return self._evaluation[1]

    def hessian_form(self, terms: Indices | None = None, weights: Vector | None = None) -> Hessian:
        problem, n = self.problem, len(self.x)
        terms = np.arange(problem.n_terms) if terms is None else terms
        fraction, arguments = len(terms) / problem.n_terms, (terms,) if weights is None else (terms, weights)
        with problem.call("hessian", 0):
            given = problem.objective.hessian(self.x.copy(), *arguments)
            hessian = as_hessian("the Hessian", given, n)
        # Forming a matrix counts as one read of the terms. A function counts as one for each product.
        is_matrix = isinstance(hessian, np.ndarray) or scipy.sparse.issparse(given)
        multiply = as_matvec(hessian)

        def count_forming() -> None:
            # Estimate the work from the matrix's density. Each term adds to at least one entry, and to all of
            # them if its Hessian is a dense row's outer product.
            per_row = getattr(given, "nnz", n * n) / n
            spend(fraction * problem.gradient_cost * max(1, per_row / 4), fraction)

        def product(v: Vector) -> Vector:
            tally().hessian_products += 1
            with nullcontext() if is_matrix else problem.call("product", fraction):
                return multiply(v)

        def array() -> Vector:
            if is_matrix or not isinstance(given, HessianMatrix):
                return as_array(hessian if is_matrix else product, n).copy()
            count_forming()  # The Hessian of one of our problems forms its array in one read.
            with problem.call("array", 0):
                return given.array()

        if is_matrix:
            count_forming()
        return Operator(product, array)

    def misclassification(self) -> float | None:
        measure = getattr(self.problem.objective, "misclassification", None)
        fraction = None if measure is None else measure(self.x.copy())
        return None if fraction is None else float(fraction)


def _rounding(returned: Any) -> float:
    """Return the rounding unit of a result in float32 or less, and 0 for any other."""
    dtype = np.asarray(returned).dtype
    return float(np.finfo(dtype).eps) if dtype.kind == "f" and dtype.itemsize < 8 else 0.0


def _checked_gradient(returned: Any, x: Vector) -> Vector:
    gradient = real_array("the gradient", returned).copy()
    if gradient.shape != x.shape:
        raise ValueError(f"the gradient must have shape {x.shape}, but has shape {gradient.shape}")
    return gradient


def as_problem(problem: Problem | FiniteSum) -> Problem:
    """Return a `Problem` unchanged, and wrap anything else as a `FiniteSum`."""
    if not isinstance(problem, Problem):
        return FiniteSumProblem(problem)
    for name in ("value_and_gradient", "hessian"):
        if getattr(type(problem), name) is not getattr(Problem, name):
            raise ValueError(
                f"{type(problem).__name__} overrides {name}, which the methods never call on a built-in "
                "problem; let your own class hold that problem instead of subclassing it"
            )
    return problem
