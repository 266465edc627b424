"""`make bench`."""

import argparse
import math
import sys
from collections.abc import Iterator
from dataclasses import asdict
from importlib import metadata
from pathlib import Path

import pandas as pd

from bench import general, resources, results
from bench.logistic import Contest
from bench.peers import PEERS
from cubic_newton.atomic import write_text
from cubic_newton.data import Dataset, UnreachableError, load_dataset
from cubic_newton.experiment import console, provenance
from cubic_newton.experiment.batch import run_config
from cubic_newton.plots.style import save

DATASETS = ("mushrooms", "a9a", "w8a", "news20", "gisette_standin")
PARTS = ("race", "intercept", "first-call", "scaling", "pass", "log-sum-exp")
PEER_PACKAGES = ("scikit-learn", "liblinear-official", "glum", "skglm")
# With an intercept, a peer is given up at this many times the best one's time.
HOPELESS = 2.0


def main() -> None:
    parser = argparse.ArgumentParser(description="Benchmark the fast solver. Run it on an idle machine.")
    parser.add_argument("--datasets", nargs="+", default=DATASETS, metavar="NAME")
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"))
    arguments = parser.parse_args()
    with console.command():
        environment = provenance.environment()
        versions = environment["versions"] | {name: metadata.version(name) for name in PEER_PACKAGES}
        page = "# Benchmark\n\n{cpu}, {cores} cores; ".format(**environment["machine"])
        page += ", ".join(f"{name} {version}" for name, version in versions.items()) + ".\n"
        for title, table in _sections(arguments.datasets, arguments.parts, arguments.out):
            print(section := f"\n## {title}\n\n{table}", flush=True)
            write_text(arguments.out / "results.md", page := page + section)
        print(f"Files: {arguments.out}")


def _load(names: list[str]) -> Iterator[Dataset]:
    for name in names:
        try:
            yield load_dataset(run_config([f"dataset={name}", "dataset.test_fraction=0"]).dataset)
        except UnreachableError as error:
            print(f"warning: leaving out {name}: {error}", file=sys.stderr)


def _sections(names: list[str], parts: list[str], out: Path) -> Iterator[tuple[str, str]]:
    datasets = list(_load(names))
    if "race" in parts and datasets:
        yield "Time to a relative gap of 1e-8", _race(datasets, False, out)
    if "intercept" in parts and datasets:
        yield "Time to a relative gap of 1e-8, with an intercept", _race(datasets, True, out)
    if "first-call" in parts and datasets:
        rows = [
            {"data set": data.name} | resources.first_call(data.X_train, data.y_train) for data in datasets
        ]
        yield "First call in a new process", results.markdown(rows)
    if "scaling" in parts:
        yield "Growth with the data", results.markdown(resources.scaling())
    if "pass" in parts:
        (data,) = _load(["gisette_standin"])
        rows = resources.one_pass(data.X_train, data.y_train)
        yield "One objective and gradient on the Gisette stand-in", results.markdown(rows)
    if "log-sum-exp" in parts:
        yield "Log-sum-exp through scipy.optimize.minimize", results.markdown(general.log_sum_exp())


def _race(datasets: list[Dataset], intercept: bool, out: Path) -> str:
    races = {}
    for data in datasets:
        print(f"Racing on {data.name}", file=sys.stderr, flush=True)
        contest = Contest(data.X_train, data.y_train, intercept)
        races[data.name] = contest.run(PEERS, HOPELESS if intercept else math.inf)
    suffix = "_intercept" if intercept else ""
    rows = [{"dataset": name, **asdict(entry)} for name, entries in races.items() for entry in entries]
    write_text(out / f"times{suffix}.csv", pd.DataFrame(rows).to_csv(index=False))
    save(results.draw_races(races, intercept), out, f"gap_against_time{suffix}")
    return results.race_table(races)
