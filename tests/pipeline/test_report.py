"""`cubic-newton-figures` and `cubic-newton-report`, with a small file in place of both data sets."""

import re

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import dump_svmlight_file
from support import logistic
from support.running import command

from cubic_newton.experiment.commands.compose import experiment_configs, run_config, seed_series
from cubic_newton.experiment.sweeps.batch import folder_name
from cubic_newton.report.claims import CLAIMS, DATASETS, RULES, claims_for
from cubic_newton.report.figures import draw_figure, figure_configs
from cubic_newton.report.study import _reason_to_leave_out
from cubic_newton.report.variants import GISETTE_VALID, SIZES
from cubic_newton.runs.run import Run

NAME = "<b>&$x.svm"
SMALL = ["dataset=file", f"dataset.path='{NAME}'", "max_iter=30"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    dump_svmlight_file(*logistic.make_data(300, 5), str(folder / NAME))
    return folder


def test_the_experiments_are_the_papers():
    for number, dataset in [(1, "mushrooms"), (2, "gisette")]:
        found = [
            (c.dataset.name, c.algorithm["name"], c.rule, c.hessian.fraction)
            for c in experiment_configs(f"figure{number}")
        ]
        assert found == [(dataset, "incr", "theory", fraction) for fraction in (0.001, 0.005, 0.025, 0.125)]
        configs = figure_configs(number + 2)
        found = [(c.dataset.name, c.algorithm["name"], c.rule, c.hessian.fraction) for c in configs]
        assert found == [
            (dataset, name, "adaptive", 0.005)
            for name in ("incr", "aincr", "multi_aincr", "nesterov_ag", "cubic_gd", "nesterov_ag")
        ]
        assert configs[-1].algorithm["variant"] == "restarted"
        assert len(figure_configs(number + 2, ["rule=theory"])) == 5


def test_figures_are_drawn_from_the_stored_runs_and_state_data_and_rule(folder):
    done = command("cubic-newton-figures", "--rule", "theory", *SMALL, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in folder.glob("outputs/figures/figure*")} == {
        f"figure{number}.{kind}" for number in (1, 2, 3, 4) for kind in ("png", "pdf")
    }
    configs = figure_configs(3, [*SMALL, "rule=theory"])
    runs = [Run.read(folder / "outputs/runs" / folder_name(config)) for config in configs]
    figure = draw_figure(3, runs)
    assert f"{NAME} (240 × 5), rule=theory" in figure.get_suptitle() and figure.axes[0].get_yscale() == "log"
    for line, run in zip(figure.axes[1].lines, runs, strict=True):
        assert_allclose(line.get_xydata(), run.trace[["seconds", "gap"]], atol=2e-15)
    assert len({line.get_color() for line in figure.axes[0].lines}) == 5
    runs[0].summary["standin"] = True
    assert "STAND-IN" in draw_figure(3, runs).get_suptitle()


def test_draw_only_runs_nothing(tmp_path):
    done = command("cubic-newton-figures", "--draw-only", cwd=tmp_path)
    assert done.returncode == 1 and "holds no finished run" in done.stderr and not list(tmp_path.iterdir())


def test_the_report_is_one_page_with_a_verdict_for_every_claim(folder):
    done = command("cubic-newton-report", "--seeds", 2, *SMALL, cwd=folder)
    assert done.returncode == 0, done.stderr
    page = (folder / "outputs/report/index.html").read_text()
    assert NAME not in page and "&lt;b&gt;&amp;$x.svm" in page
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"#]+)"', page)} == {"data:"} and page.count(
        "<img"
    ) == 14
    lead = page.partition('id="lead"')[2].partition("</table>")[0]
    assert all(lead.count(f"<b>{text}</b>") == 1 for text in {claim.text for claim in CLAIMS})
    verdicts = pd.read_csv(folder / "outputs/report/verdicts.csv")
    counted = [
        c for data in DATASETS for rule in RULES for c in claims_for(data, rule) if c.cost != "seconds"
    ]
    assert (~verdicts["depends_on_machine"]).sum() == 6 * len(counted)
    assert {claim.text for claim in CLAIMS} == set(verdicts["claim"][verdicts["cost"] == "passes"])
    assert {"holds", "fails"} <= set(verdicts["verdict"])
    assert set(verdicts["rule"][verdicts["comparison"].str.contains("δI")]) == {"theory"}
    assert set(pd.read_csv(folder / "outputs/report/costs.csv").query("label == 'INCR, exact'")["runs"]) == {
        1
    }
    assert set(
        pd.read_csv(folder / "outputs/report/baseline_costs.csv").query("label == 'ARC, 0.005'")["runs"]
    ) == {2}
    baselines = pd.read_csv(folder / "outputs/report/baseline_verdicts.csv")
    assert {"AG, restarted", "L-BFGS", "Newton-CG, exact", "ARC, 0.005"} < {
        comparison.partition(" ÷ ")[2] for comparison in baselines["comparison"]
    }
    assert "no column for gisette_valid" in page and "no column for gisette_valid" in done.stdout
    assert pd.read_csv(folder / "outputs/report/bounds.csv")["largest gap ÷ bound"].max() < 1
    errors = pd.read_csv(folder / "outputs/report/hessian_errors.csv")
    assert len(errors) == 20 and (errors["max"] < errors["lemma"]).all()


