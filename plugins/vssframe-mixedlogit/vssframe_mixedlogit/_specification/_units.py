"""The change from reported parameters to those of columns and traits in standard units."""

import attrs
import numpy as np

from vssframe.plugin import Array, IntArray
from vssframe_mixedlogit._specification._terms import Terms


@attrs.frozen(eq=False)
class Units:
    """A scaled parameter is ``multiplier * parameter + offset``.

    Before that, each of the `shifts` is added to its location, times its trait's centre.
    """

    multiplier: Array
    offset: Array
    shifts: IntArray
    locations: IntArray
    centres: Array

    @classmethod
    def of(
        cls, terms: Terms, scales: Array, centres: Array | float = 0.0, sizes: Array | float = 1.0
    ) -> "Units":
        """For columns divided by `scales`, and traits less their `centres` divided by `sizes`."""
        if terms.price >= 0:
            of_price = scales[terms.price]
            scales = np.where(terms.roles == "", scales / of_price, 1.0)
            scales[terms.price] = of_price
        logarithmic = np.array([d.is_logarithmic for d in terms.distributions])
        offset = np.where(logarithmic, np.log(scales), 0.0)[terms.owner] * terms.is_location
        centres, sizes, _ = np.broadcast_arrays(centres, sizes, range(1 + len(terms.traits)))
        multiplier = np.where(logarithmic, 1.0, scales)[terms.owner] * sizes[terms.trait]
        shifts = np.flatnonzero(terms.trait)
        locations = terms.location_of(shifts)
        return cls(multiplier, offset, shifts, locations, centres[terms.trait[shifts]])

    def scaled(self, params: Array) -> Array:
        """Return the parameters of the scaled columns. A shift that is NaN moves no location."""
        return self._moved(params, 1) * self.multiplier + self.offset

    def of_tastes(self, terms: Terms) -> Array:
        """Return what each column's taste is multiplied by."""
        factors, own = np.ones(len(terms.columns)), terms.is_location
        factors[terms.owner[own]] = (self.multiplier * np.exp(self.offset))[own]
        return factors

    def reported(self, theta: Array) -> Array:
        """Return the parameters of the user's columns."""
        return self._moved((theta - self.offset) / self.multiplier, -1)

    def reported_covariance(self, covariance: Array) -> Array:
        """Return the covariance of the reported parameters. What is NaN counts as held."""
        matrix = covariance / np.outer(self.multiplier, self.multiplier)
        return self._moved(self._moved(matrix, -1).T, -1).T

    def reported_gradient(self, gradient: Array) -> Array:
        """Return a gradient by the reported parameters."""
        gradient = gradient * self.multiplier
        gradient[self.shifts] += self.centres * gradient[self.locations]
        return gradient

    def _moved(self, rows: Array, sign: int) -> Array:
        moved = np.array(rows, dtype=np.float64)
        for shift, location, centre in zip(self.shifts, self.locations, self.centres, strict=True):
            moved[location] += sign * centre * np.nan_to_num(rows[shift])
        return moved
