"""The criteria that turn traces into a verdict. The report's page states them in words."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cubic_newton.plots.accuracy import ACCURACIES, Interval, cost_to_reach
from cubic_newton.report.claims import Claim, Relation
from cubic_newton.report.variants import Variant

BEATS_AT_MOST = 0.9
LEVEL_WITHIN = 1.5
SEED_SHARE = 4 / 5
ACCURACY_SHARE = 2 / 3
HOLDS, FAILS, INCONCLUSIVE, UNREACHED = "holds", "fails", "inconclusive", "not reached"
WITHHELD = "no verdict"


@dataclass(frozen=True)
class Finding:
    """A claim at one accuracy."""

    accuracy: float
    ratios: list[Interval]
    outcome: str

    @property
    def median(self) -> Interval:
        return Interval(*(float(np.median(ends)) for ends in zip(*self.ratios, strict=True)))

    @property
    def text(self) -> str:
        """The median ratio and its range, as a bound where a run fell short."""
        lows, highs = zip(*self.ratios, strict=True)
        if self.median.is_exact:
            sign, middle, least, most = "", self.median.low, min(lows), max(highs)
        elif self.median.high < math.inf:
            sign, middle, least, most = "< ", self.median.high, min(highs), max(highs)
        elif self.median.low > 0:
            sign, middle, least, most = "> ", self.median.low, min(lows), max(lows)
        else:
            return "neither"
        low, high = _number(least), _number(most)
        return sign + _number(middle) + ("" if low == high else f" ({low}–{high})")


def _number(value: float) -> str:
    return "∞" if math.isinf(value) else f"{value:.0f}" if value >= 10 else f"{value:.2f}"


def cost_ratio(these: Sequence[Interval], those: Sequence[Interval]) -> Interval:
    """All that is known of max(these) / min(those)."""
    top = Interval(max(cost.low for cost in these), max(cost.high for cost in these))
    bottom = Interval(min(cost.low for cost in those), min(cost.high for cost in those))
    if bottom.high == 0:  # The start already has this accuracy.
        return Interval(0.0, math.inf)
    return Interval(top.low / bottom.high, top.high / bottom.low if bottom.low else math.inf)


def judge_seed(relation: Relation, ratio: Interval) -> str:
    if relation == "beats":
        holds, fails = ratio.high <= BEATS_AT_MOST, ratio.low >= 1
    else:
        holds = ratio.low >= 1 / LEVEL_WITHIN and ratio.high <= LEVEL_WITHIN
        fails = ratio.high < 1 / LEVEL_WITHIN or ratio.low > LEVEL_WITHIN
    return HOLDS if holds else FAILS if fails else INCONCLUSIVE if ratio.is_exact else UNREACHED


def _agreed(outcomes: Sequence[str], share: float) -> str:
    counts = Counter(outcomes)
    decisive = (outcome for outcome in (HOLDS, FAILS) if counts[outcome] / max(len(outcomes), 1) >= share)
    return next(decisive, INCONCLUSIVE)


def judge(claim: Claim, traces: Mapping[Variant, Sequence[pd.DataFrame]]) -> tuple[str, list[Finding]]:
    """Seeds are paired; a variant with a single run stands in every pair."""
    seeds = max(len(traces[variant]) for variant in claim.variants)

    def costs(variants: Sequence[Variant], seed: int, accuracy: float) -> list[Interval]:
        return [cost_to_reach(traces[v][seed % len(traces[v])], claim.cost, accuracy) for v in variants]

    findings = []
    for accuracy in ACCURACIES:
        ratios = [
            cost_ratio(costs(claim.these, s, accuracy), costs(claim.those, s, accuracy)) for s in range(seeds)
        ]
        outcomes = [judge_seed(claim.relation, ratio) for ratio in ratios]
        outcome = UNREACHED if 2 * outcomes.count(UNREACHED) > seeds else _agreed(outcomes, SEED_SHARE)
        findings.append(Finding(accuracy, ratios, outcome))
    if all(finding.outcome == UNREACHED for finding in findings[1:]):
        return UNREACHED, findings  # The loosest gap alone says nothing about convergence.
    informative = [finding.outcome for finding in findings if finding.outcome != UNREACHED]
    return _agreed(informative, ACCURACY_SHARE), findings