def test_gisette_valid_has_gisettes_sample_sizes_and_is_left_out_where_it_cannot_be_had():
    assert [run_config(GISETTE_VALID.settings(size)).hessian.count for size in SIZES] == [6, 30, 150, 750]
    assert "cannot download gisette_valid.data" in _reason_to_leave_out([])


def test_the_figures_runs_keep_the_folders_that_the_first_release_gave_them():
    assert [folder_name(figure_configs(number)[0]) for number in (1, 4)] == [
        "mushrooms-incr-theory-seed0-cde10f36cd",
        "gisette-incr-adaptive-seed0-240748e5b9",
    ]


def test_other_data_leaves_the_papers_figures_and_titles_say_what_was_drawn(tmp_path):
    (papers := tmp_path / "run-12:30/figures/figure1.png").parent.mkdir(parents=True)
    papers.write_text("the paper's")
    (tmp_path / "my conf/dataset").mkdir(parents=True)
    (tmp_path / "my conf/dataset/mine.yaml").write_text("name: tiny\ntest_fraction: 0.5\n")
    overrides = ["hessian.fraction=0.1", "max_iter=3"]
    arguments = ["--config-dir", "my conf", "--out", "run-12:30", "dataset=mine", *overrides]
    done = command("cubic-newton-figures", *arguments, cwd=tmp_path)
    assert papers.read_text() == "the paper's" and len(list(papers.parent.glob("tiny-*/figure?.png"))) == 4, (
        done.stderr
    )
    configs = figure_configs(1, ["dataset=tiny", "dataset.test_fraction=0.5", *overrides])
    runs = [Run.read(tmp_path / "run-12:30/runs" / folder_name(config)) for config in configs]
    assert draw_figure(1, runs).get_suptitle().splitlines() == [
        "Figure 1: INCR; Hessian sample 0.1 (25 rows)",
        "tiny (250 × 20), rule=theory",
    ]


def test_a_users_sweep_is_expanded_as_hydra_does():
    configs = experiment_configs("figure1", ["hessian.fraction=0.1", "seed=range(2)", "bounds.lower=[0,1]"])
    assert [(config.seed, config.bounds.lower) for config in configs] == [(0, [0, 1]), (1, [0, 1])]


def test_the_reports_seeds_count_up_from_the_users():
    series = seed_series(["seed=7", "max_iter=${seed}"])
    assert [series(k) for k in (2, 0)] == [
        run_config([f"seed={seed}", f"max_iter={seed}"]) for seed in (9, 7)
    ]
