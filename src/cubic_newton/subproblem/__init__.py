"""Solvers of the cubic model: Lanczos for any size, and a dense one for small n."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from cubic_newton.arrays import Vector, check_choice, check_integer, check_number, finite_vector, real_array
from cubic_newton.subproblem.dense import DenseModel
from cubic_newton.subproblem.lanczos import LanczosModel
from cubic_newton.subproblem.model import CubicModel, Hessian

DENSE_UP_TO = 10_000


@dataclass
class SubproblemSettings:
    solver: str = "lanczos"
    tol: float = 1e-8
    max_steps: int = 500

    def __post_init__(self) -> None:
        check_choice("subproblem.solver", self.solver, ("lanczos", "dense"))
        check_number("subproblem.tol", self.tol, zero_allowed=True)
        check_integer("subproblem.max_steps", self.max_steps, 1)

    def model(self, g: Vector, hessian: Hessian, tol: float = 0.0) -> CubicModel:
        if self.solver == "lanczos":
            return LanczosModel(g, hessian, max(tol, self.tol), self.max_steps)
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
