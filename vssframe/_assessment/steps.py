"""How long the steps of a Hessian's differences are. No rule here depends on any units.

A smooth objective gets about a tenth of a standard error, and then whatever nearby length gives the
same curvature as four times that length. Where draws have kinks, as for a quantile, the curvature
lies in the kinks. A step then spans many of them: it grows, in standard errors, with the number of
draws that bear on its direction, as the bandwidth of a density does.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from vssframe._assessment.lines import Line, Lines, draw_values
from vssframe._kernel.arrays import Array
from vssframe._kernel.point import Point

_T = TypeVar("_T")

_TRIALS = 24
_LEAP = 1e3
_FARTHEST = 1e24  # From the first guess: the variable's size, or 1 if that is zero.
_NARROW = 0.01  # The bend over a tenth of a likelihood's standard error, times the draws.
_LEAST_SPREAD = 1e-4  # Of the value, so that a change stands out from its rounding.
_LEAST_STEP = 1e-10  # Of x, likewise.
_RUNGS = (-1, -2, 1, -3, 2, -4, 3, -5, 4, -6, -7)
_AGREED = 3e-4
_TOLERATED = 0.02
_WIDTH, _RATE = 1.0, 0.3


def _search(
    trial: Callable[[float], tuple[_T, float]], slack: float, longest: float, leap: float = _LEAP
) -> _T | None:
    """Find the length at which a trial's measure, which is about in proportion to it, is 1.

    Return that trial's outcome, or None if the measure is still too small at the `longest`.
    """
    length, short, long = 1.0, 0.0, math.inf
    for _ in range(_TRIALS):
        found, measure = trial(length)
        if 1 / slack <= measure <= slack:
            break
        if measure < 1 and length >= longest:
            return None
        short, long = (length, long) if measure < 1 else (short, length)
        if long < slack * short and math.isfinite(measure):
            break
        wanted = length / np.clip(np.nan_to_num(measure, nan=8.0), 1 / leap, leap)
        length = min(wanted if short < wanted < long else math.sqrt(short * long), longest)
    return found


def spread(point: Point) -> float:
    """Return a change of one draw's value that counts as large."""
    deviation = math.sqrt(
        point.evaluation.uncertainty(np.array([point.size])).variance[0] * point.size
    )
    return max(deviation if deviation < math.inf else 0.0, _LEAST_SPREAD * abs(point.value), 1e-60)


def reach(point: Point, i: int) -> float | None:
    """Return how far variable `i` must move to change the draws' values by half their spread."""
    x, box, before = point.x, point.run.box, draw_values(point)
    first, room = 0.1 * abs(x[i]) or 1e-3, math.inf
    sign = -1.0 if x[i] < 0 else 1.0  # Away from zero, where many functions are undefined.
    if box is not None:
        ahead, behind = (box.upper[i] - x[i], x[i] - box.lower[i])[:: int(sign)]
        sign, room = (sign, ahead) if ahead >= min(behind, abs(x[i]) or behind) else (-sign, behind)
        first = min(first, room)
    wanted = spread(point) / 2

    def trial(length: float) -> tuple[float, float]:
        moved = point.moved(x + sign * first * length * (np.arange(x.size) == i))
        change = moved.value - point.value if before is None else draw_values(moved) - before
        measure = float(np.sqrt(np.mean(np.square(change)))) / wanted
        if 0 < measure < 1:
            changing.append(first * length)
        return first * length, measure

    changing: list[float] = []
    found = _search(trial, 2.0, min(room / first, _FARTHEST), leap=100)
    # A bounded loss, or a bounded variable, may never change that much.
    return found or next(iter(changing[::-1] if room < math.inf else changing), None)


def narrow_bend(lines: Lines) -> float:
    """Return the bend that a narrow step should have."""
    point = lines.point
    least = lines.along(_LEAST_STEP * point.x * np.cos(np.arange(point.x.size))).bend
    return max(_NARROW * spread(point) / point.size, abs(least) if math.isfinite(least) else 0.0)


def narrow(lines: Lines, vector: Array, bend: float, longest: float) -> Line | None:
    """Return the line along `vector` that has about this `bend`, or None if it is straight."""

    def trial(length: float) -> tuple[Line, float]:
        line = lines.along(length * vector)
        if line.bend and np.abs(line.vector).max() < length * np.abs(vector).max() / 2:
            return line, max(math.sqrt(abs(line.bend) / bend), 1.0)  # The bounds allow no more.
        return line, math.sqrt(abs(line.bend) / bend)

    return _search(trial, 5.0, longest)


def settled(lines: Lines, line: Line) -> tuple[Line, float] | None:
    """Return a line like this one whose curvature is positive and certain, with its error."""
    rungs, best = {0: line}, None
    for rung in _RUNGS:
        rungs[rung] = lines.along(4.0**rung * line.vector)
        short, long = (rungs[rung], rungs[rung + 1]) if rung < 0 else (rungs[rung - 1], rungs[rung])
        if not (short.bend > 0 and (ratio := _length(long, short)) > 2):
            continue
        error = abs(long.bend / short.bend / ratio**2 - 1)
        if error < (best[1] if best else _TOLERATED):
            best = short, error
        if error < _AGREED:
            break
    return best


def wide(lines: Lines, line: Line, longest: float) -> Line | None:
    """Return the line that spans enough kinks, from a narrow one. None if it does not bend."""
    if not line.noise:
        return line if line.bend > 0 else None
    errors = _WIDTH * line.carriers**_RATE
    first = 10 * errors if lines.replays else 1.0

    def trial(length: float) -> tuple[Line, float]:
        found = lines.along(first * length * line.vector)
        return found, max(found.bend, 0.0) / (errors * line.noise * _length(found, line))

    found = _search(trial, 1.15, longest / first, leap=8)
    return found if found is not None and found.bend > 0 else None


def _length(line: Line, unit: Line) -> float:
    """Return the length of `line` in units of a parallel one."""
    return float(np.abs(line.vector).max() / np.abs(unit.vector).max())
