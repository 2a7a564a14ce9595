"""Axes along which nearly collinear variables can be told apart.

A calendar year is almost a constant, and its square is almost a sum of the two. Steps, differences
and tests along such variables lose what sets them apart. So if earlier variables nearly repeat the
effect of one on the draws, it gets a new axis, along which they move to offset it. That does for a
run what centring the columns would have done.
"""

import contextlib
import math
from collections.abc import Iterator

import attrs
import numpy as np

from vssframe._geometry.comparing import draws_of
from vssframe._geometry.local import LocalGeometry
from vssframe._kernel.arrays import Array
from vssframe._kernel.frame import Frame
from vssframe._kernel.guards import Guard
from vssframe._kernel.point import Point, Run
from vssframe._kernel.problem import Feature

_MOST_VARIABLES = 300
_SPARE_DRAWS = 32
_SHORT, _LONG = 1e-3, 0.3  # Of a typical move.
_COLLINEAR, _REDUNDANT = 30.0, 1e11  # How many times the offsets may reduce a variable's effect.
_STRAIGHT = 3.0


class Collinearity(Guard):
    """Gives a run such axes at its start, if it needs them."""

    def start(self, run: Run) -> bool | None:
        """Watch a mean that is solved by gradients. Other guards and a tol are in its variables."""
        problem = run.problem
        is_plain = problem.is_mean and run.objective.takes_chunks and not problem.guards
        by_gradients = Feature.GRADIENT in run.needs and not (run.has_own_gradient or run.has_tol)
        return (is_plain and by_gradients and 1 < run.dimension <= _MOST_VARIABLES) or None

    def restart(self, point: Point, state: bool) -> Point | None:
        """Return the start in the new coordinates."""
        run = point.run
        if run.frame is not None or not math.isfinite(point.value):
            return None
        axes = _axes(point.on(2 * point.x.size + _SPARE_DRAWS), run.geometry.scales(point).lengths)
        if (axes == np.eye(point.x.size)).all():
            return None
        assert isinstance(run.geometry, LocalGeometry)
        run.frame = Frame(axes)
        return run.geometry.afresh(point.moved(run.frame.inverse @ point.x))


@contextlib.contextmanager
def in_own_variables(point: Point) -> Iterator[Point]:
    """Lift the run's frame for a block, so that a message can name components of the gradient."""
    run, frame, x = point.run, point.run.frame, point.variables
    run.frame = None
    try:
        yield point if frame is None else point.moved(x)
    finally:
        run.frame = frame


@attrs.define(eq=False)
class _Span:
    """Some `moves` from `point`, as rows, whose `effects` on its draws are orthonormal."""

    point: Point
    moves: Array
    effects: Array

    def axis(self, own: Array, may_offset: bool) -> Array | None:
        """Return a better axis than a variable's `own` typical move, if there is one.

        If the variable `may_offset` later ones, its axis joins the span.
        """
        move, effect, gain = own, _effect(self.point, own, _SHORT), 1.0
        usual = float(np.linalg.norm(effect))
        while 0 < usual < math.inf and gain < _REDUNDANT:
            shares = self.effects @ effect
            move, effect = move - shares @ self.moves, effect - shares @ self.effects
            if not (factor := usual / np.linalg.norm(effect)) > _COLLINEAR:
                holds = gain == 1 or self._is_straight(move, own)
                if holds and may_offset and factor > 0:
                    self.moves = np.vstack([self.moves, move * factor / usual])
                    self.effects = np.vstack([self.effects, effect * factor / usual])
                return move if holds and gain > 1 else None
            # A longer move along the new axis shows what rounding and curvature had hidden.
            if (gain := gain * factor) < _REDUNDANT:
                effect = _effect(self.point, move := factor * move, _SHORT)
        return None

    def _is_straight(self, move: Array, own: Array) -> bool:
        """Return whether an axis bends no more than the variable. A curved valley does."""
        bends = []
        for vector in (move, own):
            near, *far = (_effect(self.point, vector, share) for share in (_SHORT, _LONG, -_LONG))
            bends.append(np.linalg.norm(np.subtract(far, near)))
        return bool(bends[0] < _STRAIGHT * np.nan_to_num(bends[1]) + _LONG * np.linalg.norm(near))


def _effect(point: Point, move: Array, share: float) -> Array:
    end = point.moved(point.x + share * move)
    return (draws_of(end) - draws_of(point)) / share


def _axes(point: Point, lengths: Array) -> Array:
    """Return one column for each variable, in which its own entry is 1."""
    x, box, axes = point.x, point.run.box, np.eye(point.x.size)
    is_free = np.ones(x.size, bool) if box is None else np.isinf(box.lower) & np.isinf(box.upper)
    if point.size <= x.size or not is_free.any():
        return axes
    moves = np.where(x < 0, -lengths, lengths)
    if box is not None:
        moves = np.where(box.project(x + moves) == x + moves, moves, -moves)
    span = _Span(point, np.empty((0, x.size)), np.empty((0, point.size)))
    for i in np.argsort(~is_free, kind="stable").tolist():
        if (axis := span.axis(moves * (np.arange(x.size) == i), is_free[i])) is not None:
            axes[:, i] = axis / axis[i]
    return axes
