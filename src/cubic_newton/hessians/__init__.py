"""The approximations H of ∇²f, one to a file, all behind the protocol of `base`.

They may import `problems`, `subproblem` and `linalg`. A method gets one from `Oracle.hessian`.
"""
