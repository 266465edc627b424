"""Column scalings. Each is fitted on the training rows alone, and applied to the test rows too."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cubic_newton.data import limits
from cubic_newton.data.errors import DataError


def _range(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = X.min(axis=0) / 2, X.max(axis=0) / 2
    return low + high, high - low


def _standard(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return X.mean(axis=0), X.std(axis=0) * (X.min(axis=0) < X.max(axis=0))


# Each gives the columns' centres and widths.
CENTRING: dict[str, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]] = {
    "range": _range,
    "standard": _standard,
}
SCALINGS = (*CENTRING, "maxabs")


@dataclass
class Scaling:
    """Each column becomes (x − centre)/width."""

    centres: list[float] | None
    widths: list[float]
    """0 for a column that is constant in the training rows. It is centred to 0, or else left as it is."""

    @classmethod
    def fit(cls, X: sparse.csr_matrix | np.ndarray, name: str, origin: str) -> "Scaling":
        if name == "maxabs":
            largest = abs(X).max(axis=0)
            return cls(
                None, (largest if isinstance(largest, np.ndarray) else largest.toarray().ravel()).tolist()
            )
        centres, widths = CENTRING[name](_dense(X, origin))
        return cls(centres.tolist(), widths.tolist())

    def apply(self, X: sparse.csr_matrix | np.ndarray, origin: str) -> sparse.csr_matrix | np.ndarray:
        """Works in place where it can."""
        widths = np.array(self.widths)
        widths[widths == 0] = 1.0 if self.centres is None else np.inf
        if self.centres is not None:
            X = _dense(X, origin)
            X -= self.centres
        if isinstance(X, np.ndarray):
            X /= widths
        else:
            X.data /= widths[X.indices]
        return X


def _dense(X: sparse.csr_matrix | np.ndarray, origin: str) -> np.ndarray:
    if isinstance(X, np.ndarray):
        return X
    if 8 * X.shape[0] * X.shape[1] > limits.matrix_budget():
        raise DataError(
            f"{origin}: centring the columns makes the matrix too large for memory; use dataset.scale=maxabs"
        )
    return X.toarray()
