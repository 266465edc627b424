"""The search, on made-up trials whose best points are known."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cubic_newton.tuning.search import COARSE_STEP, TRIAL_ITERATIONS, Search

pytestmark = pytest.mark.quick


def searched(error, size=1, seeds=(1,), budget=10**6):
    """Search from 0 for trials with the log error `error(point, seed, t)`, where t runs from 0 to 1."""
    steps = []

    def trial(point, seed, report_error):
        for t in range(1, 10**6):
            steps.append(seed)
            if not report_error(error(point, seed, t / TRIAL_ITERATIONS)):
                return

    search = Search(trial, np.ones(size), seeds, budget, min_gain=0.01)
    search.run(np.zeros(size), COARSE_STEP)
    assert search.iterations == len(steps)
    return search


def rate(point, *best):
    return 8 / (1 + math.dist(point, best))


@pytest.mark.parametrize("best", [(-1.5,), (3.3, -4.3), (-1.4, -2.7, -1.2)], ids=str)
def test_it_finds_the_best_point_also_far_from_its_start(best):
    found = searched(lambda point, _, t: -rate(point, *best) * t, len(best))
    assert_allclose(found.best, best, atol=0.06)
    assert found.has_settled and found.score == pytest.approx(-rate(found.best, *best) * 2 / 3, rel=0.01)


def test_it_follows_a_valley():
    def error(point, _, t):
        a, b = point
        return -8 * t / (1 + 5 * (a + b + 4) ** 2 + 0.3 * abs(a - b - 4))

    assert_allclose(searched(error, 2).best, (0, -4), atol=0.2)


def test_an_unsteady_start_is_damped_and_the_winner_stays_on_the_steady_side():
    found = searched(lambda point, _, t: math.inf if point[0] < 2 else -rate(point, 1) * t)
    assert 2 <= found.best[0] < 2.1


def test_nothing_is_found_if_nothing_is_steady():
    assert searched(lambda *_: math.inf).best is None


@pytest.mark.parametrize("fault", [math.inf, -2.0], ids=["diverges", "relapses"])
@pytest.mark.parametrize("budget", [3 * TRIAL_ITERATIONS, 10**6])
def test_a_point_that_fails_late_on_one_checking_seed_is_refused(fault, budget):
    def error(point, seed, t):
        return fault if seed == 9 and point[0] < -0.3 and 0.95 < t < 0.96 else -rate(point, -1) * t * 1.2

    assert searched(error, seeds=range(1, 9), budget=budget).best[0] < -0.4
    assert -0.3 <= searched(error, seeds=range(1, 12), budget=budget).best[0] < 0.1


def test_a_search_that_never_settles_ends_at_its_budget_and_says_so():
    found = searched(lambda point, _, t: (point[0] / 2 - 3) * t, budget=5 * TRIAL_ITERATIONS)
    assert not found.has_settled and found.iterations == 5 * TRIAL_ITERATIONS and found.best[0] == -2


def test_hopeless_trials_are_cut_short():
    found = searched(lambda point, _, t: -(rate(point, -2) ** 4) * t / 512)
    assert found.iterations < 0.9 * found.trials * TRIAL_ITERATIONS


def test_checking_seeds_that_pass_cost_one_run_each():
    def error(point, _, t):
        return -rate(point, -2) * t

    assert searched(error, seeds=(1, 2, 3)).iterations == searched(error).iterations + 2 * TRIAL_ITERATIONS


def test_a_slow_start_that_pays_later_is_not_cut_short():
    def error(point, _, t):
        return -12 * max(t - 0.1, 0) if point[0] < -0.2 else -2 * t

    assert searched(error).best[0] < -0.2


def test_checking_seeds_leave_the_budget_as_it_was():
    def error(point, _, t):
        return -rate(point, -2) * t

    found = searched(error, seeds=(1, 2, 3), budget=10**6)
    assert found.budget == 10**6 + 2 * TRIAL_ITERATIONS
