"""Approximations of the Hessian Xᵀ diag(curvatures) X + diag(shift) that are cheap to solve with."""

import numpy as np
from scipy.linalg import blas, lapack

from cubic_newton.arrays import EPSILON, Indices, Vector
from cubic_newton.engine.oracle import Stalled
from cubic_newton.linalg.matrix import Matrix

# Woodbury's identity loses the trace of its small matrix times the rounding unit.
LARGEST_TRACE = 1e13
LARGEST_FLOAT32_TRACE = 1e6
LEAST_FLOAT32_COST = 1e6
UNPENALISED_SHARE = 1e-5


class Cholesky:
    def __init__(self, matrix: Vector) -> None:
        """Factor a positive semidefinite matrix in place, raising its diagonal as little as will do."""
        diagonal = matrix.diagonal().copy()
        diagonal[diagonal <= 0] = 1.0
        for share in (1e2 * EPSILON, 1e-11, 1e-8, 1e-5, 1e-2, 1.0):
            np.fill_diagonal(matrix, diagonal * (1 + share))
            self.factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                return
            # LAPACK left the other triangle as it was.
            matrix = np.tril(matrix) + np.tril(matrix, -1).T
        raise Stalled

    def solve(self, r: Vector) -> Vector:
        half = blas.dtrsv(self.factor, r, lower=1)
        return blas.dtrsv(self.factor, half, lower=1, trans=1, overwrite_x=1)


class SampledNormal(Cholesky):
    """For few columns: the n × n Hessian of a reweighted sample of rows."""

    def __init__(self, sample: Matrix, curvatures: Vector, shift: float | Vector) -> None:
        hessian = sample.normal_matrix(curvatures)
        hessian.reshape(-1)[:: len(hessian) + 1] += shift
        super().__init__(hessian)


class HeavyRows:
    """For many columns: the `rows` exactly, and the others by their mean and their variances.

    That is D + AᵀA with a diagonal D and k + 1 rows in A, solved through I + AD⁻¹Aᵀ.
    """

    def __init__(self, matrix: Matrix, curvatures: Vector, shift: float | Vector, rows: Indices) -> None:
        others = curvatures.copy()
        others[rows] = 0.0
        means, diagonal = matrix.column_moments(others)
        self.mean_row = means * np.sqrt(others.sum())
        diagonal += shift
        squares = self.mean_row * self.mean_row
        self.sample = None if len(rows) == 0 else matrix if len(rows) == len(others) else matrix.take(rows)
        if self.sample is not None:
            self.roots = np.sqrt(curvatures[rows])
            means, spreads = self.sample.column_moments(curvatures[rows])
            squares += spreads + means * means * (self.roots @ self.roots)
        self.inverse = _safe_inverse(diagonal, squares)
        self.scaled_mean = self.inverse * self.mean_row
        gram = np.empty((len(rows) + 1, len(rows) + 1))
        if self.sample is not None:
            is_large = self.sample.gram_cost(len(rows)) > LEAST_FLOAT32_COST
            dtype = np.float32 if is_large and squares @ self.inverse < LARGEST_FLOAT32_TRACE else np.float64
            np.multiply(self.sample.gram_matrix(self.inverse, dtype), self.roots, out=gram[1:, 1:])
            gram[1:, 1:] *= self.roots[:, None]
        gram[0] = gram[:, 0] = self._rows_times(self.scaled_mean)
        gram.reshape(-1)[:: len(gram) + 1] += 1.0
        self.small = Cholesky(gram)

    def _rows_times(self, v: Vector) -> Vector:
        first = np.array([self.mean_row @ v])
        return first if self.sample is None else np.concatenate([first, self.roots * self.sample.matvec(v)])

    def solve(self, r: Vector) -> Vector:
        z = self.inverse * r
        weights = self.small.solve(self._rows_times(z))
        if self.sample is not None:
            z -= self.inverse * self.sample.rmatvec(self.roots * weights[1:])
        return blas.daxpy(self.scaled_mean, z, a=-weights[0])


def _safe_inverse(diagonal: Vector, squares: Vector) -> Vector:
    # A column with no penalty, as the intercept's, may have no diagonal at all.
    floored = np.where(diagonal > 0, diagonal, UNPENALISED_SHARE * squares)
    floored = np.maximum(floored, squares * (len(squares) / LARGEST_TRACE))
    floored[floored == 0] = 1.0
    return 1 / floored


Preconditioner = SampledNormal | HeavyRows
