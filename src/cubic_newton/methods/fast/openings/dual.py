"""Many columns: coordinate descent on the dual, one row at a time (Yu, Huang and Lin, 2011).

Row i has a dual variable cᵢσ(uᵢ), with cᵢ its weight over λ, and w is the signed sum of the rows times those.
With an intercept the rows are centred, which removes their strongest direction, and the constraint that
the signed variables sum to 0 is kept by an augmented Lagrangian, whose multiplier is the intercept.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cubic_newton.arrays import Vector
from cubic_newton.linalg import sparse_kernels
from cubic_newton.linalg.convert import dense_array
from cubic_newton.linalg.dense import DenseMatrix
from cubic_newton.linalg.jit import kernel, simd_kernel
from cubic_newton.linalg.offset import OffsetMatrix
from cubic_newton.linalg.sparse import SparseMatrix
from cubic_newton.problems.base import Work
from cubic_newton.problems.logistic import LogisticProblem

LEAST_COLUMNS, MOST_ROWS_PER_COLUMN = 500, 3
USUAL_EPOCHS, MOST_EPOCHS, TRIAL_EPOCHS = 25, 80, 8
# The augmented term's weight: this over the loss's whole curvature, up to that share of a row's square.
AUGMENTATION, MOST_AUGMENTATION = 30.0, 0.1
# Without an intercept the rows cannot be centred, and a common direction above this share slows it too much.
LARGEST_COMMON_SHARE = 0.3
# A row that lagged by under this share of the mean is not updated, and sits out the next epoch.
NEGLIGIBLE_SHARE = 0.01
FIRST_LOGIT = -40.0


def cost(problem: LogisticProblem) -> float:
    m, n = problem.matrix.shape
    applies = n >= LEAST_COLUMNS and m <= MOST_ROWS_PER_COLUMN * n
    return USUAL_EPOCHS * (2 * problem.matrix.cost + 100 * m) if applies else math.inf


def dual_descent(
    problem: LogisticProblem, tol: float, most_steps: int, work: Work, rng: np.random.Generator
) -> Iterator[Vector]:
    """An x whenever it seems good enough, and a last one if it gives up."""
    matrix, offset = _stored(problem)
    m, n = matrix.shape
    mean = matrix.rmatvec(problem.weights)
    centre = mean if problem.has_intercept else -offset
    along, centre_square = matrix.matvec(centre) if centre.any() else np.zeros(m), float(centre @ centre)
    squares = np.maximum(matrix.row_lengths() - 2 * along + centre_square, 0.0)
    work.passes += 1.5
    usual = float(problem.weights @ squares)
    if not usual > 0 or (mean - centre) @ (mean - centre) > LARGEST_COMMON_SHARE * usual:
        return
    most_augmentation = MOST_AUGMENTATION * float(np.median(squares)) * problem.has_intercept
    curvature = 0.25 / problem.l2
    rows = np.column_stack([problem.signs, problem.weights / problem.l2, squares, along])
    duals, total = np.tile([FIRST_LOGIT, 0.0, 0.0], (m, 1)), np.zeros(n)
    signed_sum = on_centre = intercept = 0.0
    errors, aim, epochs = [math.inf], tol, min(MOST_EPOCHS, 3 * most_steps)
    for epoch in range(1, epochs + 1):
        augmentation = min(AUGMENTATION / (curvature or 1.0), most_augmentation)
        base = intercept + signed_sum * (centre_square + augmentation) - on_centre
        negligible = NEGLIGIBLE_SHARE * errors[-1] / m if epoch > 1 else 0.0
        arrays = (matrix.array, None, None, None) if isinstance(matrix, DenseMatrix) else (None, *matrix.csr)
        error, signed_sum = _epoch(
            *arrays,
            rng.permutation(m),
            rows,
            duals,
            total,
            signed_sum,
            base,
            centre_square,
            augmentation,
            negligible,
        )
        errors.append(error)
        pulls = rows[:, 1] * duals[:, 1]
        curvatures = pulls * (1 - duals[:, 1])
        curvature = float(np.sum(curvatures / (1 + squares * curvatures)))  # What w leaves to the intercept.
        work.passes += 1
        intercept, on_centre = intercept + augmentation * signed_sum, float(total @ centre)
        w_square = total @ total - 2 * signed_sum * on_centre + signed_sum * signed_sum * centre_square
        wanted = 2 * aim * (w_square / 2 + pulls.sum())  # A loss is at least its slope's size.
        # An epoch's error is that of its start, so the next one's is foreseen.
        is_done = error * min(1.0, max(error / errors[-2], 0.2)) <= wanted
        is_slow = not error < math.inf or (
            epoch >= TRIAL_EPOCHS and not _may_finish(errors, wanted, MOST_EPOCHS - epoch)
        )
        if is_done or is_slow or epoch == epochs:
            w = total - signed_sum * centre
            yield (
                np.append(w[: problem.dim - 1], intercept - (centre + offset) @ w)
                if problem.has_intercept
                else w
            )
            if is_slow or error == 0:
                return
            aim = min(aim, aim * error / (wanted or 1.0)) / 10


def _may_finish(errors: list[float], wanted: float, epochs_left: int) -> bool:
    span = len(errors) // 2
    rate = min(errors[-1] / (errors[-1 - span] or 1.0), 1.0) ** (1 / span)
    return errors[-1] * rate ** (2 * epochs_left) <= wanted


def _stored(problem: LogisticProblem) -> tuple[DenseMatrix | SparseMatrix, Vector]:
    """The entries as they are stored, and the constants that each row adds to them."""
    matrix = problem.matrix
    if (array := dense_array(matrix)) is not None:
        return DenseMatrix(array), np.zeros(array.shape[1])
    if isinstance(matrix, OffsetMatrix):
        return matrix.sparse, matrix.offset
    assert isinstance(matrix, SparseMatrix)
    return matrix, np.zeros(matrix.shape[1])


@kernel
def _epoch(
    array: Any,
    starts: Any,
    columns: Any,
    values: Any,
    order: Vector,
    rows: Vector,
    duals: Vector,
    total: Vector,
    signed_sum: float,
    base: float,
    centre_square: float,
    augmentation: float,
    negligible: float,
) -> tuple[float, float]:
    """Returns an estimate of ‖∇f/λ‖², and the new sum of the signed variables.

    The rows are in `array`, or else in CSR. A row of `duals` is u, σ(u), and the lag at which it sits out.
    `total` is the sum of the stored rows times the signed variables. A centred row's score is its product
    with `total`, plus `base`, less `signed_sum` times its product with the centre.
    """
    error = score = 0.0
    for place in range(len(order)):
        i = order[place]
        sign, bound, square, along = rows[i, 0], rows[i, 1], rows[i, 2] + augmentation, rows[i, 3]
        if duals[i, 2] > 0:
            error, duals[i, 2] = error + duals[i, 2], 0.0
            continue
        if array is not None:
            score = _dense_dot(array, i, total)
        if starts is not None:
            sparse_kernels.fetch_row(starts[order[min(place + 1, len(order) - 1)]], columns, values)
            score = sparse_kernels.row_dot(starts[i], starts[i + 1], columns, values, total)
        margin, before = sign * (score + base - signed_sum * along), duals[i, 1]
        logit, share = _solve_row(duals[i, 0], before, margin, bound * square)
        change = sign * bound * (share - before)
        lag = square * (change * (1 + bound * square * share * (1 - share))) ** 2
        error += lag
        if lag <= negligible:
            duals[i, 2] = lag + 1e-300
        else:
            duals[i, 0], duals[i, 1] = logit, share
            if array is not None:
                _dense_add(array, i, change, total)
            if starts is not None:
                sparse_kernels.add_row(starts[i], starts[i + 1], columns, values, change, total)
            signed_sum, base = signed_sum + change, base + change * (centre_square + augmentation - along)
    return error, signed_sum


@kernel
def _solve_row(logit: float, before: float, margin: float, stiffness: float) -> tuple[float, float]:
    """Near the root u of u + margin + stiffness·(σ(u) − before), by a bracketed Newton method; and σ(u)."""
    low, high, share = -margin - stiffness * (1 - before), -margin + stiffness * before, before
    for trial in range(60):
        excess = logit + margin + stiffness * (share - before)
        low, high = (low, min(high, logit)) if excess > 0 else (max(low, logit), high)
        step = excess / (1 + stiffness * share * (1 - share))
        logit -= step
        if not low <= logit <= high or (trial > 2 and abs(step) > 0.8 * (high - low)):
            # Where the stiffness is vast the root is within a few dozen of 0.
            logit, step = 0.5 * (max(low, min(high, 0.0) - 40) + min(high, max(low, 0.0) + 40)), 1.0
        share = 1 / (1 + math.exp(-logit))
        if abs(step) < 0.2:
            break
    return logit, share


@simd_kernel
def _dense_dot(array: Vector, i: int, x: Vector) -> float:
    total = 0.0
    for j in range(len(x)):
        total += array[i, j] * x[j]
    return total


@simd_kernel
def _dense_add(array: Vector, i: int, factor: float, out: Vector) -> None:
    for j in range(len(out)):
        out[j] += factor * array[i, j]
