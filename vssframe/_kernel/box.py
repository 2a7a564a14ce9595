"""Bounds on the variables."""

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, BoolArray
from vssframe._kernel.errors import InputError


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
