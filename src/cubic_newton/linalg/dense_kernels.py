"""Loops over the rows of a C-ordered array that BLAS would need two passes or a copy for."""

from typing import Any

import numpy as np

from cubic_newton.linalg.jit import kernel, simd_kernel

Array = np.ndarray[Any, Any]


@simd_kernel
def normal_matvec(rows: Array, weights: Array, v: Array, base: float, out: Array) -> None:
    """Add Xᵀr to `out`, and Σr to its last entry, for r = weights · (Xv + base), reading each row once."""
    kept, count = np.zeros(len(weights) + 4, np.intp), 0
    for i in range(len(weights)):
        kept[count] = i
        count += weights[i] != 0.0
    factors, quarter = np.zeros(count + 4), (count + 3) // 4
    for k in range(count):
        factors[k] = weights[kept[k]]
    # Four rows at once hide the wait for memory. They lie far apart, so that each is read in order.
    for k in range(quarter):
        e, f, g, h = k, k + quarter, k + 2 * quarter, k + 3 * quarter
        a, b, c, d = rows[kept[e]], rows[kept[f]], rows[kept[g]], rows[kept[h]]
        p = q = r = s = base
        for j in range(len(v)):
            p, q, r, s = p + a[j] * v[j], q + b[j] * v[j], r + c[j] * v[j], s + d[j] * v[j]
        p, q, r, s = p * factors[e], q * factors[f], r * factors[g], s * factors[h]
        out[len(v)] += p + q + r + s
        for j in range(len(v)):
            out[j] += p * a[j] + q * b[j] + r * c[j] + s * d[j]


@simd_kernel
def matvec(rows: Array, x: Array, out: Array) -> None:
    for i in range(len(out)):
        total = 0.0
        for j in range(len(x)):
            total += rows[i, j] * x[j]
        out[i] = total


@simd_kernel
def rmatvec(rows: Array, r: Array, out: Array) -> None:
    for i in range(len(r)):
        factor = r[i]
        for j in range(rows.shape[1]):
            out[j] += factor * rows[i, j]


@simd_kernel
def row_squares(rows: Array, weights: Array, out: Array) -> None:
    for i in range(len(out)):
        total = 0.0
        for j in range(len(weights)):
            total += weights[j] * rows[i, j] * rows[i, j]
        out[i] = total


@simd_kernel
def column_spreads(rows: Array, weights: Array, means: Array, out: Array) -> None:
    for i in range(len(weights)):
        weight = weights[i]
        for j in range(len(means)):
            out[j] += weight * (rows[i, j] - means[j]) ** 2


@kernel
def count_departures(rows: Array, offset: Array, out: Array) -> None:
    """How many entries of each row differ from `offset`."""
    for i in range(len(out)):
        count = 0
        for j in range(len(offset)):
            count += rows[i, j] != offset[j]
        out[i] = count


@kernel
def store_departures(rows: Array, offset: Array, starts: Array, columns: Array, values: Array) -> None:
    """Write rows − offset as CSR."""
    departs = np.empty(len(offset), np.uint8)
    for i in range(len(rows)):
        for column in range(len(offset)):
            departs[column] = rows[i, column] != offset[column]
        k, stop, j = starts[i], starts[i + 1], np.uint64(0)
        # Writing every index and advancing only past departures has no branch to mispredict.
        while k < stop:
            columns[k] = j
            k += np.uint64(departs[j])
            j += np.uint64(1)
        for k in range(starts[i], stop):
            values[k] = rows[i, columns[k]] - offset[columns[k]]


@kernel
def majority(rows: Array) -> Array:
    """The value that fills over half of each column, where there is one (Boyer and Moore's vote)."""
    leader = np.zeros(rows.shape[1])
    lead = np.zeros(rows.shape[1], np.int64)
    for i in range(len(rows)):
        for j in range(len(leader)):
            leader[j] = rows[i, j] if lead[j] == 0 else leader[j]
            lead[j] += 1 if rows[i, j] == leader[j] else -1
    return leader
