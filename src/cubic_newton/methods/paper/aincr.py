"""AINCR, the paper's Algorithm 2: cubic steps from w_t, between x_t and the minimiser y_t of φ_t.

α_t weighs y_t in w_t; μ̄_t and β are the quadratic and cubic coefficients of φ_t; λ is the strong
convexity that φ_t may use. Every rule keeps the invariant f(x_t)/A_{t−1} ≤ min φ_t.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import count

from cubic_newton.arrays import check_choice, norm
from cubic_newton.engine.oracle import Diverged, Iterate, Oracle, Stalled
from cubic_newton.hessians.uniform import HessianApproximation
from cubic_newton.methods.paper.adaptive import ErrorEstimate
from cubic_newton.methods.paper.estimate import EstimateFunction
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import CubicModel

# Ĥ + 3δI meets the paper's assumption for AINCR, μ/2 ≼ H − ∇²f ≼ μ, with μ = 4δ.
THEORY_SHIFT = 3


class Rule(ABC):
    lam: float
    beta: float

    @abstractmethod
    def alpha(self, t: int, phi: EstimateFunction) -> float: ...

    @abstractmethod
    def mu_bar(self, t: int) -> float: ...

    @abstractmethod
    def parameters(self, t: int, w: Point, model: CubicModel) -> tuple[float, float]:
        """η, and the μ to add to H."""

    def accepts(self, w: Point, trial: Point) -> bool:
        return True

    def back_off(self) -> None:
        """f is not finite at w: make the next α smaller, if the rule can."""
        raise Diverged


def iterate(oracle: Oracle, start: Point, hessian: HessianApproximation, rule: Rule) -> Iterator[Iterate]:
    # Step 0 is a plain cubic step, and φ_1 has its minimum at x₀.
    model = oracle.model(start, hessian)
    while True:
        eta, mu = rule.parameters(0, start, model)
        x = oracle.at(start.x + model.minimise(eta, hessian.shift + mu).h)
        if rule.accepts(start, x):
            break
    phi = EstimateFunction(start.x, rule.lam, rule.mu_bar(0), rule.beta)
    yield Iterate(x, eta, hessian.shift + mu, 1.0, model.lanczos_steps)

    for t in count(1):
        y, lanczos_steps = phi.minimiser(), 0
        while True:  # α depends on μ, so a rejected step moves w.
            alpha = rule.alpha(t, phi)
            w = oracle.at((1 - alpha) * x.x + alpha * y)
            if not w.is_finite:
                rule.back_off()
                continue
            model = oracle.model(w, hessian)
            eta, mu = rule.parameters(t, w, model)
            trial = oracle.at(w.x + model.minimise(eta, hessian.shift + mu).h)
            lanczos_steps += model.lanczos_steps
            if rule.accepts(w, trial):
                break
        x = trial
        phi.add(alpha, x.x, x.gradient, rule.mu_bar(t))
        yield Iterate(x, eta, hessian.shift + mu, alpha, lanczos_steps)


def aincr(oracle: Oracle, *, variant: str = "strongly_convex") -> Iterator[Iterate]:
    """`variant` picks the paper's parameters for λ > 0 or for λ = 0; a problem with λ = 0 gets the latter."""
    check_choice("algorithm.variant", variant, ("strongly_convex", "convex"))
    lam = oracle.problem.strong_convexity if variant == "strongly_convex" else 0.0
    rule: Rule
    if oracle.settings.rule == "adaptive":
        hessian, rule = oracle.hessian(), AdaptiveRule(lam)
    else:
        hessian = oracle.hessian(THEORY_SHIFT)
        if lam > 0:
            rule = StronglyConvexRule(oracle.gamma, hessian.mu_u, lam, oracle.radius)
        else:
            rule = ConvexRule(oracle.gamma, hessian.mu_u)
    yield from iterate(oracle, oracle.start, hessian, rule)


class TheoryRule(Rule):
    gamma: float

    def parameters(self, t: int, w: Point, model: CubicModel) -> tuple[float, float]:
        return (self.gamma if t == 0 else 4 * self.gamma), 0.0


class StronglyConvexRule(TheoryRule):
    def __init__(self, gamma: float, mu_u: float, lam: float, radius: float) -> None:
        self.gamma, self.lam, self.beta = gamma, lam, 3 * lam / (2 * radius)
        from_error = math.sqrt(lam / (18 * math.sqrt(3) * mu_u)) if mu_u else math.inf
        self.alpha_hat = min(8 / 9, from_error, (lam / (gamma * radius)) ** (1 / 3) / 4)

    def alpha(self, t: int, phi: EstimateFunction) -> float:
        return self.alpha_hat

    def mu_bar(self, t: int) -> float:
        return self.lam / 4


class ConvexRule(TheoryRule):
    def __init__(self, gamma: float, mu_u: float) -> None:
        self.gamma, self.mu_u, self.lam, self.beta = gamma, mu_u, 0.0, 96 * gamma

    def alpha(self, t: int, phi: EstimateFunction) -> float:
        return 3 / (t + 3)

    def mu_bar(self, t: int) -> float:
        return 2 * self.mu_u * (t + 2)


class AdaptiveRule(Rule):
    """Accepts when ⟨∇f(x⁺), w − x⁺⟩ ≥ ‖∇f(x⁺)‖²/(2μ), and takes the largest α that this pays for."""

    error: ErrorEstimate

    def __init__(self, lam: float, cubic_weight: float = 1.0) -> None:
        self.lam, self.beta, self.cubic_weight = lam, 0.0, cubic_weight

    def alpha(self, t: int, phi: EstimateFunction) -> float:
        # The root of μα² = (1 − α)c, for the curvature c of A·φ.
        return 2 / (1 + math.sqrt(1 + 4 * self.error.mu / phi.curvature))

    def mu_bar(self, t: int) -> float:
        if t == 0:
            self.stage_mu_bar = self.accepted_mu
        return self.stage_mu_bar

    def parameters(self, t: int, w: Point, model: CubicModel) -> tuple[float, float]:
        if not hasattr(self, "error"):
            self.error = ErrorEstimate(w, model, self.cubic_weight)
        return self.error.eta(w), self.error.mu

    def back_off(self) -> None:
        self.error.judge(math.nan)

    def accepts(self, w: Point, trial: Point) -> bool:
        mu = self.accepted_mu = self.error.mu
        if not trial.is_finite:
            return self.error.judge(math.nan)
        if trial.gradient_norm == 0:
            return True
        h = trial.x - w.x
        allowance = mu * norm(h)
        if allowance == 0:
            raise Stalled
        # The test, with its square completed: ‖∇f(x⁺) + μh‖ ≤ μ‖h‖.
        return self.error.judge(norm(trial.gradient + mu * h) / allowance)
