"""What one changed import does: our classes against scikit-learn's, both at their defaults."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

from sklearn import linear_model

from bench.objective import PlainObjective
from bench.peers import stacked_coefficients
from bench.sets import Data
from bench.timing import timed
from cubic_newton import sklearn as ours

CS = (0.01, 1.0, 100.0)
# Fits are repeated for this long, and the quickest counts.
SECONDS_EACH = 0.3


def _quickest(model: Any, data: Data) -> float:
    times: list[float] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # scikit-learn often ends at its limit of iterations.
        while sum(times) < SECONDS_EACH:
            times.append(timed(partial(model.fit, data.X, data.y))[0])
    return min(times)


def at_defaults(data: list[Data]) -> Iterator[dict[str, Any]]:
    """Each cell is scikit-learn's time over ours, and in brackets its objective over ours, less 1."""
    for each in data:
        row = {"data set": each.name}
        _quickest(ours.LogisticRegression(C=CS[0]), each)  # Loads the kernels.
        for C in CS:
            models = linear_model.LogisticRegression(C=C), ours.LogisticRegression(C=C)
            their_time, our_time = (_quickest(model, each) for model in models)
            objective = PlainObjective(each.X.astype(float), each.y, intercept=True, C=C)
            theirs, own = (objective(stacked_coefficients(model, True).astype(float))[0] for model in models)
            row[f"C = {C:g}"] = f"{their_time / our_time:.1f} ({theirs / own - 1:.0e})"
        yield row


def cross_validated(data: list[Data]) -> Iterator[dict[str, Any]]:
    for each in data:
        _quickest(ours.LogisticRegression(), each)
        theirs, own = linear_model.LogisticRegressionCV(), ours.LogisticRegressionCV()
        their_time, our_time = _quickest(theirs, each), _quickest(own, each)
        tight = ours.LogisticRegressionCV(tol=1e-8)
        _quickest(tight, each)
        yield {
            "data set": each.name,
            "ours (s)": our_time,
            "scikit-learn (s)": their_time,
            "ratio": their_time / our_time,
            "our C": f"{own.C_[0]:.3g}",
            "its C": f"{theirs.C_[0]:.3g}",
            "C of tight fits": f"{tight.C_[0]:.3g}",
        }
