"""Solvers of the cubic model: Lanczos for any size, a dense one for small n, and one over a box.

They may import `linalg`, and know nothing of problems or methods.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from cubic_newton.arrays import (
    Vector,
    check_choice,
    check_integer,
    check_number,
    finite_vector,
    norm,
    real_array,
)
from cubic_newton.subproblem.box import BoxModel
from cubic_newton.subproblem.dense import DenseModel
from cubic_newton.subproblem.lanczos import LanczosModel
from cubic_newton.subproblem.low_rank import LowRank, LowRankModel
from cubic_newton.subproblem.model import CubicModel, Hessian, as_matvec
from cubic_newton.subproblem.scaled import RescaledModel, in_own_units

DENSE_UP_TO = 10_000
ORDINARY = 1e40


@dataclass
class SubproblemSettings:
    solver: str = "lanczos"
    tol: float = 1e-8
    max_steps: int = 500

    def __post_init__(self) -> None:
        check_choice("subproblem.solver", self.solver, ("lanczos", "dense"))
        check_number("subproblem.tol", self.tol, zero_allowed=True)
        check_integer("subproblem.max_steps", self.max_steps, 1)

    def model(
        self, g: Vector, hessian: Hessian, tol: float = 0.0, room: tuple[Vector, Vector] | None = None
    ) -> CubicModel:
        """`room` holds the least and the largest step of each variable."""
        (hessian, scales), tol = in_own_units(hessian), max(tol, self.tol)
        is_scaled, unit = isinstance(scales, np.ndarray), norm(g)
        g = g / scales if is_scaled else g
        if unit == 0 or 1 / ORDINARY < unit < ORDINARY:
            unit = 1.0
        else:  # The solvers square their input.
            multiply = as_matvec(hessian)
            g, hessian = g / unit, (lambda v: multiply(v) / unit) if callable(hessian) else hessian / unit
        model: CubicModel
        if room is None:
            model = self._unconstrained(g, hessian, tol)
        else:
            solver = partial(self._unconstrained, tol=tol / 4)
            model = BoxModel(g, hessian, room[0] * scales, room[1] * scales, tol, solver)
        return RescaledModel(model, scales, unit) if is_scaled or unit != 1 else model

    def _unconstrained(self, g: Vector, hessian: Hessian, tol: float) -> CubicModel:
        if isinstance(hessian, LowRank) and norm(inside := hessian.coordinates(g)) >= (1 - 1e-6) * norm(g):
            return LowRankModel(inside, hessian)
        if self.solver == "lanczos":
            return LanczosModel(g, hessian, tol, self.max_steps)
        if len(g) > DENSE_UP_TO:
            raise ValueError(f"subproblem.solver=dense takes at most {DENSE_UP_TO} variables, not {len(g)}")
        return DenseModel(g, hessian)


def as_hessian(name: str, H: Any, n: int) -> Hessian:
    """A user's array, sparse matrix, LinearOperator or function, as the solvers take it."""
    is_operator = scipy.sparse.issparse(H) or hasattr(H, "matvec")
    if not is_operator and not callable(H):
        H = np.atleast_2d(real_array(name, H))
    if getattr(H, "shape", (n, n)) != (n, n):
        raise ValueError(f"{name} must have shape ({n}, {n}), but has shape {H.shape}")
    if isinstance(H, np.ndarray):
        return H
    multiply = getattr(H, "matvec", None) or (H.dot if is_operator else H)

    def matvec(v: Vector) -> Vector:
        product = real_array(name, multiply(v.copy())).reshape(-1)
        if product.size != n:
            raise ValueError(f"a product with {name} must have {n} entries, but has {product.size}")
        return product

    return matvec


def solve_cubic(g: Any, H: Any, eta: float) -> Vector:
    """The minimiser h of g·h + h·Hh/2 + eta‖h‖³/6, for a symmetric H and eta > 0.

    An array is solved exactly. A sparse matrix or LinearOperator is solved by Lanczos, which
    finds the global minimiser unless H is indefinite and g is orthogonal to its lowest
    eigenvectors (the hard case); it then finds the best step in the Krylov space of g.
    """
    g = finite_vector("g", g)
    if g.size == 0:
        raise ValueError("g must have at least one entry")
    check_number("eta", eta)
    hessian = as_hessian("H", H, g.size)
    model = LanczosModel(g, hessian) if callable(hessian) else DenseModel(g, hessian)
    return model.minimise(float(eta)).h
