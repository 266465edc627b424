"""What every reader gives."""

from typing import NamedTuple

import numpy as np
from scipy import sparse


class Part(NamedTuple):
    """The training or the test rows of a data set. Labels are numbers or text."""

    X: sparse.csr_matrix | np.ndarray
    labels: np.ndarray
