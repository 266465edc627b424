"""Algorithms 1 to 3 of Ghadimi, Liu and Zhang (arXiv:1710.05782), with the paper's step numbers.

Each is a generator of its iterates x₁, x₂, …, and the driver decides when to stop. The paper's H_t is
`hessian` at the point, plus `hessian.shift` · I. The parameters of the theorems are in parameters.py.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice

from cubic_newton.engine.oracle import Diverged, Iterate, Oracle
from cubic_newton.hessians.base import Part
from cubic_newton.methods.paper.estimate import EstimateFunction
from cubic_newton.methods.paper.parameters import AincrParameters, convex_parameters, stage_length
from cubic_newton.problems.base import Point


def cubic_step(oracle: Oracle, hessian: Part, w: Point, eta: float) -> tuple[Point, int]:
    """Draw H at w, and minimise f̃_η(x; w) = f(w) + ⟨∇f(w), h⟩ + ⟨Hh, h⟩/2 + η‖h‖³/6 over x = w + h.

    Returns the minimiser, and the number of Lanczos steps that it took.
    """
    if not w.is_finite:
        raise Diverged
    model = oracle.model(w, hessian)
    h = model.minimise(eta, hessian.shift).h
    return oracle.after(w, h), model.lanczos_steps


def incr(oracle: Oracle, hessian: Part, x0: Point, eta: Callable[[int], float]) -> Iterator[Iterate]:
    """Algorithm 1: the inexact Newton method with cubic regularisation (INCR)."""
    x = x0
    # Steps 0 and 3: t = 0, 1, 2, …
    for t in count(0):
        # Steps 1 and 2: approximate ∇²f(x_t) by H_t, and let x_{t+1} minimise f̃_{η_t}(x; x_t).
        x, lanczos_steps = cubic_step(oracle, hessian, x, eta(t))
        yield Iterate(x, eta(t), hessian.shift, lanczos_steps=lanczos_steps)


def aincr(oracle: Oracle, hessian: Part, x0: Point, p: AincrParameters) -> Iterator[Iterate]:
    """Algorithm 2: accelerated INCR (AINCR). The paper numbers its steps 0, 1, 3 and 4."""
    # Step 0: x₁ minimises f̃_γ(x; x₀), and y₁ minimises φ₁ = f(x₁) + μ̄₀‖x − x₀‖²/2 + β‖x − x₀‖³/6.
    x, lanczos_steps = cubic_step(oracle, hessian, x0, p.gamma)
    phi = EstimateFunction(x0.x, p.lam, p.mu_bar(0), p.beta)
    y = phi.minimiser()
    yield Iterate(x, p.gamma, hessian.shift, 1.0, lanczos_steps)

    # Step 4: t = 1, 2, 3, …
    for t in count(1):
        # Step 1: w_t = (1 − α_t)x_t + α_t y_t, and x_{t+1} minimises f̃_η(x; w_t).
        alpha = p.alpha(t)
        w = oracle.at((1 - alpha) * x.x + alpha * y)
        x, lanczos_steps = cubic_step(oracle, hessian, w, p.eta)

        # Step 3: φ_{t+1} gains f's lower bound at x_{t+1} and the rise to μ̄_t, and y_{t+1} minimises it.
        phi.add(alpha, x.x, x.gradient, p.mu_bar(t))
        y = phi.minimiser()
        yield Iterate(x, p.eta, hessian.shift, alpha, lanczos_steps)


def multi_stage_aincr(
    oracle: Oracle, hessian: Part, z0: Point, lam: float, gamma: float, mu_u: float, R0: float
) -> Iterator[Iterate]:
    """Algorithm 3: AINCR, restarted in stages from its own output."""
    z, R = z0, R0
    for s in count(1):
        # Steps 0 and 1: from x₀ = z_{s−1}, run Algorithm 2 with λ = 0 for T_s iterations. R is R_{s−1}.
        stage = aincr(oracle, hessian, z, convex_parameters(gamma, mu_u))
        for iterate in islice(stage, stage_length(gamma, mu_u, lam, R)):
            yield replace(iterate, stage=s)

        # Step 2: z_s = x_{T_s}. And R_s = R₀/2^s, for the next stage.
        assert isinstance(iterate.point, Point)
        z, R = iterate.point, R / 2
