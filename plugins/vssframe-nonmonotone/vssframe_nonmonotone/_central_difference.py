"""Steepest descent along central differences of the sample average.

The estimate replaces the problem's gradient for every component, the stopping test included, so a
run never asks the problem for one. Each estimate costs two values per variable.
"""

from typing import ClassVar

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, Direction, Feature, Heading, Point, option


@attrs.frozen
class CentralDifference(Direction):
    """The negative of a central-difference gradient with a fixed step."""

    needs: ClassVar[frozenset[Feature]] = frozenset()
    provides: ClassVar[frozenset[Feature]] = frozenset({Feature.GRADIENT})
    handles_bounds: ClassVar[bool] = True

    step: float = option(1e-4, "xi: the distance to either side, cut short by a bound.", gt=0)

    def differentiate(self, point: Point, state: None) -> Array:
        """Difference the value in each variable."""
        gradient = np.zeros(point.x.size)
        for i, centre in enumerate(point.x):
            if centre + self.step == centre:
                return self._lost_in_rounding(point, i)
            shift = np.zeros(point.x.size)
            shift[i] = self.step
            ahead, behind = point.moved(point.x + shift), point.moved(point.x - shift)
            if distance := ahead.x[i] - behind.x[i]:
                gradient[i] = (ahead.value - behind.value) / distance
        return gradient

    def propose(self, point: Point, state: None) -> Heading:
        """Head down the estimate."""
        return Heading(-point.gradient)

    def _lost_in_rounding(self, point: Point, i: int) -> Array:
        """Refuse such a start. Later on, NaN makes the loop retreat, where 0 would look solved."""
        if point.run.iteration == 0:
            raise InputError(
                f"The central-difference step {self.step:g} is lost in rounding beside x0[{i}] = "
                f"{point.x[i]:g}. Raise the direction's step option, or rescale the variable."
            )
        return np.full(point.x.size, np.nan)
