"""The verdicts and cost tables for one data set under one rule."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from cubic_newton.plots.accuracy import COSTS, readable_costs, table_of_runs
from cubic_newton.report import verdicts
from cubic_newton.report.claims import Claim
from cubic_newton.report.study import Runs
from cubic_newton.runs.run import Run
from cubic_newton.runs.timing import time_caveat


@dataclass(frozen=True)
class Judgement:
    claim: Claim
    verdict: str
    findings: list[verdicts.Finding]
    caveat: str | None = None
    """Why the times give no verdict."""


def judge_runs(claim: Claim, runs: Runs) -> Judgement:
    summaries = [run.summary for variant in claim.variants for run in runs[variant]]
    if claim.cost == "seconds" and (caveat := time_caveat(summaries)):
        return Judgement(claim, verdicts.WITHHELD, [], caveat)
    traces = {variant: [run.trace for run in runs[variant]] for variant in claim.variants}
    return Judgement(claim, *verdicts.judge(claim, traces))


class Section:
    def __init__(self, runs: Runs, rule: str, claims: Iterable[Claim]) -> None:
        self.judgements = {claim: judge_runs(claim, runs) for claim in claims}
        used = dict.fromkeys(
            variant
            for side in ("these", "those")
            for claim in self.judgements
            for variant in getattr(claim, side)
        )
        self.runs = {variant.label: runs[variant] for variant in used}
        self.dataset, self.rule = next(iter(runs.values()))[0].summary["dataset"], rule
        self.seeds = max(map(len, self.runs.values()))
        self.costs = table_of_runs(self.runs)

    @property
    def readable_costs(self) -> dict[str, pd.DataFrame]:
        return {cost: readable_costs(self.costs, cost).reset_index(names="method") for cost in COSTS}

    def cost_table(self) -> pd.DataFrame:
        return self.costs.assign(dataset=self.dataset, rule=self.rule)[["dataset", "rule", *self.costs]]

    def verdict_table(self) -> pd.DataFrame:
        rows: list[dict[str, object]] = []
        for claim, judgement in self.judgements.items():
            row = {
                "dataset": self.dataset,
                "rule": self.rule,
                "claim": claim.text,
                "comparison": claim.comparison,
                "cost": claim.cost,
                "depends_on_machine": claim.cost == "seconds",
                "verdict": judgement.verdict,
            }
            rows += [row | _evidence(finding) for finding in judgement.findings] or [row]
        return pd.DataFrame(rows)


def _evidence(finding: verdicts.Finding) -> dict[str, object]:
    return {
        "accuracy": finding.accuracy,
        "outcome": finding.outcome,
        "median_ratio_at_least": finding.median.low,
        "median_ratio_at_most": finding.median.high,
        "least_ratio": min(ratio.low for ratio in finding.ratios),
        "largest_ratio": max(ratio.high for ratio in finding.ratios),
    }


def side_by_side(groups: Mapping[str, Mapping[str, Sequence[Run]]], cost: str) -> pd.DataFrame:
    """The cost to a gap of 1e-8, with a column for each group and a row for each label."""
    columns = {name: readable_costs(table_of_runs(runs), cost).iloc[:, -1] for name, runs in groups.items()}
    return pd.concat(columns, axis=1).reset_index(names="method")
