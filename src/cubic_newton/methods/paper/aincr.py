"""AINCR, the paper's Algorithm 2: cubic steps from w_t, between x_t and the minimiser y_t of φ_t.

α_t weighs y_t in w_t; μ̄_t and β are the quadratic and cubic coefficients of φ_t; λ is the strong
convexity that φ_t may use. Every rule keeps the invariant f(x_t)/A_{t−1} ≤ min φ_t.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

from cubic_newton.arrays import TINY, VAST, check_choice, norm
from cubic_newton.engine.oracle import SECOND_ORDER, Diverged, Iterate, Oracle
from cubic_newton.hessians.base import Part
from cubic_newton.methods.damping import Damping
from cubic_newton.methods.descent import Descent
from cubic_newton.methods.paper.adaptive import Estimate, first_curvature
from cubic_newton.methods.paper.estimate import EstimateFunction
from cubic_newton.methods.paper.plain_steps import with_plain_steps
from cubic_newton.methods.paper.stepper import Reached, iterates_of
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.model import CubicModel
from cubic_newton.subproblem.scaled import without_scales

# Ĥ + 3δI meets the paper's assumption for AINCR, μ/2 ≼ H − ∇²f ≼ μ, with μ = 4δ.
THEORY_SHIFT = 3
# Of μ in one rejection. Without the limit, 10% more evaluations from hard starts.
MOST_GROWTH = 10.0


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

    def admits(self, w: Point) -> bool:
        """If not, the next α is smaller."""
        if not w.is_finite:
            raise Diverged
        return True


class AcceleratedSteps:
    def __init__(self, oracle: Oracle, hessian: Part, rule: Rule) -> None:
        self.oracle, self.hessian, self.rule = oracle, hessian, rule
        self.phi: EstimateFunction | None = None
        self.t = 0

    def step(self, x: Point) -> Reached:
        if self.phi is None:
            return self._first_step(x)
        self.t += 1
        y, lanczos_steps = self.phi.minimiser(), 0
        while True:  # α depends on μ, so a rejected step moves w.
            alpha = self.rule.alpha(self.t, self.phi)
            w = self.oracle.at((1 - alpha) * x.x + alpha * y)
            if not self.rule.admits(w):
                continue
            model = self._model(w)
            trial, eta, shift = self._cubic_step(w, model)
            lanczos_steps += model.lanczos_steps
            if self.rule.accepts(w, trial):
                self.phi.add(alpha, trial.x, trial.gradient, self.rule.mu_bar(self.t))
                return Reached(trial, Iterate(trial, eta, shift, alpha, lanczos_steps))

    def _first_step(self, start: Point) -> Reached:
        """Step 0 is a plain cubic step, and φ_1 has its minimum at x₀."""
        model = self._model(start)
        while True:
            trial, eta, shift = self._cubic_step(start, model)
            if self.rule.accepts(start, trial):
                self.phi = EstimateFunction(start.x, self.rule.lam, self.rule.mu_bar(0), self.rule.beta)
                return Reached(trial, Iterate(trial, eta, shift, 1.0, model.lanczos_steps))

    def _model(self, w: Point) -> CubicModel:
        """In the plain norm, in which φ and the rules measure."""
        return self.oracle.model(w, lambda point: without_scales(self.hessian(point)))

    def _cubic_step(self, w: Point, model: CubicModel) -> tuple[Point, float, float]:
        """The point that it leads to, and its η and shift."""
        eta, mu = self.rule.parameters(self.t, w, model)
        shift = self.hessian.shift + mu
        return self.oracle.at(w.x + model.minimise(eta, shift).h), eta, shift


@SECOND_ORDER
def aincr(oracle: Oracle, *, variant: str = "strongly_convex", plain_steps: bool = True) -> Iterator[Iterate]:
    """`variant` picks the paper's parameters for λ > 0 or for λ = 0; a problem with λ = 0 gets the latter.

    `plain_steps=False` keeps the adaptive rule to Algorithm 2 even where the Hessian is accurate.
    """
    check_choice("algorithm.variant", variant, ("strongly_convex", "convex"))
    lam = oracle.problem.strong_convexity if variant == "strongly_convex" else 0.0
    if oracle.settings.rule == "adaptive":
        yield from with_plain_steps(
            oracle, lambda x, H: AcceleratedSteps(oracle, H, AdaptiveRule(x, lam)), plain_steps
        )
        return
    hessian = oracle.hessian(THEORY_SHIFT)
    rule: Rule
    if lam > 0:
        rule = StronglyConvexRule(oracle.gamma, hessian.mu_u, lam, oracle.radius)
    else:
        rule = ConvexRule(oracle.gamma, hessian.mu_u)
    yield from iterates_of(AcceleratedSteps(oracle, hessian, rule), oracle.start)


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

    def __init__(self, start: Point, lam: float, cubic_weight: float = 1.0) -> None:
        self.start, self.lam, self.beta, self.cubic_weight = start, lam, 0.0, cubic_weight
        self.descent = Descent(start, has_momentum=True)
        self.error, self.search = Estimate(0.0), Damping(1.0)
        self.first_length = self.accepted_mu = self.stage_mu_bar = 0.0

    @property
    def mu(self) -> float:
        return self.search.value

    def alpha(self, t: int, phi: EstimateFunction) -> float:
        # The root of μα² = (1 − α)c, for the curvature c of A·φ.
        return 2 / (1 + math.sqrt(1 + 4 * self.mu / max(phi.curvature, 1 / VAST)))

    def mu_bar(self, t: int) -> float:
        if t == 0:
            self.stage_mu_bar = self.accepted_mu
        return self.stage_mu_bar

    def parameters(self, t: int, w: Point, model: CubicModel) -> tuple[float, float]:
        """η is the paper's relaxed μ/R, with the distance travelled for R."""
        if t == 0:
            self.start = w
        if self.error.value == 0:
            self.error.value = first_curvature(model)
            self.search = Damping(self.error.value)
        radius = max(self.first_length or model.slope / self.mu, norm(w.x - self.start.x), TINY)
        return min(max(self.cubic_weight * self.mu / radius, TINY), VAST), self.mu

    def admits(self, w: Point) -> bool:
        """Not where momentum ran up a wall, higher above the start than the run has ever been below it."""
        first, lowest = self.start.value, self.descent.lowest
        if w.value - first <= max(first - lowest, 0.0) + self.descent.resolution and w.is_finite:
            return True
        self.search.failed()
        return False

    def accepts(self, w: Point, trial: Point) -> bool:
        mu = self.accepted_mu = self.mu
        h = trial.x - w.x
        if trial.gradient_norm == 0 and trial.is_finite:
            return True
        if (allowance := mu * norm(h)) == 0:
            self.search.vanished()
            return False
        # The test, with its square completed: ‖∇f(x⁺) + μh‖ ≤ μ‖h‖.
        needed_share = norm(trial.gradient + mu * h) / allowance if trial.is_finite else math.nan
        if not needed_share <= 1:
            self.search.failed(mu * min(needed_share, MOST_GROWTH) if needed_share > 1 else 0.0)
            return False
        if not self.search.settles():
            return False
        self.descent.measure_noise(w, trial, h)
        self.descent.arrive(trial.value, trial.gradient_norm)
        self.error.follow(mu, mu * needed_share)
        self.search, self.first_length = Damping(self.error.value), self.first_length or norm(h)
        return True
