"""A user's own objective f(x) = (1/m) Σ f_i(x), and its adapter to the methods."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from cubic_newton.arrays import Indices, Vector, check_integer, check_number, finite_vector, real_array
from cubic_newton.clock import WarmUp
from cubic_newton.memory import check_width
from cubic_newton.problems.base import Point, Problem, Work
from cubic_newton.subproblem import as_hessian
from cubic_newton.subproblem.model import Hessian, as_array, as_matvec


class FiniteSum(Protocol):
    """The mean of `n_terms` smooth functions of `dim` variables.

    Used where present: the numbers `strong_convexity` (λ), `smoothness` (L), `term_smoothness`
    and `hessian_lipschitz` (γ), and the methods `misclassification(x)` and `term_curvatures(x)`.
    With the last, `hessian` must take a third argument, the terms' weights.
    """

    @property
    def n_terms(self) -> int: ...

    @property
    def dim(self) -> int: ...

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        """Of the whole mean."""

    def hessian(self, x: Vector, terms: Indices) -> Any:
        """The mean Hessian of `terms`: an array, sparse matrix, LinearOperator or function of v."""


class FiniteSumProblem(Problem):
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

    def at(self, x: Vector, work: Work | None = None) -> Point:
        return FiniteSumPoint(self, x, work or Work())

    @property
    def smoothness(self) -> float | None:
        return getattr(self.objective, "smoothness", None)

    @property
    def term_smoothness(self) -> float | None:
        return getattr(self.objective, "term_smoothness", None)

    @property
    def hessian_lipschitz(self) -> float | None:
        return getattr(self.objective, "hessian_lipschitz", None)

    def term_curvatures(self, work: Work, scales: Vector | None) -> Callable[[Point], Vector]:
        if (measure := getattr(self.objective, "term_curvatures", None)) is None:
            return super().term_curvatures(work, scales)

        def curvatures(point: Point) -> Vector:
            work.passes += 0.5
            with self.warm_ups["term_curvatures"].call():
                return np.abs(finite_vector("term_curvatures(x)", measure(point.x.copy()), self.n_terms))

        return curvatures


class FiniteSumPoint(Point):
    def __init__(self, problem: FiniteSumProblem, x: Vector, work: Work) -> None:
        super().__init__(x, work)
        self.problem = problem

    @cached_property
    def _evaluation(self) -> tuple[float, Vector]:
        self.work.values += 1
        self.work.gradients += 1
        self.work.passes += 1
        with self.problem.warm_ups["value_and_gradient"].call():
            value, gradient = self.problem.objective.value_and_gradient(self.x.copy())
            gradient = real_array("the gradient", gradient).copy()
        if gradient.shape != self.x.shape:
            raise ValueError(f"the gradient must have shape {self.x.shape}, but has shape {gradient.shape}")
        return float(value), gradient

    @property
    def value(self) -> float:
        return self._evaluation[0]

    @property
    def gradient(self) -> Vector:
        return self._evaluation[1]

    def _sample(self, terms: Indices | None, weights: Vector | None) -> tuple[Hessian, float]:
        terms = np.arange(self.problem.n_terms) if terms is None else terms
        arguments = (terms,) if weights is None else (terms, weights)
        with self.problem.warm_ups["hessian"].call():
            hessian = self.problem.objective.hessian(self.x.copy(), *arguments)
            hessian = as_hessian("the Hessian", hessian, len(self.x))
        share = len(terms) / self.problem.n_terms
        if not callable(multiply := hessian):
            return hessian, share

        def product(v: Vector) -> Vector:
            with self.problem.warm_ups["product"].call():
                return multiply(v)

        return product, share

    def hessian_array(self, terms: Indices | None = None, weights: Vector | None = None) -> Vector:
        hessian, share = self._sample(terms, weights)
        products = len(self.x) if callable(hessian) else 0
        self.work.hessian_products += products
        self.work.passes += share * max(products, 1)
        return as_array(hessian, len(self.x))

    def hessian(self, terms: Indices | None = None, weights: Vector | None = None) -> Hessian:
        hessian, share = self._sample(terms, weights)
        multiply = as_matvec(hessian)

        def matvec(v: Vector) -> Vector:
            self.work.hessian_products += 1
            self.work.passes += share
            return multiply(v)

        return matvec

    def misclassification(self) -> float | None:
        measure = getattr(self.problem.objective, "misclassification", None)
        return None if measure is None else float(measure(self.x.copy()))


def as_problem(problem: Problem | FiniteSum) -> Problem:
    return problem if isinstance(problem, Problem) else FiniteSumProblem(problem)
