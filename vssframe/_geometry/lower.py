"""Three ways to a lower point by values: along one move, among many, and by the compass.

Reference: Kolda, Lewis and Torczon, SIAM Review 45 (2003) 385-482.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from vssframe._geometry.comparing import draws_of, is_real, negligible, rounding, standard_error
from vssframe._kernel.arrays import Array
from vssframe._kernel.point import Point, values_of

FEW_DRAWS = 16
RADII = (1 / 4, 1 / 16, 1 / 64, 1 / 256, 1 / 1024)  # Of the compass, in sizes.

_GROWTH = 4
_CLEAR = 2.0  # In standard errors.
_INSIGNIFICANT = 1e-3  # Of the objective's own standard error.
_DOUBLINGS = 40


def descend(point: Point, move: Array) -> tuple[Point, Point]:
    """Double `move` while that descends. Return the lowest point, and the one past it.

    The lowest is `point` itself unless it is clearly lower.
    """
    best = point
    for doublings in range(_DOUBLINGS):
        trial = point.moved(point.x + 2.0**doublings * move)
        if not -math.inf < trial.value < best.value:
            break
        best = trial
    gain = point.value - best.value
    return best if gain > negligible(point) and is_real(gain, best) else point, trial


class Races:
    """Compares ends with `point`. Each starts on a few draws, and gets more while it could win.

    `lower` is the lowest that is below the point by so many standard `errors` on all its draws.
    """

    def __init__(self, point: Point, errors: float = _CLEAR) -> None:
        self._point, self._errors, self._centres = point, errors, {point.size: draws_of(point)}
        self.lower: Point | None = None
        self.largest_change = 0.0

    def run(self, ends: Sequence[Point], size: int = FEW_DRAWS) -> list[Array]:
        """Return each end's rises, on as many draws as it needed. A lower end stops all races."""
        point, found = self._point, [np.array([np.inf])] * len(ends)
        left = {} if self.lower else dict(enumerate(ends))
        least = max(_INSIGNIFICANT * float(standard_error(draws_of(point))), rounding(point))
        while left:
            size = min(size, point.size)
            left = {k: end.on(size) for k, end in left.items()}
            for k, rises in zip(list(left), self.rises(list(left.values())), strict=True):
                found[k], rise, error = rises, float(rises.mean()), float(standard_error(rises))
                self.largest_change = max(self.largest_change, abs(rise))
                needed = max(self._errors * error * math.sqrt(size / point.size), least)
                if not -math.inf < rise < (size < point.size) * _CLEAR * error - needed:
                    del left[k]
            if size == point.size and left:
                self.lower = min(left.values(), key=lambda end: end.value)
                break
            size *= _GROWTH
        return found

    def rises(self, ends: Sequence[Point]) -> list[Array]:
        """Return by how much each of their draws is above the point's."""
        values_of(ends)
        return [draws_of(end) - self._centre(end.size) for end in ends]

    def _centre(self, size: int) -> Array:
        if size not in self._centres:
            self._centres[size] = draws_of(self._point.on(size))
        return self._centres[size]


@attrs.define
class Compass:
    """Moves one variable at a time. `all_equal` is true if its last look saw only one value."""

    all_equal: bool = False
    _radius: int = 0

    def lower(self, point: Point, sizes: Array, radii: Sequence[float]) -> Point | None:
        """Return a lower neighbour at one of `radii` times `sizes`, from the last that gave one."""
        self.all_equal = True
        for turn in range(self._radius, self._radius + len(radii)):
            best = self._sweep(point, sizes, radii[turn % len(radii)])
            if best is not point and is_real(point.value - best.value, best):
                self._radius = turn % len(radii)
                return best
        return None

    def _sweep(self, point: Point, sizes: Array, radius: float) -> Point:
        best = point
        for i, size in enumerate(sizes):
            downhill = -1.0 if point.gradient[i] > 0 else 1.0
            for sign in (downhill, -downhill):
                trial = best.moved(best.x + sign * radius * size * (np.arange(best.x.size) == i))
                if trial.x[i] == best.x[i]:
                    continue
                self.all_equal &= trial.value == best.value
                if -math.inf < trial.value < best.value - 32 * math.ulp(best.value):
                    best = trial
                    break
        return best
