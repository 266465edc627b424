"""From the keys under `hessian` to the parts that they name."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cubic_newton.arrays import Vector
from cubic_newton.hessians import auto
from cubic_newton.hessians.averaged import Averaged
from cubic_newton.hessians.base import Part, WithBound
from cubic_newton.hessians.curvature import CurvatureSample
from cubic_newton.hessians.escalating import Escalating
from cubic_newton.hessians.exact import ExactHessian, LipschitzHessian
from cubic_newton.hessians.own import OwnHessian
from cubic_newton.hessians.scaled import Scaled
from cubic_newton.hessians.secant import SecantAlone, SecantOn
from cubic_newton.hessians.settings import HessianSettings
from cubic_newton.hessians.uniform import SampledHessian, estimate_delta
from cubic_newton.targets import check_options, import_target

if TYPE_CHECKING:
    from cubic_newton.engine.oracle import Oracle

PAIRS_ALONE = 16


def assemble(oracle: "Oracle", settings: HessianSettings, default_shift: int) -> Part:
    if settings.kind != "auto":
        return _combine(oracle, settings, default_shift)
    chosen = auto.choose(settings, oracle.problem, oracle.settings.rule)
    oracle.solver = auto.choose_solver(oracle.settings.subproblem, chosen, oracle.problem.dim)
    if chosen.kind == "secant" or not auto.is_left_to_choose(settings):
        return _combine(oracle, chosen, default_shift)
    first = _combine(oracle, replace(settings, kind="secant"), default_shift)
    assert isinstance(first, SecantAlone)
    return Escalating(first, lambda: _combine(oracle, chosen, default_shift))


def _combine(oracle: "Oracle", settings: HessianSettings, default_shift: int) -> Part:
    problem, shift = oracle.problem, default_shift if settings.shift is None else settings.shift
    if settings.scale and oracle.settings.rule == "theory":
        raise ValueError("hessian.scale changes the norm in which γ and δ hold, so it needs rule=adaptive")
    needs_scales = settings.scale and settings.kind != "secant"  # Pairs alone find their own.
    scales = problem.column_scales(oracle.work) if needs_scales else None
    part = source = _source(oracle, settings, shift, scales)
    if settings.average:
        part = Averaged(part, problem.dim)
    if settings.pairs and settings.kind != "secant":
        part = SecantOn(part, problem.dim, settings.pairs)
    if needs_scales:
        if scales is None and not settings.average:
            raise ValueError(
                "hessian.scale needs hessian.average=true on a problem without columns of its own"
            )
        part = Scaled(part, scales)
    if part is source and settings.kind in ("sampled", "exact", "lipschitz"):
        return part  # These know their own error.
    if settings.delta is not None:
        oracle.used["delta"] = settings.delta
        return WithBound(part, settings.delta, shift)
    if settings.shift:
        raise ValueError(
            "hessian.shift is in multiples of δ, which only a plain sample estimates: set hessian.delta"
        )
    return part


def _source(oracle: "Oracle", settings: HessianSettings, shift: int, scales: Vector | None) -> Part:
    problem = oracle.problem
    if settings.is_own:
        make = settings.kind if callable(settings.kind) else import_target(settings.kind).function
        check_options(make, settings.options or {}, positional=1)
        own = make(oracle, **settings.options or {})
        return own if isinstance(own, Part) else OwnHessian(own)
    if settings.kind == "exact":
        return ExactHessian()
    if settings.kind == "lipschitz":
        return LipschitzHessian(oracle.smoothness)
    size = settings.sample_size(problem)
    sample = SampledHessian(problem.n_terms, size, shift, lambda: _delta(oracle, size), oracle.rng)
    if settings.kind == "secant":
        return SecantAlone(problem.dim, settings.pairs or PAIRS_ALONE, bool(settings.scale), sample)
    oracle.used["sample_size"] = size
    if settings.kind == "sampled":
        return sample
    return CurvatureSample(problem.n_terms, size, problem.term_curvatures(oracle.work, scales), oracle.rng)


def _delta(oracle: "Oracle", size: int) -> float:
    if "delta" not in oracle.used:
        # A stream of its own, so that estimating δ leaves the method's samples as they are.
        rng = np.random.default_rng([oracle.settings.seed, 1])
        given = oracle.settings.hessian.delta
        oracle.used["delta"] = given or estimate_delta(oracle.start, oracle.problem.n_terms, size, rng)
    return oracle.used["delta"]
