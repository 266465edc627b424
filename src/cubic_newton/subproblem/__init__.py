"""Solvers of the cubic model: Lanczos for any size, a dense one for small n, and one over a box.

They may import `linalg`, and know nothing of problems or methods.
"""

from cubic_newton.subproblem.given import as_hessian, solve_cubic
from cubic_newton.subproblem.settings import SubproblemSettings

__all__ = ["SubproblemSettings", "as_hessian", "solve_cubic"]
