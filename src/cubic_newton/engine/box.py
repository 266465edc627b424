"""Bounds on the variables.

`BoundsSettings` holds them as the user gave them, and `Box` as two checked vectors, with the projections that
methods need. `with_finite_derivatives` deals with functions such as √x and x ln x, which are singular on a
bound.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cubic_newton._util.arrays import EPSILON, Indices, Vector, real_array
from cubic_newton._util.caching import cached_property
from cubic_newton.problems.base import Point
from cubic_newton.subproblem.box import project_gradient
from cubic_newton.subproblem.model import Hessian, Operator, as_array

# The ratio at which a derivative on a bound counts as infinite. A curvature does if it keeps a Newton step
# under this fraction of x, since f would then hardly change. A gradient entry does if the entries off the
# bounds are under this fraction of it.
NEGLIGIBLE_RATIO = 1e-12
# Two bounds count as equal if they differ by at most this fraction of their size. That is what a few
# operations leave, and too little room for a finite difference.
BOUND_ROUNDING = 8 * EPSILON


@dataclass
class BoundsSettings:
    """The bounds as given. Each side is a number, a list with one for each variable, or None for no bound."""

    lower: Any = None
    """For `incr`: a number, or a list with one for each variable. By default it is the problem's own."""
    upper: Any = None
    """The upper bound, in the same form."""

    @classmethod
    def of(cls, bounds: Any, as_pairs: bool) -> "BoundsSettings":
        """Read SciPy's Bounds, a (min, max) pair for each variable if `as_pairs`, or else (lower, upper)."""
        if bounds is None:
            return cls()
        if hasattr(bounds, "lb"):
            return cls(bounds.lb, bounds.ub)
        try:
            lower, upper = zip(*bounds, strict=True) if as_pairs else bounds
        except (TypeError, ValueError):
            pairs, sides = (
                "a pair (min, max) for each variable",
                "(lower, upper), each a number, a vector or None",
            )
            raise ValueError(f"bounds must be {pairs if as_pairs else sides}, or a Bounds") from None
        return cls(lower, upper)

    def or_else(self, own: tuple[Any, Any] | None) -> "BoundsSettings":
        """Return these bounds, with each side that is not set taken from the problem's `own` bounds."""
        lower, upper = own or (None, None)
        return BoundsSettings(
            lower if self.lower is None else self.lower, upper if self.upper is None else self.upper
        )


@dataclass(frozen=True)
class Box:
    """The feasible set lower ≤ x ≤ upper. A missing bound is infinite."""

    lower: Vector
    upper: Vector

    @classmethod
    def of(cls, bounds: BoundsSettings, dim: int) -> "Box | None":
        """Check the bounds and return their box, or None if no variable is bounded."""
        if bounds.lower is None and bounds.upper is None:
            return None
        lower = _bound_vector("lower", bounds.lower, -np.inf, dim)
        upper = _bound_vector("upper", bounds.upper, np.inf, dim)
        if (is_empty := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
            k = int(is_empty.argmax())
            raise ValueError(f"the bounds leave no value for variable {k}: from {lower[k]:g} to {upper[k]:g}")
        with np.errstate(over="ignore"):
            is_fixed = np.isfinite(lower) & (upper - lower <= BOUND_ROUNDING * np.abs(lower))
        upper[is_fixed] = lower[is_fixed]
        return cls(lower, upper) if np.isfinite(lower).any() or np.isfinite(upper).any() else None

    def project(self, x: Vector) -> Vector:
        return np.clip(x, self.lower, self.upper)

    def move(self, x: Vector, h: Vector) -> Vector:
        """Return x + h within the box. A variable that h takes to a bound lands on it exactly."""
        # The margin allows for the extra rounding of a step that was found in scaled variables.
        nearly = 1 - 8 * EPSILON
        inside = np.where(h >= nearly * (self.upper - x), self.upper, self.project(x + h))
        return np.where(h <= nearly * (self.lower - x), self.lower, inside)

    def projected_gradient(self, x: Vector, gradient: Vector) -> Vector:
        """Return the gradient, with 0 for each variable that a bound keeps from descending."""
        return project_gradient(gradient, x, self.lower, self.upper)

    def gap_bound(self, x: Vector, gradient: Vector, lam: float) -> float:
        """Bound f(x) − f* by the most that f's lower bound f(x) + g·d + λ‖d‖²/2 falls within the box."""
        d = np.clip(-gradient / lam, self.lower - x, self.upper - x)
        return -float(d @ (gradient + lam / 2 * d))


def _bound_vector(name: str, given: Any, absent: float, dim: int) -> Vector:
    """Return one side of the bounds as a vector of length `dim`, with `absent` in place of None."""
    given = _as_scalar(given)
    if isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object):
        given = [absent if value is None else value for value in map(_as_scalar, given)]
    side = real_array(f"bounds.{name}", absent if given is None else given)
    side = side[:, 0] if side.shape == (dim, 1) else side
    if side.shape not in ((), (1,), (dim,)):
        raise ValueError(f"bounds.{name} must be a number or {dim} numbers, but has shape {side.shape}")
    if np.isnan(side).any():
        raise ValueError(f"bounds.{name} contains NaN")
    return np.broadcast_to(side, dim).copy()


