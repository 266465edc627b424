"""The page beside each figure: its caption, its constants, and what its runs say of the paper's claims."""

from collections.abc import Sequence

import pandas as pd

from cubic_newton.plots.accuracy import ACCURACIES, accuracy_label, readable_costs, table_of_runs
from cubic_newton.plots.tables import as_markdown
from cubic_newton.report import verdicts
from cubic_newton.report.claims import CLAIMS, Claim
from cubic_newton.report.figures import method_name, sample_name, subject
from cubic_newton.report.lead import COSTS
from cubic_newton.report.sections import judge_runs
from cubic_newton.report.study import Runs
from cubic_newton.report.variants import IN_FIGURES
from cubic_newton.runs.run import Run
from cubic_newton.tuning.search import BUDGET, TRIAL_ITERATIONS

SYMBOLS = {"gamma": "γ", "delta": "δ", "radius": "R", "smoothness": "L"}
RULES = {
    "tuned": (
        "Each curve is the printed algorithm with fixed constants of its own. A search found them, with the "
        f"same budget of {BUDGET:,} iterations for each curve, in trials of {TRIAL_ITERATIONS} iterations on "
        "seeds that are not drawn here. INCR has H = Ĥ + δI, and the accelerated methods Ĥ + 3δI. The last "
        "column is the finest grid on which no neighbour of the constants was better."
    ),
    "theory": (
        "Each curve is the printed algorithm with the parameters of the paper's theorems. They come from "
        "bounds on the problem's constants, unless the command gave those."
    ),
    "adaptive": (
        "These are not the printed algorithms, but our adaptive forms of them, which need no γ, δ or R. "
        "Nesterov AG and Cubic-GD keep the global L, so they are no fair match; the report has adaptive "
        "baselines."
    ),
}
# With a smaller α, the momentum of a thousand iterations moves w_t by under a thousandth of ‖y_t − x_t‖.
NO_MOMENTUM = 1e-6


def caption(name: str, runs: Sequence[Run], stands_for: str, remark: str = "") -> str:
    """Markdown. `stands_for` is the paper's data set whose claims apply."""
    curves, rules = _curves(runs), list(dict.fromkeys(run.config["rule"] for run in runs))
    seeds = sorted({run.config["seed"] for run in runs})
    parts = [
        f"# {name}: {markdown_text(subject(runs))}",
        f"On {markdown_text(runs[0].data_label)}, under rule={' and '.join(rules)}. A line is the median "
        f"over the sampling seeds ({', '.join(map(str, seeds))}), and its band is their range. A method that "
        "samples nothing is run once. The training loss is drawn as the relative gap (f − f\\*)/f\\*.",
        remark,
        "## Constants",
        *(RULES[rule] for rule in rules),
        as_markdown(_constants(curves)),
        *_remarks_on_acceleration(runs),
    ]
    if all(run.has_gap for run in runs):
        costs = readable_costs(table_of_runs(curves), "iteration").reset_index(names="curve")
        parts += ["## Iterations to each relative gap", as_markdown(costs)]
        parts += ["## The paper's claims", *_claims(_by_variant(runs), stands_for)]
    return "\n\n".join(part.strip() for part in parts if part) + "\n"


def markdown_text(text: str) -> str:
    """A user's name, escaped as in a table's cell."""
    return as_markdown(pd.DataFrame(columns=[text])).partition("\n")[0][2:-2]


def _curves(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """The runs by their method and sample, each once."""
    curves: dict[str, list[Run]] = {}
    for run in {run.folder: run for run in runs}.values():
        curves.setdefault(", ".join(filter(None, (method_name(run), sample_name(run)))), []).append(run)
    return curves


def _constants(curves: dict[str, list[Run]]) -> pd.DataFrame:
    rows = []
    for label, seeds in curves.items():
        row = {"curve": label}
        for name, symbol in SYMBOLS.items():  # An estimated δ differs from seed to seed.
            values = sorted(
                run.summary["constants"][name] for run in seeds if name in run.summary["constants"]
            )
            row[symbol] = " to ".join(dict.fromkeys(f"{value:.3g}" for value in values[:1] + values[-1:]))
        if tuning := seeds[0].summary.get("tuning"):
            row["search"] = f"{tuning['trials']} trials, {tuning['iterations']:,} iterations"
            row["grid"] = f"×{tuning['spacing']:g}" if tuning["spacing"] else "the budget ended first"
        rows.append(row)
    return pd.DataFrame(rows).fillna("")


def _remarks_on_acceleration(runs: Sequence[Run]) -> list[str]:
    """Say so where the constants leave an accelerated method without what sets it apart."""
    remarks = []
    last = {run.summary["algorithm"]: run.trace.iloc[-1] for run in runs if run.config["rule"] != "adaptive"}
    if "aincr" in last and last["aincr"]["alpha"] < NO_MOMENTUM:
        remarks.append(
            f"**With these constants AINCR has next to no momentum**: its α is {last['aincr']['alpha']:.1g}. "
            "Then w_t is x_t, and it takes INCR's steps with η = 4γ and the shift 3δ."
        )
    if "multi_aincr" in last and last["multi_aincr"]["stage"] == 1:
        remarks.append("Multi-stage AINCR's first stage outlasts the run, so it is AINCR with λ = 0.")
    return remarks


def _by_variant(runs: Sequence[Run]) -> Runs:
    """The runs under the names that the claims use. A variant with several settings is left out."""
    found: Runs = {}
    for variant in IN_FIGURES:
        matches = {
            run.folder: run
            for run in runs
            if variant.overrides == (f"algorithm={run.config['algorithm']['name']}",)
            and variant.fraction in (None, run.config["hessian"]["fraction"])
        }.values()
        if matches and len({run.config["seed"] for run in matches}) == len(matches):
            found[variant] = list(matches)
    return found


def _claims(runs: Runs, stands_for: str) -> list[str]:
    claims = [claim for claim in CLAIMS if stands_for in claim.datasets and set(claim.variants) <= set(runs)]
    if not claims:
        return ["These runs are not those of any of the paper's claims."]
    criteria = (
        "Each cell is the ratio of two costs to that gap, as the median and the range over the seeds, or as "
        "a bound where a run fell short. “Beats” holds at a ratio of at most "
        f"{verdicts.BEATS_AT_MOST} and fails from 1 up. “Level” and “little effect” hold within a factor of "
        f"{verdicts.LEVEL_WITHIN}. A verdict needs two thirds of the gaps that can be judged. Verdicts in "
        "time depend on the machine, and runs that other work disturbed give none."
    )
    return [criteria, as_markdown(pd.DataFrame([_claim_row(claim, runs) for claim in claims]).fillna(""))]


def _claim_row(claim: Claim, runs: Runs) -> dict[str, str]:
    judgement = judge_runs(claim, runs)
    ratios = {finding.accuracy: finding.text for finding in judgement.findings}
    return {
        "the paper's claim": claim.text,
        "in": COSTS[claim.cost],
        "verdict": judgement.verdict,
        **{accuracy_label(accuracy): ratios.get(accuracy, "") for accuracy in ACCURACIES},
    }
