"""`max_passes` and `max_seconds` end a step that would never end."""

import pytest
from support import logistic

from cubic_newton import LogisticProblem, solve

pytestmark = pytest.mark.quick

PROBLEM = LogisticProblem(*logistic.make_data())


@pytest.mark.parametrize("limit", [{"max_passes": 30}, {"max_seconds": 0.01}], ids=str)
@pytest.mark.parametrize("call", ["value", "batch", "product"])
def test_a_method_that_keeps_calling_the_oracle_is_stopped(call, limit):
    def stuck(oracle):
        yield (point := oracle.at(oracle.start.x - 0.1 * oracle.start.gradient))
        hessian = point.hessian()
        calls = {
            "value": lambda: oracle.at(point.x).value,
            "batch": lambda: oracle.gradient(point.x, [0, 1, 2]),
            "product": lambda: hessian @ point.x,
        }
        while True:
            try:
                calls[call]()
            except Exception:
                continue

    result = solve(PROBLEM, stuck, **limit)
    assert (result.status, result.nit) == (next(iter(limit)), 1)


@pytest.mark.parametrize(("passes", "steps"), [(59, 1), (61, 0)])
def test_a_step_may_end_within_twice_the_limit(passes, steps):
    def costly(oracle):
        for _ in range(passes - 1):
            point = oracle.at(oracle.start.x + 0.01)
            assert point.gradient_norm > 0
        yield point

    assert solve(PROBLEM, costly, max_passes=30).nit == steps
