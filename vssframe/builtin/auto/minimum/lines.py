"""Looking along a line on which the gradient says nothing, for what is lower, level or rising.

A line that is level one way and rises the other is a plateau, which x has entered from the rising
side. It is a valley's end instead if the rise begins abruptly, as that of a hinge loss does.
"""

import enum
import math
from typing import NamedTuple

import attrs
import numpy as np

from vssframe.builtin.auto import tuning
from vssframe.plugin import Array, Point, scales_of

_DISTANCES = (1e-4, 1e-3, 1e-2, 0.1, 0.3, 0.9, 3.0)
_HALVINGS = 40


class Shape(enum.Enum):
    """What a line through x looks like."""

    CURVED = enum.auto()
    VALLEY = enum.auto()
    LEVEL = enum.auto()
    PLATEAU = enum.auto()


class _Side(NamedTuple):
    """How far the line is level, and where it has clearly risen; 0 for nowhere.

    A side `is_hazy` if rounding error grows along it, and hides the rest.
    """

    flat: float
    risen: float
    is_hazy: bool


@attrs.define
class Line:
    """The line through `point` along `vector`, which moves no variable by more than its size."""

    point: Point
    vector: Array
    level: float  # A change of the value that counts as none.

    def look(self) -> Point | Shape:
        """Return a clearly lower point, or else the line's shape."""
        sides = [self._side(sign) for sign in (1.0, -1.0)]
        if lower := [side for side in sides if isinstance(side, Point)]:
            return min(lower, key=lambda point: point.value)
        ahead, behind = (side for side in sides if isinstance(side, _Side))
        if ahead.risen and behind.risen:
            is_wide = ahead.flat - behind.flat > 2 * _DISTANCES[2]
            return Shape.VALLEY if is_wide or self._is_tangent(ahead.risen) else Shape.CURVED
        if ahead.is_hazy or behind.is_hazy:
            return Shape.PLATEAU
        if not (ahead.risen or behind.risen):
            return Shape.LEVEL
        rising, other = (ahead, behind) if ahead.risen else (behind, ahead)
        if not other.flat:  # A bound is in the way.
            return Shape.CURVED
        if self._is_abrupt(rising.flat, rising.risen):
            return Shape.VALLEY
        return self._bound_beyond(other.flat) or Shape.PLATEAU

    def curves_up(self) -> bool:
        """Return whether a small part of the sample shows the line to curve upwards."""
        size = self.point.size
        for draws in (size // 64, size // 8):
            if draws >= 16 * self.point.x.size:
                part = Line(self.point.on(draws), self.vector, self.level)
                if part._rise(_DISTANCES[2]) + part._rise(-_DISTANCES[2]) > 0:
                    return True
        return False

    def _at(self, distance: float) -> Point:
        return self.point.moved(self.point.x + distance * self.vector)

    def _rise(self, distance: float) -> float:
        return self._at(distance).value - self.point.value

    def _side(self, sign: float) -> Point | _Side:
        """Return a lower point on one side, or else what is there."""
        best, flat, risen, is_hazy, level = self.point, 0.0, 0.0, False, self.level
        for distance in self._distances(sign):
            trial = self._at(distance)
            if (trial.x == self.point.x).all():
                break
            rise = trial.value - self.point.value
            is_lower = -math.inf < rise < -level and trial.value < best.value
            has_risen = not -math.inf < rise <= tuning.CLEAR_RISE * level
            is_change = (is_lower or has_risen) and math.isfinite(rise)
            if is_change and not self.point.run.geometry.is_real(rise, trial):
                noise = self.point.run.geometry.noise(trial, level)
                is_hazy |= noise > tuning.NOISE_SPAN * level
            elif is_lower:
                best = trial
            elif has_risen:
                risen = 0.0 if is_hazy else distance
                break
            elif rise <= level:
                flat = distance
        return _Side(flat, risen, is_hazy) if best is self.point else best

    def _bound_beyond(self, flat: float) -> Point | None:
        """Return where the level side meets a bound, since the minimum is then there."""
        if (box := self.point.run.box) is None:
            return None
        move = flat * self.vector
        bounds = np.where(move > 0, box.upper, box.lower)
        times = np.where(move == 0, np.inf, (bounds - self.point.x) / move)
        if not 0 < times.min() < math.inf:
            return None
        end = self.point.moved(
            np.where(times == times.min(), bounds, self.point.x + times.min() * move)
        )
        return end if end.value <= self.point.value + self.level else None

    def _distances(self, sign: float) -> list[float]:
        """Return ever longer moves. They close in on where the leading variable would be zero."""
        x, distances = self.point.x, list(_DISTANCES)
        lead = np.abs(self.vector / scales_of(self.point).sizes(x)).argmax()
        to_zero = -sign * x[lead] / self.vector[lead]
        if to_zero > _DISTANCES[3]:
            distances = [d for d in distances if d < 0.6 * to_zero]
            distances += [to_zero * (1 - 2.0**-k) for k in (*range(2, 12), *range(12, 52, 3))]
            distances += [to_zero, 2 * to_zero]
        return [sign * distance for distance in distances]

    def _is_tangent(self, risen: float) -> bool:
        """Return whether the line leaves a curved valley: the rise is then of fourth order."""
        if np.count_nonzero(self.vector) == 1 or risen < _DISTANCES[2]:
            return False
        near, far = (self._rise(d) + self._rise(-d) for d in (risen / 10, risen))
        return far > 2000 * near > 0

    def _is_abrupt(self, flat: float, risen: float) -> bool:
        """Return whether the rise begins with a jump, or as a low power of the distance.

        Such a rise takes far longer to grow by a second factor of 100 than by the first. One that
        fades out for ever takes no longer.
        """
        end = self._distances(math.copysign(1.0, risen))[-2]
        end = max(end, risen, key=abs)
        for _ in range(_HALVINGS):
            middle = (flat + risen) / 2
            flat, risen = (middle, risen) if self._rise(middle) <= self.level else (flat, middle)
        onset, beyond, reached = self._rise(risen), risen - flat, []
        for growth in (1e2, 1e4):
            while (
                0 < abs(beyond) < abs(end - risen) and self._rise(risen + beyond) < growth * onset
            ):
                beyond *= 2
            reached.append(abs(beyond))
        return onset > self._rise(end) / 1e3 > 0 or reached[1] >= 8 * reached[0]
