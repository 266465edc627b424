import numpy as np
import pytest
from support import logistic

from bench import logistic as race
from bench import results, timing
from bench.peers import OURS, PEERS, Solver
from cubic_newton import LogisticProblem, solve

X, y = logistic.make_data(200, 6)
NEEDS = {"LIBLINEAR": "liblinear", "glum": "glum", "skglm": "skglm"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("solver", [OURS, *PEERS], ids=lambda solver: solver.name)
def test_every_solver_is_set_the_same_objective(solver):
    pytest.importorskip(NEEDS.get(solver.name.split()[0], "sklearn"), reason="the peers are in the dev extra")
    fits = {intercept: solver.prepare(X + 1, y, intercept) for intercept in (False, True)}
    assert fits[False] is not None
    for intercept, fit in fits.items():
        objective = race.PlainObjective(X + 1, y, intercept)
        assert fit is None or objective(fit(1e-8))[0] == pytest.approx(objective.minimum(), rel=1e-8)


def test_a_peer_gets_its_loosest_sufficient_tolerance_and_a_hopeless_one_a_note(monkeypatch):
    monkeypatch.setattr(timing, "SETTLE_SECONDS", 0)
    best = solve(LogisticProblem(X, y), tol=1e-14).x
    good = Solver(PEERS[0].name, lambda *_: lambda tol: best + (tol > 4e-4))
    stuck = Solver(PEERS[1].name, lambda *_: lambda tol: np.zeros(6))
    entries = race.Contest(X, y).run([good, stuck])
    assert entries[2].tol == pytest.approx(10**-3.5) and len(entries[2].times) == race.ROUNDS
    assert "stops at a gap of" in results.race_table({"made up": entries})
