"""Whether the objective on a few draws is smooth near a point, or has kinks or jumps.

It is evaluated at nine points of a short line. If its sixth differences are negligible beside its
second ones, it is smooth. Otherwise the roughest quarter is magnified, again and again: a kink's
second difference shrinks with the spacing, a jump's does not, and a pole's grows.
"""

import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.geometry import Smoothness
from vssframe._kernel.point import Point, read_at

_CELLS = 8
_LENGTH = 0.15
_ZOOMS, _SURE_ZOOMS, _SPARE_ZOOMS = 4, 12, 3
_SMOOTH = 1e-3
_ROUNDING = 1e-11
_KINK_SHRINKS = 20  # Over three zooms: by 64 at a kink, and by 8 at most among many jumps.
_POLE_GROWS = 8
_FIRST_DRAWS, _GROWTH = 128, 16


def smoothness(point: Point, sizes: Array, zooms: int = _ZOOMS) -> Smoothness:
    """Classify the objective on the sample of `point`, for variables of these `sizes`."""
    for length in (_LENGTH, _LENGTH / 16, _LENGTH / 256):
        found = _along(point, *_line(point, length * sizes), zooms)
        if found is not None:
            return found
    return Smoothness.KINKS  # At the edge of where it is finite.


def any_jumps(point: Point, sizes: Array, most: int) -> bool:
    """Look on ever more draws, up to `most`. Too few have none, and too many blur them.

    A size may be far too large, as for a rare variable, so that a steep bend passes for a jump at
    first. A true one stays under any magnification.
    """
    draws = most if most <= _FIRST_DRAWS * _GROWTH**0.5 else _FIRST_DRAWS
    while smoothness(point.on(draws), sizes, _SURE_ZOOMS) is not Smoothness.JUMPS:
        if draws >= min(most, point.size):
            return False
        draws = min(_GROWTH * draws, most)
    return True


def _line(point: Point, lengths: Array) -> tuple[Array, Array]:
    """Return the start and extent of an oblique line within the bounds that crosses no zero."""
    x, box, rng = point.x, point.run.box, np.random.default_rng(0)
    lower, upper = np.where(x > 0, x / 2, -np.inf), np.where(x < 0, x / 2, np.inf)
    if box is not None:
        lower, upper = np.maximum(lower, box.lower), np.minimum(upper, box.upper)
    lengths = np.minimum(lengths * rng.uniform(0.5, 1.0, x.size), upper - lower)
    low = np.minimum(np.maximum(x - lengths / 2, lower), upper - lengths)
    rising = rng.random(x.size) < 0.5
    return np.where(rising, low, low + lengths), np.where(rising, lengths, -lengths)


def _along(point: Point, start: Array, extent: Array, zooms: int) -> Smoothness | None:
    known: dict[float, float] = {}
    roughness: list[float] = []
    lefts, spacing = [0.0], 1 / _CELLS
    while len(roughness) <= zooms + _SPARE_ZOOMS * (not _has_levelled(roughness)):
        for left in lefts:
            places = [left + cell * spacing for cell in range(_CELLS + 1)]
            if new := [t for t in places if t not in known]:
                found = read_at(point, "value", start + np.outer(new, extent))
                known |= dict(zip(new, found.tolist(), strict=True))
            values = np.array([known[t] for t in places])
            if not np.isfinite(values).all():
                return None
            second = np.diff(values, 2)
            allowed = _SMOOTH * np.abs(second).max() + _ROUNDING * np.abs(values).max()
            if np.abs(np.diff(second, 4)).max() > allowed:
                break
        else:
            return Smoothness.SMOOTH if roughness or np.ptp(values) else Smoothness.FLAT
        excess = second - np.median(second)
        roughness.append(np.abs(excess).max())
        if len(roughness) > 2 and _KINK_SHRINKS * roughness[-1] < max(
            roughness[0] / 4, roughness[1]
        ):
            return Smoothness.KINKS
        if roughness[-1] > _POLE_GROWS * min(roughness):
            return None
        # Among many kinks, the place that stands out most may be the one without any.
        extremes = sorted(
            {int(excess.argmax()), int(excess.argmin())}, key=lambda i: -abs(excess[i])
        )
        lefts, spacing = [places[i] for i in extremes], spacing / 4
    return Smoothness.JUMPS


def _has_levelled(roughness: list[float]) -> bool:
    return len(roughness) > 2 and 2 * roughness[-1] > roughness[-3]
