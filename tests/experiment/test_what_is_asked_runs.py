"""The config and the code that a user gives are what runs, or the command is refused."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support.running import command, iterates_of, summary_of

DESCENT = """
{imports}
def own(oracle, path=None):
    point = oracle.start
    while True:
        point = oracle.at(point.x - {step} * point.gradient)
        yield point.x
"""
OWN = "algorithm=cubic_gd", "algorithm.target=own.py:own"


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    return write


@pytest.fixture
def run(tmp_path):
    return lambda *words, cwd=tmp_path: command("cubic-newton", "dataset=tiny", "max_iter=1", *words, cwd=cwd)


def step_of(folder):
    """The length of the first step, as a multiple of the gradient's."""
    return np.linalg.norm(iterates_of(folder)[-1]) / pd.read_parquet(folder / "trace.parquet")["grad_norm"][0]


@pytest.mark.parametrize("launcher", [[], ["launcher=joblib"]], ids=str)
def test_a_users_file_wins_over_ours(tmp_path, write, run, launcher):
    write("own.py", DESCENT.format(imports="", step=0.25))
    write("conf/algorithm/gd.yaml", "name: gd\ntarget: own.py:own\n")
    run("-m", "--config-dir", "conf", "algorithm=gd,lbfgs", "hydra.sweep.dir=out", *launcher)
    assert step_of(tmp_path / "out/0") == pytest.approx(0.25)
    assert summary_of(tmp_path / "out/1")["config"]["algorithm"]["target"] == "lbfgs"


@pytest.mark.parametrize("name", ["gd", "new"])
def test_a_yml_file_is_not_passed_over(write, run, name):
    write(f"conf/algorithm/{name}.yml", "name: gd\ntarget: lbfgs\n")
    done = run("--config-dir", "conf", f"algorithm={name}")
    assert done.returncode == 1 and f"{name}.yml: Hydra reads only files that end in .yaml" in done.stderr


def test_an_algorithms_file_may_set_any_key(tmp_path, write, run):
    keys = {"algorithm": {"name": "mine", "target": "incr"}, "hessian": {"kind": "exact"}, "rule": "theory"}
    write("conf/algorithm/mine.yaml", "# @package _global_\n" + json.dumps(keys))
    run("--config-dir", "conf", "algorithm=mine", "hydra.run.dir=out")
    config = summary_of(tmp_path / "out")["config"]
    assert (config["hessian"]["kind"], config["rule"]) == ("exact", "theory")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("+fraction=0.5", "did you mean hessian.fraction?"),
        ("+options.aincrr.variant=convex", "did you mean aincr?"),
        ("-m algorithm=incr,gd +options.unheard.step=1,2", "this command has incr, gd"),
        ("algorithm=restarted_ag +options.restarted_ag.variant=convex", "did you mean nesterov_ag?"),
        ("algorithm=aincr constants.alpha=0.1", "constants.alpha has no effect under rule=adaptive"),
        ("algorithm.eta=relaxed", "has no effect under rule=adaptive"),
        ("-m seed=range(1000000000)", "more than 10,000 jobs"),
        ("-m seed=range(101) max_iter=range(100)", "more than 10,000 jobs"),
    ],
)
def test_a_key_without_effect_or_past_a_limit_is_refused(tmp_path, run, words, cause):
    done = run(*words.split())
    assert done.returncode == 1 and cause in done.stderr and not list(tmp_path.rglob("summary.json"))


def test_a_key_may_serve_only_to_name_a_folder(tmp_path, run):
    run("+tag=first", "hydra.run.dir=${tag}")
    assert summary_of(tmp_path / "first")["status"] == "max_iter"


def test_each_method_of_a_sweep_gets_the_helper_beside_it(tmp_path, write, run):
    for folder, step in (("old", 0.25), ("new", 0.5)):
        write(f"{folder}/helper.py", f"STEP = {step}\n")
        write(f"{folder}/own.py", DESCENT.format(imports="from helper import STEP", step="STEP"))
    run(
        "-m",
        "algorithm=cubic_gd",
        "seed=0,1",
        "algorithm.target=old/own.py:own,new/own.py:own",
        "hydra.sweep.dir=out",
    )
    assert [step_of(tmp_path / "out" / job) for job in "0123"] == pytest.approx([0.25, 0.5, 0.25, 0.5])


def test_a_helper_that_a_library_hides_is_refused(write, run):
    write("yaml.py", "STEP = 1\n")
    write("own.py", DESCENT.format(imports="import yaml", step=1))
    done = run(*OWN)
    assert done.returncode == 1 and "it would get yaml from" in done.stderr


@pytest.mark.parametrize("edited", ["lib/__init__.py", "step.txt"])
def test_a_run_is_stale_after_an_edit_to_a_package_or_to_a_file_that_an_option_names(write, run, edited):
    for name in ("lib/__init__.py", "lib/steps.py", "step.txt"):
        write(name, "STEP = 1\n")
    write("own.py", DESCENT.format(imports="import lib.steps", step="lib.STEP"))
    sweep = "-m", *OWN, "+algorithm.path=step.txt", "hydra.sweep.dir=out"
    assert run(*sweep).returncode == 0 and "up to date" in run(*sweep).stdout
    write(edited, "STEP = 2\n")
    assert "after 1 iterations" in (said := run(*sweep).stdout) and "up to date" not in said


@pytest.mark.parametrize("foreign", ["own.py", "helper.py"])
def test_a_rerun_runs_no_file_above_the_run_that_is_not_the_recorded_one(tmp_path, write, run, foreign):
    write("project/helper.py", "STEP = 1\n")
    write("project/own.py", DESCENT.format(imports="from helper import STEP", step="STEP"))
    run(*OWN, f"hydra.run.dir={tmp_path}/shared/me/run", cwd=tmp_path / "project")
    shutil.copytree(tmp_path / "project", tmp_path / "shared", dirs_exist_ok=True)
    shutil.rmtree(tmp_path / "project")
    assert command("cubic-newton-rerun", "shared/me/run", cwd=tmp_path).returncode == 0
    write(f"shared/{foreign}", f"open({str(tmp_path / 'marker')!r}, 'w')\n")
    done = command("cubic-newton-rerun", "shared/me/run", cwd=tmp_path)
    assert f"{foreign} is not the file that the run recorded" in done.stderr
    assert done.returncode == 2 and not (tmp_path / "marker").exists()
