"""INCR, the paper's Algorithm 1: x_{t+1} minimises the cubic model at x_t with an inexact Hessian."""

import math
from collections.abc import Iterator
from itertools import count
from typing import Protocol

from cubic_newton.arrays import EPSILON, check_choice
from cubic_newton.engine.oracle import Iterate, Oracle, Stalled
from cubic_newton.hessians.uniform import HessianApproximation, LipschitzHessian
from cubic_newton.methods.paper.adaptive import ErrorEstimate
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import CubicModel, Step

# A change in f under this share of f is lost in rounding.
RESOLUTION = 1e4 * EPSILON


class Rule(Protocol):
    def parameters(self, t: int, point: Point, model: CubicModel) -> tuple[float, float]:
        """η, and the μ to add to H."""

    def accepts(self, point: Point, step: Step, trial: Point) -> bool: ...


def iterate(oracle: Oracle, hessian: HessianApproximation, rule: Rule) -> Iterator[Iterate]:
    point = oracle.start
    for t in count():
        model = oracle.model(point, hessian)
        while True:
            eta, mu = rule.parameters(t, point, model)
            step = model.minimise(eta, hessian.shift + mu)
            trial = oracle.at(point.x + step.h)
            if rule.accepts(point, step, trial):
                break
        point = trial
        yield Iterate(point, eta, hessian.shift + mu, lanczos_steps=model.lanczos_steps)


def incr(oracle: Oracle, *, eta: str = "gamma") -> Iterator[Iterate]:
    """Under `rule=theory`, `eta` is `gamma` (η = γ) or `relaxed` (η = γ + 2μ_u/(αR))."""
    check_choice("algorithm.eta", eta, ("gamma", "relaxed"))
    hessian = oracle.hessian()
    yield from iterate(oracle, hessian, _rule(oracle, hessian, eta == "relaxed"))


def cubic_gd(oracle: Oracle) -> Iterator[Iterate]:
    """INCR with H = L·I."""
    hessian = LipschitzHessian(oracle.smoothness)
    yield from iterate(oracle, hessian, _rule(oracle, hessian, relaxed=False))


def _rule(oracle: Oracle, hessian: HessianApproximation, relaxed: bool) -> Rule:
    if oracle.settings.rule == "adaptive":
        return AdaptiveRule()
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


class AdaptiveRule:
    """Accepts a step when f(x + h) is at most the model's value."""

    error: ErrorEstimate

    def __init__(self, cubic_weight: float = 1.0) -> None:
        self.cubic_weight = cubic_weight

    def parameters(self, t: int, point: Point, model: CubicModel) -> tuple[float, float]:
        if not hasattr(self, "error"):
            self.error = ErrorEstimate(point, model, self.cubic_weight)
        self.eta = self.error.eta(point)
        return self.eta, self.error.mu

    def accepts(self, point: Point, step: Step, trial: Point) -> bool:
        allowance = (self.error.mu / 2 + self.eta * step.length / 6) * step.length * step.length
        if allowance == 0 or (trial.x == point.x).all():
            raise Stalled
        change = trial.value - point.value
        if not math.isfinite(change):
            return self.error.judge(math.nan)
        if max(abs(change), -step.model_change) < RESOLUTION * abs(point.value):
            # The trapezoid rule on the slopes still resolves what the values no longer do.
            change = 0.5 * float((point.gradient + trial.gradient) @ step.h)
        needed_share = 1 + (change - step.model_change) / allowance
        if needed_share <= 1 and not trial.is_finite:
            needed_share = math.nan
        return self.error.judge(needed_share)
