"""What the releases made public. Lines may be added here, and none may change."""

import inspect
import re
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from support.running import ROOT, command

import cubic_newton
from cubic_newton.data import DatasetConfig, load_dataset
from cubic_newton.data.sources import cache
from cubic_newton.experiment.commands.compose import run_config
from cubic_newton.runs.keys import flatten
from cubic_newton.runs.writer import TRACE_SCHEMA
from cubic_newton.sklearn import CubicLogisticRegression

SIGNATURES = {
    cubic_newton.solve: "problem, method='fast', tol=1e-08, max_iter=1000, seed=0, *, x0=None, "
    "rule='adaptive', fraction=None, threads=None",
    cubic_newton.solve_cubic: "g, H, eta",
    cubic_newton.LogisticProblem: "X, y, l2=None",
    cubic_newton.load_libsvm: "path, *, n_features=None, zero_based=None",
    cubic_newton.load_runs: "folder",
    cubic_newton.predict: "run_folder, table",
    cubic_newton.Iterate: "point, eta=None, shift=None, alpha=None, lanczos_steps=0, stage=1",
    cubic_newton.Oracle.model: "self, point, hessian",
    CubicLogisticRegression: "C=1.0, *, fit_intercept=True, tol=1e-08, max_iter=1000, class_weight=None, "
    "warm_start=False, random_state=0",
}
DEFAULTS = {
    **{"rule": "adaptive", "seed": 0, "tol": 1e-8, "max_iter": 1000, "iterates_every": 10, "reference": True},
    **{
        "hessian.kind": "sampled",
        "hessian.fraction": 0.005,
        "algorithm.name": "incr",
        "algorithm.eta": "gamma",
    },
    **{"subproblem.solver": "lanczos", "subproblem.tol": 1e-8, "subproblem.max_steps": 500},
    **{
        "dataset.name": "mushrooms",
        "dataset.test_fraction": 0.2,
        "dataset.split_seed": 0,
        "problem.name": "logistic",
    },
    **{"dataset.strict": False, "dataset.unit_rows": False, "dataset.standin": "mushrooms_standin"},
    **dict.fromkeys(
        [
            "max_passes",
            "threads",
            "problem.l2",
            "dataset.path",
            "dataset.test_path",
            "dataset.positive_labels",
        ]
    ),
    **dict.fromkeys(f"hessian.{key}" for key in ("count", "failure_probability", "delta", "shift")),
    **dict.fromkeys(f"constants.{key}" for key in ("smoothness", "gamma", "radius")),
}
OPTIONS = {
    "algorithm": "incr aincr multi_aincr nesterov_ag cubic_gd fast",
    "dataset": "mushrooms gisette a9a w8a news20 mushrooms_standin gisette_standin tiny file",
    "problem": "logistic log_sum_exp",
    "experiment": "figure1 figure2 figure3 figure4",
    "launcher": "joblib submitit_local slurm",
}


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__name__)
def test_signatures_only_grow_by_options(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    assert str(inspect.Signature(parameters))[1:].startswith(SIGNATURES[function])
    added = parameters[len(re.findall(r"\w[^,]*", SIGNATURES[function])) :]
    assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added)


def test_names_and_members():
    assert {"FiniteSum", "Oracle", "Result", "aincr", "incr", "multi_aincr"} <= set(cubic_newton.__all__)
    assert all(getattr(cubic_newton, name) for name in cubic_newton.__all__)
    assert [entry.name for entry in fields(cubic_newton.Result)][:6] == [
        "x",
        "fun",
        "jac",
        "nit",
        "status",
        "message",
    ]

    def method(oracle):
        hessian = oracle.hessian()
        step = oracle.model(oracle.start, hessian).minimise(oracle.gamma, hessian.shift + hessian.mu_u)
        assert step.length > 0 > step.model_change and oracle.rng.random() < 1 and oracle.settings.rule
        assert min(oracle.smoothness, oracle.radius, oracle.problem.strong_convexity) > 0
        yield cubic_newton.Iterate(oracle.at(oracle.start.x + step.h))

    assert cubic_newton.solve(cubic_newton.LogisticProblem([[1.0], [-2.0]], [0, 1]), method).fun < np.log(2)


def test_config_keys_options_columns_and_make_targets():
    assert flatten(run_config([]).as_stored()).items() >= DEFAULTS.items()
    for group, names in OPTIONS.items():
        assert set(names.split()) <= {path.stem for path in (ROOT / "conf" / group).iterdir()}
    assert len(TRACE_SCHEMA) >= 19  # tests/fixtures/run_v1 pins their names.
    targets = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.M)
    assert {"help", "figures", "report", "smoke", "test", "lint", "bench", "dev"} <= set(targets)


@pytest.mark.parametrize(
    ("name", "flags"),
    [("figures", "--rule --draw-only --out"), ("report", "--seeds --out"), ("plot", "--out")],
)
def test_flags(name, flags, tmp_path):
    assert set(flags.split()) <= set(command(f"cubic-newton-{name}", "--help", cwd=tmp_path).stdout.split())


def test_a_parse_cache_of_the_first_release_is_used(tmp_path, monkeypatch):
    monkeypatch.setenv("CUBIC_NEWTON_DATA_DIR", str(ROOT / "tests/fixtures/cache_v1"))
    monkeypatch.delattr(cache, "read_rows")
    (tmp_path / "rows.svm").write_bytes(b"1 1:0.5\n0 2:3\n")
    dataset = load_dataset(DatasetConfig(path=str(tmp_path / "rows.svm"), test_fraction=0))
    assert dataset.X_train.toarray().tolist() == [[0.5, 0], [0, 3]]


def test_one_version_everywhere():
    printed = subprocess.check_output([sys.executable, "-m", "cubic_newton", "--version"], text=True)
    assert printed == f"cubic-newton {cubic_newton.__version__}\n"
    assert f"\nversion: {cubic_newton.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"\n## {cubic_newton.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
