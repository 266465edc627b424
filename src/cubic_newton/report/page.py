"""The report: one self-contained HTML page, and its tables as CSV."""

import base64
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from cubic_newton.atomic import write_text
from cubic_newton.plots.accuracy import ACCURACIES, accuracy_label, cost_table, readable_costs
from cubic_newton.plots.curves import COSTS
from cubic_newton.plots.style import render
from cubic_newton.report import verdicts
from cubic_newton.report.bounds import bounds_table, draw_bounds, draw_hessian_errors
from cubic_newton.report.claims import CLAIMS, DATASETS, FIVE_METHODS, SIZES, Claim
from cubic_newton.report.figures import NUMBERS, draw_figure
from cubic_newton.report.study import RULES, Study


@dataclass(frozen=True)
class Judgement:
    claim: Claim
    verdict: str
    findings: list[verdicts.Finding]


def write_report(study: Study, folder: Path, command: str) -> Path:
    sections = [_section(study, dataset, rule) for dataset in DATASETS for rule in RULES]
    tables = {
        "verdicts": pd.concat([_verdict_table(section) for section in sections]),
        "costs": pd.concat([section["costs"] for section in sections]),
        "bounds": pd.concat([bounds_table(runs) for runs in study.theorem_runs.values()]),
        "hessian_errors": pd.concat(study.hessian_errors.values()),
        "provenance": _provenance(study),
    }
    for name, table in tables.items():
        write_text(folder / f"{name}.csv", table.to_csv(index=False))
    labels = [study.any_run(dataset).data_label for dataset in DATASETS]
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["cell"] = _cell
    page = environment.from_string(source).render(
        seeds=study.seeds,
        standins=[dataset for dataset in DATASETS if study.any_run(dataset).summary["standin"]],
        claims=CLAIMS,
        sections=sections,
        accuracies=list(map(accuracy_label, ACCURACIES)),
        criteria=verdicts,
        cost_names=COSTS,
        figures=[_figure(study, number, rule) for number in NUMBERS for rule in RULES],
        bound_figures=[_embedded(draw_bounds(runs)) for runs in study.theorem_runs.values()],
        error_figure=_embedded(draw_hessian_errors(list(study.hessian_errors.values()), labels)),
        tables=tables,
        command=command,
    )
    write_text(folder / "index.html", page)
    return folder / "index.html"


def _section(study: Study, dataset: str, rule: str) -> dict[str, Any]:
    traces = {variant: [run.trace for run in runs] for variant, runs in study.runs[dataset, rule].items()}
    used = study.any_run(dataset).summary["dataset"]
    costs = cost_table({variant.label: group for variant, group in traces.items()})
    return {
        "dataset": used,
        "rule": rule,
        "judgements": {
            claim: Judgement(claim, *verdicts.judge(claim, traces))
            for claim in CLAIMS
            if dataset in claim.datasets
        },
        "costs": costs.assign(dataset=used, rule=rule)[["dataset", "rule", *costs]],
        "readable_costs": {cost: readable_costs(costs, cost).reset_index(names="method") for cost in COSTS},
    }


def _verdict_table(section: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "dataset": section["dataset"],
            "rule": section["rule"],
            "claim": claim.text,
            "comparison": claim.comparison,
            "cost": claim.cost,
            "verdict": judgement.verdict,
            "accuracy": finding.accuracy,
            "outcome": finding.outcome,
            "median_ratio_at_least": finding.median.low,
            "median_ratio_at_most": finding.median.high,
            "least_ratio": min(ratio.low for ratio in finding.ratios),
            "largest_ratio": max(ratio.high for ratio in finding.ratios),
        }
        for claim, judgement in section["judgements"].items()
        for finding in judgement.findings
    )


def _provenance(study: Study) -> pd.DataFrame:
    facts: dict[tuple[str, str], None] = {}
    summaries = [run.summary for run in study.all_runs()]
    for summary in summaries:
        kind = "stand-in" if summary["standin"] else "data set"
        facts[f"{kind} {summary['dataset']}", f"sha256 {summary['data_checksum']}"] = None
    for summary in summaries:
        machine = summary["machine"]
        facts["machine", f"{machine['cpu']}, {machine['cores']} cores, {machine['system']}"] = None
        facts["threads", str(summary["threads"])] = None
        facts["versions", ", ".join(f"{name} {version}" for name, version in summary["versions"].items())] = (
            None
        )
        facts["commit", summary["commit"] or "unknown"] = None
    statuses = pd.Series([summary["status"] for summary in summaries]).value_counts()
    facts["runs", ", ".join(f"{count} {status}" for status, count in statuses.items())] = None
    finished = sorted(summary["finished"] for summary in summaries)
    facts["finished", f"{finished[0]} to {finished[-1]}"] = None
    return pd.DataFrame(list(facts), columns=["what", "value"])


def _figure(study: Study, number: int, rule: str) -> dict[str, Any]:
    group = study.runs[DATASETS[(number - 1) % 2], rule]
    runs = [run for variant in (SIZES if number <= 2 else FIVE_METHODS) for run in group[variant]]
    return {
        "title": f"Figure {number}: {runs[0].summary['dataset']}, rule={rule}",
        "is_default": (rule == "theory") == (number <= 2),
        "image": _embedded(draw_figure(number, runs, list(COSTS))),
    }


def _embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(render(figure, "png", dpi=140)).decode()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "–" if pd.isna(value) else f"{value:.3g}"
    return str(value)
