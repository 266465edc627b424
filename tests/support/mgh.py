"""Test problems of Moré, Garbow and Hillstrom (ACM TOMS 7, 1981), from their formulas.

Each is a sum of squared residuals, with its usual start and the least values that can be reached from it.
Gradients come from complex steps, and Hessians from central differences of those.
"""

from dataclasses import dataclass

import numpy as np
from numpy import arange, cos, exp, r_, sin, sqrt


@dataclass
class SumOfSquares:
    residuals: object
    x0: object
    minima: tuple = (0,)

    def fun(self, x):
        r = np.asarray(self.residuals(x))
        return r @ r

    def _jacobian(self, x):
        return np.array([np.imag(self.residuals(x + 1e-30j * unit)) for unit in np.eye(len(x))]) * 1e30

    def jac(self, x):
        return 2 * self._jacobian(x) @ np.asarray(self.residuals(x))

    def hess(self, x):
        J, r, steps = self._jacobian(x), np.asarray(self.residuals(x)), np.diag(1e-5 * (abs(x) + 0.01))
        bends = np.array([(self._jacobian(x + h) - self._jacobian(x - h)) @ r / h.sum() for h in steps]) / 2
        return 2 * J @ J.T + bends + bends.T


def rosenbrock(x):
    return r_[10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]


def freudenstein_roth(x):
    a, b = x
    return [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]


def helical_valley(x):
    turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0].real < 0)
    return [10 * (x[2] - 10 * turn), 10 * (sqrt(x[0] ** 2 + x[1] ** 2) - 1), x[2]]


def box(x):
    t = arange(1, 11) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


def powell_singular(x):
    a, b, c, d = x.reshape(-1, 4).T
    return r_[a + 10 * b, sqrt(5) * (c - d), (b - 2 * c) ** 2, sqrt(10) * (a - d) ** 2]


def wood(x):
    a, b, c, d = x
    return [
        10 * (b - a * a),
        1 - a,
        sqrt(90) * (d - c * c),
        1 - c,
        sqrt(10) * (b + d - 2),
        (b - d) / sqrt(10),
    ]


def brown_dennis(x):
    t = arange(1, 21) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2


def biggs(x):
    t = arange(1, 14) / 10
    wanted = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - wanted


def watson(x):
    powers = np.vander(arange(1, 30) / 29, len(x), increasing=True)
    return r_[
        powers[:, :-1] @ (arange(1, len(x)) * x[1:]) - (powers @ x) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1
    ]


def penalty_2(x):
    i, e = arange(2, len(x) + 1), exp(x / 10)
    small = r_[e[1:] + e[:-1] - exp(i / 10) - exp((i - 1) / 10), e[1:] - exp(-0.1)]
    return r_[x[0] - 0.2, sqrt(1e-5) * small, arange(len(x), 0, -1) @ x**2 - 1]


def variably_dimensioned(x):
    total = arange(1, len(x) + 1) @ (x - 1)
    return r_[x - 1, total, total**2]


def boundary_value(x):
    t = arange(1, 11) / 11
    return 2 * x - r_[0, x[:-1]] - r_[x[1:], 0] + (x + t + 1) ** 3 / (2 * 11**2)


def chebyquad(x):
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, len(x)).mean(axis=0)
    return [means[i] + (0 if i % 2 else 1 / (i * i - 1)) for i in range(1, len(x) + 1)]


TEN = arange(1, 11)
PROBLEMS = {
    "Rosenbrock": SumOfSquares(rosenbrock, [-1.2, 1]),
    "Freudenstein and Roth": SumOfSquares(freudenstein_roth, [0.5, -2], (0, 48.9842)),
    "Powell, badly scaled": SumOfSquares(lambda x: [1e4 * x[0] * x[1] - 1, exp(-x).sum() - 1.0001], [0, 1]),
    "Brown, badly scaled": SumOfSquares(lambda x: [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2], [1, 1]),
    "Beale": SumOfSquares(lambda x: r_[1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** arange(1, 4)), [1, 1]),
    "Jennrich and Sampson": SumOfSquares(
        lambda x: 2 + 2 * TEN - exp(TEN * x[0]) - exp(TEN * x[1]), [0.3, 0.4], (124.362,)
    ),
    "helical valley": SumOfSquares(helical_valley, [-1, 0, 0]),
    "Box": SumOfSquares(box, [0, 10, 20]),
    "Powell, singular": SumOfSquares(powell_singular, [3, -1, 0, 1]),
    "Wood": SumOfSquares(wood, [-3, -1, -3, -1]),
    "Brown and Dennis": SumOfSquares(brown_dennis, [25, 5, -5, -1], (85822.2,)),
    "Biggs": SumOfSquares(biggs, [1, 2, 1, 1, 1, 1], (0, 5.65565e-3)),
    "Watson": SumOfSquares(watson, np.zeros(6), (2.28767e-3,)),
    "extended Rosenbrock": SumOfSquares(rosenbrock, [-1.2, 1] * 5),
    "extended Powell": SumOfSquares(powell_singular, [3, -1, 0, 1] * 3),
    "penalty I": SumOfSquares(lambda x: r_[sqrt(1e-5) * (x - 1), x @ x - 0.25], TEN, (7.08765e-5,)),
    "penalty II": SumOfSquares(penalty_2, np.full(4, 0.5), (9.37629e-6,)),
    "variably dimensioned": SumOfSquares(variably_dimensioned, 1 - TEN / 10),
    "trigonometric": SumOfSquares(
        lambda x: 10 - cos(x).sum() + TEN * (1 - cos(x)) - sin(x), np.full(10, 0.1), (0, 2.79506e-5)
    ),
    "Brown, almost linear": SumOfSquares(
        lambda x: r_[x[:-1] + x.sum() - 11, x.prod() - 1], [0.5] * 10, (0, 1)
    ),
    "boundary value": SumOfSquares(boundary_value, TEN / 11 * (TEN / 11 - 1)),
    "Broyden, tridiagonal": SumOfSquares(
        lambda x: (3 - 2 * x) * x - r_[0, x[:-1]] - 2 * r_[x[1:], 0] + 1, -np.ones(10)
    ),
    "Chebyquad": SumOfSquares(chebyquad, arange(1, 9) / 9, (3.51687e-3,)),
}
