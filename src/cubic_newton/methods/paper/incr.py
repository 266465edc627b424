"""INCR, the paper's Algorithm 1: x_{t+1} minimises the cubic model at x_t with an inexact Hessian."""

import math
from collections.abc import Iterator
from typing import Protocol

from cubic_newton.arrays import check_choice
from cubic_newton.engine.oracle import Iterate, Oracle, Traits
from cubic_newton.hessians.base import Part
from cubic_newton.hessians.exact import LipschitzHessian
from cubic_newton.methods.margin_search import searched
from cubic_newton.methods.paper.adaptive_incr import AdaptiveRule
from cubic_newton.methods.paper.stepper import Reached, Stepper, iterates_of
from cubic_newton.problems.base import Point
from cubic_newton.problems.linear_model import LinearPoint
from cubic_newton.subproblem.model import CubicModel, Step


class Rule(Protocol):
    def parameters(self, t: int, point: Point, model: CubicModel) -> tuple[float, float]:
        """η, and the μ to add to H."""

    def accepts(self, point: Point, step: Step, trial: Point) -> bool: ...


class PlainSteps:
    def __init__(self, oracle: Oracle, hessian: Part, rule: Rule) -> None:
        self.oracle, self.hessian, self.rule, self.t = oracle, hessian, rule, 0

    def step(self, x: Point) -> Reached:
        """A rejected step keeps the model."""
        model = self.oracle.model(x, self.hessian)
        while True:
            eta, mu = self.rule.parameters(self.t, x, model)
            shift = self.hessian.shift + mu
            step = model.minimise(eta, shift)
            trial = self.oracle.after(x, step.h)
            if self.rule.accepts(x, step, trial):
                self.t += 1
                return Reached(trial, Iterate(trial, eta, shift, lanczos_steps=model.lanczos_steps))


class SearchedSteps:
    """Ours, for linear models: a search that reads no data sets the step's length, so none is rejected."""

    def __init__(self, oracle: Oracle, hessian: Part, rule: AdaptiveRule) -> None:
        self.oracle, self.hessian, self.rule = oracle, hessian, rule

    def step(self, x: Point) -> Reached:
        assert isinstance(x, LinearPoint)
        model = self.oracle.model(x, self.hessian)
        eta, mu = self.rule.parameters(0, x, model)
        shift = self.hessian.shift + mu
        step = model.minimise(eta, shift)
        t, found = searched(x, step.h, x.problem.scores_of(step.h), self.oracle.settings.tol)
        self.rule.follow_search(x, step, t)
        return Reached(found, Iterate(found, eta, shift, t, model.lanczos_steps))


def adaptive_steps(oracle: Oracle, hessian: Part, search: bool | None = None) -> Stepper:
    """None searches where that is free, and H corrects itself. So the paper's sample gives Algorithm 1."""
    can_search = isinstance(oracle.start, LinearPoint) and oracle.box is None
    if search and not can_search:
        raise ValueError("algorithm.search needs logistic or softmax regression, without bounds")
    is_searched = can_search and bool(hessian.is_accurate) if search is None else search
    return (SearchedSteps if is_searched else PlainSteps)(oracle, hessian, AdaptiveRule(oracle, hessian))


def iterate(oracle: Oracle, hessian: Part, rule: Rule) -> Iterator[Iterate]:
    return iterates_of(PlainSteps(oracle, hessian, rule), oracle.start)


@Traits(takes_bounds=True, restarts=True, uses_hessian=True)
def incr(oracle: Oracle, *, eta: str = "gamma", search: bool | None = None) -> Iterator[Iterate]:
    """Under `rule=theory`, `eta` is `gamma` (η = γ) or `relaxed` (η = γ + 2μ_u/(αR)).

    Under the adaptive rule, `search` turns the search along each step on or off.
    """
    check_choice("algorithm.eta", eta, ("gamma", "relaxed"))
    check_choice("algorithm.search", search, (None, True, False))
    yield from _iterates(oracle, oracle.hessian(), eta == "relaxed", search)


def cubic_gd(oracle: Oracle) -> Iterator[Iterate]:
    """INCR with H = L·I."""
    yield from _iterates(oracle, LipschitzHessian(oracle.smoothness))


def _iterates(
    oracle: Oracle, hessian: Part, relaxed: bool = False, search: bool | None = None
) -> Iterator[Iterate]:
    if oracle.settings.rule == "adaptive":
        return iterates_of(adaptive_steps(oracle, hessian, search), oracle.start)
    if relaxed:
        lam = oracle.problem.strong_convexity
        return iterate(oracle, hessian, RelaxedRule(oracle.gamma, lam, hessian.mu_u, oracle.radius))
    return iterate(oracle, hessian, GammaRule(oracle.gamma))


def contraction(gamma: float, lam: float, mu: float, radius: float) -> float:
    """The strongly convex α, with √(λ/(2γR)) where the paper misprints √(2λ/(γR))."""
    return min(1 / 3, lam / (6 * mu) if mu else math.inf, math.sqrt(lam / (2 * gamma * radius)))


class GammaRule:
    def __init__(self, gamma: float) -> None:
        self.gamma = gamma

    def parameters(self, t: int, point: Point, model: CubicModel) -> tuple[float, float]:
        return self.gamma, 0.0

    def accepts(self, point: Point, step: Step, trial: Point) -> bool:
        return True


class RelaxedRule(GammaRule):
    def __init__(self, gamma: float, lam: float, mu_u: float, radius: float) -> None:
        super().__init__(gamma)
        self.lam, self.mu_u, self.radius = lam, mu_u, radius

    def parameters(self, t: int, point: Point, model: CubicModel) -> tuple[float, float]:
        alpha = contraction(self.gamma, self.lam, self.mu_u, self.radius) if self.lam > 0 else 3 / (t + 3)
        return self.gamma + 2 * self.mu_u / (alpha * self.radius), 0.0
