"""The claims of the paper's experiments, in our words, and the comparisons that test them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from cubic_newton.report import variants as v
from cubic_newton.report.variants import Variant

Relation = Literal["beats", "level"]
RULES = ("tuned", "theory", "adaptive")
DATASETS = ("mushrooms", "gisette")


@dataclass(frozen=True)
class Claim:
    """A statement about the ratio of the costliest of `these` to the cheapest of `those`."""

    text: str
    comparison: str
    cost: str
    relation: Relation
    these: tuple[Variant, ...]
    those: tuple[Variant, ...]
    datasets: tuple[str, ...] = DATASETS

    @property
    def variants(self) -> tuple[Variant, ...]:
        return self.these + self.those

    def applies(self, dataset: str, rule: str) -> bool:
        """δ belongs to the theory. Restarted AG is the match for an adaptive rule.

        Only the figures' methods are tuned.
        """
        if rule == "tuned":
            return dataset in self.datasets and set(self.variants) <= set(v.IN_FIGURES)
        needs = {"theory": set(v.SHIFTED_SIZES), "adaptive": {v.AG_RESTARTED}}
        return dataset in self.datasets and not any(
            variants & set(self.variants) for other, variants in needs.items() if other != rule
        )


Comparison = tuple[str, tuple[Variant, ...], tuple[Variant, ...]]


def _claims(
    text: str,
    costs: tuple[str, ...],
    relation: Relation,
    comparisons: Sequence[Comparison],
    datasets: tuple[str, ...] = DATASETS,
) -> list[Claim]:
    """In the costs that the paper names, and in passes too, since iterations hide rejected steps."""
    return [
        Claim(text, label, cost, relation, these, those, datasets)
        for label, these, those in comparisons
        for cost in (*costs, "passes")
    ]


def _pairs(these: tuple[Variant, ...], those: tuple[Variant, ...]) -> list[Comparison]:
    return [(f"{a.label} ÷ {b.label}", (a,), (b,)) for a in these for b in those]


_ITERATIONS, _TIME, _BOTH = ("iteration",), ("seconds",), ("iteration", "seconds")
_SIZES = {"INCR": v.SIZES, "INCR + δI": v.SHIFTED_SIZES}
_SPREAD = [(f"{name}: most ÷ fewest", sizes, sizes) for name, sizes in _SIZES.items()]
_BEST_SIZE = [(f"{name}: 0.005 ÷ the best other", (s[1],), (s[0], *s[2:])) for name, s in _SIZES.items()]
_INCRS, _AINCRS = (v.INCR, v.INCR_SHIFTED), (v.AINCR, v.AINCR_CONVEX)
_INCR_AG = _pairs(_INCRS, (v.AG, v.AG_STRONG)) + _pairs((v.INCR,), (v.AG_RESTARTED,))
_SAMPLED_EXACT = _pairs(_INCRS, (v.INCR_EXACT,)) + _pairs((v.AINCR,), (v.AINCR_EXACT,))
_MULTI_AINCR = _pairs((v.MULTI,), _AINCRS)
CLAIMS = (
    *_claims("Sample size has little effect", _ITERATIONS, "level", _SPREAD),
    *_claims("Fraction 0.005 is fastest", _TIME, "beats", _BEST_SIZE),
    *_claims("AG beats Cubic-GD", _BOTH, "beats", _pairs((v.AG, v.AG_STRONG), (v.CUBIC_GD,))),
    *_claims("INCR beats AG", _BOTH, "beats", _INCR_AG),
    *_claims("AINCR beats INCR", _ITERATIONS, "beats", _pairs(_AINCRS, _INCRS)),
    *_claims("AINCR is level with INCR", _TIME, "level", _pairs(_AINCRS, _INCRS)),
    *_claims("Multi-stage beats AINCR on mushrooms", _ITERATIONS, "beats", _MULTI_AINCR, ("mushrooms",)),
    *_claims("Multi-stage is level with AINCR on Gisette", _ITERATIONS, "level", _MULTI_AINCR, ("gisette",)),
    *_claims("Sampling beats the exact Hessian", _TIME, "beats", _SAMPLED_EXACT),
)
# The paper makes none of these claims. They are judged under the adaptive rule.
AGAINST_BASELINES = tuple(
    claim
    for method in v.PAPERS
    for claim in _claims(f"{method.label} beats a baseline", _TIME, "beats", _pairs((method,), v.BASELINES))
)


def claims_for(dataset: str, rule: str) -> list[Claim]:
    return [claim for claim in CLAIMS if claim.applies(dataset, rule)]
