"""The softmax loss and its derivatives over an m × K array of scores."""

from typing import Any

import numpy as np

from cubic_newton.linalg.jit import kernel, simd_kernel
from cubic_newton.linalg.logistic_kernels import exp_minus

Array = np.ndarray[Any, Any]


@kernel
def probabilities(scores: Array, codes: Array, weights: Array, shares: Array, slopes: Array) -> float:
    """Fills the probabilities and the weighted loss's slopes, and returns that loss."""
    m, K = scores.shape
    tops = np.empty(m, np.intp)
    for i in range(m):
        top, peak = 0, scores[i, 0]
        for k in range(1, K):
            top, peak = (k, scores[i, k]) if scores[i, k] > peak else (top, peak)
        for k in range(K):
            shares[i, k] = peak - scores[i, k]
        tops[i] = top
    flat, loss = shares.reshape(-1), 0.0
    for i in range(len(flat)):
        flat[i] = exp_minus(flat[i])
    for i in range(m):
        # The top class stays out of the sum, so that a loss near 0 keeps its digits.
        top, own = tops[i], codes[i]
        shares[i, top] = 0.0
        rest = _sum(shares[i])
        shares[i, top], scale = 1.0, 1 / (1 + rest)
        for k in range(K):
            shares[i, k] *= scale
            slopes[i, k] = weights[i] * shares[i, k]
        slopes[i, own] = -weights[i] * (rest * scale if own == top else 1 - shares[i, own])
        loss += weights[i] * (np.log1p(rest) + (scores[i, top] - scores[i, own]))
    return loss


@simd_kernel
def _sum(row: Array) -> float:
    total = 0.0
    for k in range(len(row)):
        total += row[k]
    return total


@simd_kernel
def curve(shares: Array, weights: Array, changes: Array, out: Array) -> None:
    """Each row of `changes` times its weighted Hessian, diag(p) − ppᵀ. `out` may be `changes`."""
    for i in range(len(weights)):
        mean = 0.0
        for k in range(shares.shape[1]):
            mean += shares[i, k] * changes[i, k]
        for k in range(shares.shape[1]):
            out[i, k] = weights[i] * shares[i, k] * (changes[i, k] - mean)


@simd_kernel
def along_line(shares: Array, slopes: Array, weights: Array, direction: Array) -> tuple[float, float]:
    """The loss's two derivatives along `direction`."""
    first = second = 0.0
    for i in range(len(weights)):
        mean = square = 0.0
        for k in range(shares.shape[1]):
            first += slopes[i, k] * direction[i, k]
            mean += shares[i, k] * direction[i, k]
            square += shares[i, k] * direction[i, k] * direction[i, k]
        second += weights[i] * max(square - mean * mean, 0.0)
    return first, second


@simd_kernel
def diagonals(shares: Array, weights: Array, by_row: Array, by_class: Array) -> None:
    """The diagonals of the rows' weighted Hessians, summed for each row, and added up for each class."""
    for i in range(len(weights)):
        total = 0.0
        for k in range(shares.shape[1]):
            curvature = weights[i] * shares[i, k] * (1 - shares[i, k])
            total += curvature
            by_class[k] += curvature
        by_row[i] = total
