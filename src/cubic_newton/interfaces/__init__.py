"""The ways in from Python: `solve`, `predict`, the methods for SciPy and the estimators."""
