"""scikit-learn classifiers on the `fast` solver. They need the `sklearn` extra."""

from cubic_newton.interfaces.estimator import CubicLogisticRegression

__all__ = ["CubicLogisticRegression"]

# A pickle names the class's module, and only this one is sure to stay.
CubicLogisticRegression.__module__ = __name__
