"""The augmented Lagrangian's terms for the constraints that are not linear.

Reference: Rockafellar, Mathematical Programming 5 (1973) 354-373.
"""

import attrs
import numpy as np

from vssframe.plugin import Array, BoolArray
from vssframe_constraints._sites import Site


@attrs.frozen(eq=False)
class Anchor:
    """A `site` whose means on `size` draws stand in for those on other numbers, up to `most`.

    A solver measures curvature and noise on other samples. There a mean would be off its limit by
    far more than the penalty expects, so only its change from the anchor counts.
    """

    site: Site
    size: int
    most: float

    def offset(self, site: Site, size: int) -> Array | float:
        """Return what to add to the values of a site."""
        if size == self.size or size > self.most or site.stream != self.site.stream:
            return 0.0
        return self.site.values(self.size) - self.site.values(size)


@attrs.frozen(eq=False)
class Penalty:
    """The `multipliers` and `weights` that hold values between `lb` and `ub`.

    It is infinite at a residual above the `ceiling`, since the objective may fall faster out there
    than any weight makes up for.
    """

    multipliers: Array
    weights: Array
    lb: Array
    ub: Array
    ceiling: Array | float = np.inf
    anchor: Anchor | None = None

    @classmethod
    def linear(cls, multipliers: Array, values: Array) -> "Penalty":
        """Return the plain Lagrangian's, which is 0 at these `values`."""
        return cls(multipliers, 0 * values, values, values)

    def residuals(self, site: Site, size: int) -> Array:
        """Return the distances to the limits, or else what would take a multiplier to 0."""
        return self._parts(self._values(site, size))[0]

    def slopes(self, site: Site, size: int) -> Array:
        """Return the derivatives in the values, which are the next multipliers."""
        residuals, is_inside = self._parts(self._values(site, size))
        return np.where(is_inside, 0.0, self.multipliers + self.weights * residuals)

    def value(self, site: Site, size: int) -> float:
        """Return what is added to the objective."""
        return self.of(self._values(site, size))

    def of(self, values: Array) -> float:
        """Do the same for any values."""
        residuals, is_inside = self._parts(values)
        if (~is_inside & (np.abs(residuals) > self.ceiling)).any():
            return np.inf
        return float(residuals @ (self.multipliers + self.weights * residuals / 2))

    def _values(self, site: Site, size: int) -> Array:
        return site.values(size) + (self.anchor.offset(site, size) if self.anchor else 0.0)

    def _parts(self, values: Array) -> tuple[Array, BoolArray]:
        shifts = self.multipliers / np.where(self.weights > 0, self.weights, np.inf)
        is_inside = (self.lb < values + shifts) & (values + shifts < self.ub)
        outside = values - np.clip(values + shifts, self.lb, self.ub)
        return np.where(is_inside, -shifts, outside), is_inside
