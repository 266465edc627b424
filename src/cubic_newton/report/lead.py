"""What the page opens with: one verdict and one sentence for each claim, from the tables below it."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from cubic_newton.report.claims import CLAIMS, Claim
from cubic_newton.report.rates import Rate
from cubic_newton.report.sections import Section
from cubic_newton.report.verdicts import BEATS_AT_MOST, FAILS, HOLDS, INCONCLUSIVE, UNREACHED, WITHHELD

DEPENDS = "depends"
COSTS = {"iteration": "iterations", "passes": "passes", "seconds": "time"}
RULES = {
    "tuned": "with tuned constants",
    "theory": "with the theorems' parameters",
    "adaptive": "with our adaptive rule",
}
VERBS = {HOLDS: "holds", FAILS: "fails", INCONCLUSIVE: "is inconclusive"}


class Lead(NamedTuple):
    claim: str
    verdict: str
    sentence: str


def overall(verdicts: Sequence[str]) -> str:
    decided = {HOLDS, FAILS} & set(verdicts)
    if decided:
        return DEPENDS if len(decided) > 1 else decided.pop()
    return INCONCLUSIVE if INCONCLUSIVE in verdicts else UNREACHED


def of_experiments(sections: Sequence[Section]) -> list[Lead]:
    """Each claim in the paper's own setting and measure, which come first; in passes if not timed well."""
    leads = []
    for text in dict.fromkeys(claim.text for claim in CLAIMS):
        own = [claim for claim in CLAIMS if claim.text == text]
        claim = own[0]
        if any(verdict == WITHHELD for _, verdict in _cells(claim, sections)):
            claim = next(other for other in own if other.cost == "passes")
        cells = _cells(claim, sections)
        leads.append(Lead(text, overall([verdict for _, verdict in cells]), _sentence(claim, cells)))
    return leads


def _cells(claim: Claim, sections: Sequence[Section]) -> list[tuple[Section, str]]:
    return [
        (section, section.judgements[claim].verdict) for section in sections if claim in section.judgements
    ]


def _sentence(claim: Claim, cells: Sequence[tuple[Section, str]]) -> str:
    clauses = []
    for rule, with_rule in RULES.items():
        outcomes = [
            f"{verb} on {_listed(names)}"
            for verdict, verb in VERBS.items()
            if (
                names := [
                    section.dataset for section, found in cells if (section.rule, found) == (rule, verdict)
                ]
            )
        ]
        clauses += [f"{with_rule} it {', and '.join(outcomes)}"] * bool(outcomes)
    return f"In {COSTS[claim.cost]}, {'; '.join(clauses)}." if clauses else "No run got far enough to tell."


def of_rates(sublinear: Sequence[Rate], linear: Sequence[Rate]) -> list[Lead]:
    leads = []
    for method in dict.fromkeys(rate.method for rate in sublinear):
        own = [rate for rate in sublinear if rate.method == method]
        slopes = _listed([f"{rate.slope(rate.seen):.1f} at {rate.setting}" for rate in own]).replace("-", "−")
        sentence = f"The worst gap falls as a power of t, with the exponent {slopes}."
        leads.append(Lead(f"{method}'s rate on convex functions", _worst(own), sentence))
    powers = _listed([f"{rate.slope(rate.seen):.2f} for {rate.method}" for rate in linear])
    sentence = f"The gain in an iteration grows as a power of λ/μ, with the exponent {powers}."
    return [*leads, Lead("The linear rates on strongly convex functions", _worst(linear), sentence)]


def _worst(rates: Sequence[Rate]) -> str:
    return min((rate.verdict for rate in rates), key=[FAILS, INCONCLUSIVE, HOLDS].index)


def of_harder_problems(table: pd.DataFrame) -> list[Lead]:
    costs = table.set_index("problem")
    accelerated = costs[["AINCR, biased", "multi-stage, biased"]].min(axis=1)
    ratios = {
        "The cubic term saves evaluations": costs["INCR"] / costs["η × 1e-9"],
        "Acceleration saves evaluations with the exact Hessian": costs["AINCR"] / costs["INCR"],
        "Acceleration saves evaluations with a biased Hessian": accelerated / costs["INCR, biased"],
    }
    leads = []
    for claim, ratio in ratios.items():
        wins, losses = list(ratio.index[ratio <= BEATS_AT_MOST]), (ratio >= 1).sum()
        where = f"It does on {_listed([f'“{name}”' for name in wins])}" if wins else "It does on none"
        sentence = f"{where}, and it saves nothing on {losses} of the {len(ratio)} problems."
        leads.append(Lead(claim, overall([HOLDS] * len(wins) + [FAILS] * losses), sentence))
    return leads


def _listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
