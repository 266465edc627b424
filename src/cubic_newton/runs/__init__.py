"""The stored format: writing a run, reading it back, and `load_runs`.

It imports neither Hydra nor matplotlib, and none of the solvers.
"""
