"""What every method runs on: the Oracle that it is given, and the driver that times and stops it.

It may import `problems`, `subproblem` and `linalg`, and no method.
"""
