"""INCR, the paper's Algorithm 1: x_{t+1} minimises the cubic model at x_t with an inexact Hessian."""

import math
from collections.abc import Iterator
from typing import Protocol

from cubic_newton.arrays import check_choice
from cubic_newton.engine.oracle import Iterate, Oracle, takes_bounds
from cubic_newton.hessians.base import Part
from cubic_newton.hessians.exact import LipschitzHessian
from cubic_newton.methods.paper.adaptive_incr import AdaptiveRule
from cubic_newton.methods.paper.stepper import Reached, iterates_of
from cubic_newton.problems.base import Point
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


def iterate(oracle: Oracle, hessian: Part, rule: Rule) -> Iterator[Iterate]:
    return iterates_of(PlainSteps(oracle, hessian, rule), oracle.start)


@takes_bounds
def incr(oracle: Oracle, *, eta: str = "gamma") -> Iterator[Iterate]:
    """Under `rule=theory`, `eta` is `gamma` (η = γ) or `relaxed` (η = γ + 2μ_u/(αR))."""
    check_choice("algorithm.eta", eta, ("gamma", "relaxed"))
    hessian = oracle.hessian()
    yield from iterate(oracle, hessian, _rule(oracle, hessian, eta == "relaxed"))


def cubic_gd(oracle: Oracle) -> Iterator[Iterate]:
    """INCR with H = L·I."""
    hessian = LipschitzHessian(oracle.smoothness)
    yield from iterate(oracle, hessian, _rule(oracle, hessian, relaxed=False))


def _rule(oracle: Oracle, hessian: Part, relaxed: bool) -> Rule:
    if oracle.settings.rule == "adaptive":
        return AdaptiveRule(oracle, hessian)
    if relaxed:
        return RelaxedRule(oracle.gamma, oracle.problem.strong_convexity, hessian.mu_u, oracle.radius)
    return GammaRule(oracle.gamma)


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