def _as_scalar(bound: Any) -> Any:
    """Return the element of an array or a list that has only one, and anything else unchanged."""
    if isinstance(bound, list | tuple) and len(bound) == 1:
        return _as_scalar(bound[0])
    return bound.item() if isinstance(bound, np.ndarray) and bound.size == 1 else bound


def are_pairs(bounds: Any, dim: int) -> bool:
    """Return whether `solve` got a (min, max) pair for each variable, as in SciPy, and not (lower, upper).

    The shape decides, except with two variables. Then a reading that puts a min above its max is ruled out.
    If both are possible, that is an error, unless they agree or the pairs would fix both variables.
    """
    try:
        if len(bounds) != dim:
            return False
        # None becomes NaN, which never makes a width negative.
        table = np.array([[_as_scalar(bound) for bound in pair] for pair in bounds], float)
    except (TypeError, ValueError):
        return False
    if table.shape != (dim, 2) or dim != 2:
        return table.shape == (dim, 2)
    with np.errstate(invalid="ignore"):
        pair_widths, side_widths = table[:, 1] - table[:, 0], table[1] - table[0]
    if (side_widths < 0).any() or (pair_widths < 0).any():
        return bool((side_widths < 0).any())
    if table[0, 1] != table[1, 0] and not (pair_widths == 0).all():
        raise ValueError(
            "with two variables, bounds could be (lower, upper) or a pair for each; "
            "give scipy.optimize.Bounds(lower, upper) to say which"
        )
    return False


def with_finite_derivatives(point: Point, box: Box) -> Point:
    """Return the point, wrapped so that its derivatives are finite if any variable is on a bound."""
    is_on_bound = (point.x <= box.lower) | (point.x >= box.upper)
    return _PointOnBounds(point, is_on_bound, box) if is_on_bound.any() else point


class _PointOnBounds(Point):
    """A point on a bound, with its infinite derivatives replaced by finite ones.

    An infinite gradient entry keeps its sign and takes the size of the other entries. An infinite curvature
    becomes 0. The cubic term then limits the step off the bound, and the next point is a regular one.
    """

    def __init__(self, inner: Point, is_on_bound: np.ndarray, box: Box) -> None:
        super().__init__(inner.x)
        self.inner, self.is_on_bound, self.box = inner, is_on_bound, box

    @property
    def value(self) -> float:
        return self.inner.value

    @cached_property
    def gradient(self) -> Vector:
        gradient = np.where(self.box.lower == self.box.upper, 0.0, self.inner.gradient)
        typical_size = np.abs(gradient).max(where=~self.is_on_bound, initial=1.0)
        is_blocked = self.box.projected_gradient(self.x, gradient) != gradient
        is_infinite = (self.is_on_bound & np.isinf(gradient)) | (
            is_blocked & (NEGLIGIBLE_RATIO * np.abs(gradient) > typical_size)
        )
        return np.where(is_infinite, np.copysign(typical_size, gradient), gradient)

    @property
    def given_gradient(self) -> Vector:
        """The gradient as the problem gave it, which is what the user is shown."""
        return self.inner.gradient

    @property
    def gradient_error(self) -> float:
        """This is infinite if an infinite descent direction was replaced, so that tol cannot be met."""
        is_understated = np.isinf(self.box.projected_gradient(self.x, self.inner.gradient)).any()
        return np.inf if is_understated else self.inner.gradient_error

    @property
    def value_error(self) -> float:
        return self.inner.value_error

    def hessian_form(self, terms: Indices | None = None, weights: Vector | None = None) -> Hessian:
        hessian = self.inner.hessian_form(terms, weights)
        curvatures = hessian(1.0 * self.is_on_bound) if callable(hessian) else np.abs(hessian).max(axis=1)
        negligible_step = NEGLIGIBLE_RATIO * max(1.0, np.abs(self.x).max())
        max_curvature = np.abs(self.gradient).max() / negligible_step or np.inf
        is_kept = ~self.is_on_bound | (np.abs(curvatures) < max_curvature)
        if is_kept.all():
            return hessian

        def array() -> Vector:
            return np.where(np.outer(is_kept, is_kept), as_array(hessian, len(is_kept)), 0.0)

        return (
            Operator(lambda v: np.where(is_kept, hessian(v * is_kept), 0.0), array)
            if callable(hessian)
            else array()
        )

    def loss(self) -> float:
        return self.inner.loss()

    def misclassification(self) -> float | None:
        return self.inner.misclassification()
