"""Objectives only. They may import `linalg`, and the Hessian types of `subproblem`."""
