"""Box bounds, given as SciPy takes them or by name."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, BoolArray, IntArray
from vssframe._kernel.errors import InputError, suggest
from vssframe._kernel.layout import Layout


@attrs.frozen(eq=False)
class Box:
    """Lower and upper bounds on the variables, infinite where there is none."""

    lower: Array
    upper: Array

    def project(self, x: Array) -> Array:
        """Return the point of the box nearest to `x`."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def holds(self, x: Array, gradient: Array) -> BoolArray:
        """Return which variables are fixed, or at a bound that the gradient pushes them against."""
        pushed = (np.where(gradient > 0, self.lower, self.upper) == x) & (gradient != 0)
        return np.asarray(pushed | (self.lower == self.upper))

    def projected_gradient(self, x: Array, gradient: Array) -> Array:
        """Return ``x - project(x - gradient)``, which is zero exactly at a stationary point."""
        return np.minimum(np.maximum(gradient, x - self.upper), x - self.lower)


def _parsed(bounds: Any) -> Box | None:
    """Read a sequence of ``(lower, upper)`` pairs or a `scipy.optimize.Bounds`."""
    if bounds is None:
        return None
    if any(hasattr(bounds, name) for name in ("A", "fun")):  # These have an lb and a ub too.
        raise InputError(
            f"bounds takes limits on the variables themselves, not a {type(bounds).__name__}. "
            "Give (lower, upper) pairs or a scipy.optimize.Bounds. Other constraints go to "
            "Constrained, of vssframe-constraints."
        )
    try:
        if hasattr(bounds, "lb"):
            bounds = zip(*np.broadcast_arrays(*np.atleast_1d(bounds.lb, bounds.ub)), strict=True)
        pairs = [
            (-np.inf if low is None else float(low), np.inf if high is None else float(high))
            for low, high in bounds
        ]
        lower, upper = np.array(pairs).T.copy()
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "bounds must be one (lower, upper) pair per variable, with None for no bound, "
            "or a scipy.optimize.Bounds."
        ) from None
    if (empty := _empty(lower, upper)).size:
        raise InputError(f"bounds[{empty[0]}] = {pairs[empty[0]]} holds no point.")
    return Box(lower, upper)


def box_of(bounds: Any, layout: Layout | None = None) -> Box | None:
    """Read `bounds` as `Expectation` takes them. Those by name wait for the start's `layout`."""
    if isinstance(bounds, Mapping):
        return _named_bounds(bounds, layout) if layout and bounds else None
    return _parsed(bounds)


def box_for(box: Box | None, x0: Array, name: str = "x0") -> Box | None:
    """Fit `box` to the start, which must lie inside. Return None if it bounds nothing."""
    if box is None:
        return None
    if box.lower.size not in (1, x0.size):
        raise InputError(f"bounds has {box.lower.size} pairs, but {name} has {x0.size} variables.")
    lower, upper = (np.broadcast_to(side, x0.shape).copy() for side in (box.lower, box.upper))
    outside = np.flatnonzero((x0 < lower) | (x0 > upper))
    if outside.size:
        i = outside[0]
        raise InputError(
            f"{name}[{i}] = {x0[i]:g} is outside its bounds [{lower[i]:g}, {upper[i]:g}]. "
            "Start inside the bounds."
        )
    return None if np.isinf(lower).all() and np.isinf(upper).all() else Box(lower, upper)


def _named_bounds(bounds: Mapping[Any, Any], layout: Layout) -> Box:
    """Read a dict with a pair, or another such dict, for some of the entries of x0."""
    box = Box(np.full(layout.size, -np.inf), np.full(layout.size, np.inf))
    _fill(box, bounds, layout, 0, "bounds")
    return box


def _fill(box: Box, bounds: Any, layout: Layout, first: int, name: str) -> None:
    if isinstance(bounds, Mapping):
        parts = layout.parts or (Layout("array"),) * len(layout.keys)
        for key, inner in bounds.items():
            if key not in layout.keys:
                hint = suggest(key, list(map(str, layout.keys))) if layout.keys else ""
                raise InputError(f"{name} has {key!r}, but x0 has no such entry. {hint}".strip())
            i = layout.keys.index(key)
            before = sum(part.size for part in parts[:i])
            _fill(box, inner, parts[i], first + before, f"{name}[{key!r}]")
        return
    shape, place = layout.shape or layout.size, slice(first, first + layout.size)
    try:
        for side, given, none in zip(
            (box.lower, box.upper), bounds, (-np.inf, np.inf), strict=True
        ):
            side[place] = np.broadcast_to(none if given is None else given, shape).ravel()
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a pair (lower, upper) of numbers, None, or arrays of shape {shape}."
        ) from None
    if _empty(box.lower[place], box.upper[place]).size:
        raise InputError(f"{name} = {bounds} holds no point.")


def _empty(lower: Array, upper: Array) -> IntArray:
    return np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))
