"""Small searches by values, which tell whether a move from a point that seems solved gains."""

import itertools
import math

import numpy as np

from vssframe.plugin import Array, Point, values_of
from vssframe_constraints._merit import penalised

_NEGLIGIBLE = 1e-4  # Of what one standard error of x costs.
_GROWTH, _MOST_GROWTHS = 8.0, 10
_FEW_DRAWS, _MORE_DRAWS, _CLEAR = 16, 4, 2.0
_SHORT_SHARES = (1 / 16, 1 / 64, 1 / 256)  # Of the units.
_MOST_MOVES = 30


def up_to_a_limit(point: Point) -> Point | None:
    """Return a lower point short of a penalty that has not begun, which longer moves run into."""
    at, end = penalised(point), point
    if at.slopes(point.size).all():
        return None
    axes = np.diag(at.terms.polyhedron.units)
    for share, axis, sign in itertools.product(_SHORT_SHARES, axes, (1, -1)):
        for _ in range(_MOST_MOVES):
            if (lower := raced(end, end.moved(end.x + sign * share * axis))) is None:
                break
            end = lower
    return None if end is point else end


def _negligible(point: Point) -> float:
    noise = _NEGLIGIBLE * point.precision / math.sqrt(point.size)
    return 64 * math.ulp(point.value) + (noise if math.isfinite(noise) else 0.0)


def descent(start: Point, move: Array) -> tuple[Point | None, Point]:
    """Lengthen the move while it descends. Return the lowest, if clearly lower, and the last."""
    best = start
    for growths in range(_MOST_GROWTHS):
        trial = start.moved(start.x + _GROWTH**growths * move)
        if not -math.inf < trial.value < best.value:
            break
        best = trial
    return best if best.value < start.value - _negligible(start) else None, trial


def raced(start: Point, end: Point) -> Point | None:
    """Return `end` if it is significantly lower. It gets more draws only while it could be."""
    size = _FEW_DRAWS
    while True:
        pair = [one if size >= one.size else one.on(size) for one in (start, end)]
        rise, error = float(np.diff(values_of(pair))[0]), 0.0
        if not math.isfinite(rise):
            return None
        before, after = (one.values for one in pair)
        if before is not None and after is not None and before.size > 1:
            error = float(np.std(after - before, ddof=1)) / math.sqrt(before.size)
        if size >= start.size:
            return end if rise < -(1 + start.is_full) * error - _negligible(start) else None
        if rise > _CLEAR * error and after is not None:
            return None
        size *= _MORE_DRAWS
