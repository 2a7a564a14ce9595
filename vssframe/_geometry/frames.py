"""Axes along which nearly collinear variables can be told apart.

A calendar year is almost a constant, and its square is almost a sum of the two. Steps, differences
and tests along such variables lose what sets them apart. So if earlier variables nearly repeat the
effect of one on the draws, it gets a new axis, along which they move to offset it. That does for a
run what centring the columns would have done.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from vssframe._geometry.comparing import draws_of
from vssframe._kernel.arrays import Array
from vssframe._kernel.frame import Frame
from vssframe._kernel.point import Point, read_at

_MOST_VARIABLES = 300
_SPARE_DRAWS, _DRAWS_OF_TERMS = 32, 4
_SHORT, _LONG = 1e-3, 0.3  # Of a typical move.
_COLLINEAR, _REDUNDANT = 30.0, 1e11  # How many times the offsets may reduce a variable's effect.
_WORTH = 2e3  # BFGS copes with less, and outliers among the other draws may undo it.
_ALIKE = 3.0


def frame_at(point: Point) -> Frame | None:
    """Return better axes than the variables, or None if there is no need or they are too dear."""
    run, n = point.run, point.x.size
    if not 1 < n <= _MOST_VARIABLES:
        return None
    has_terms = run.problem.terms_per_draw > 1
    few = point.on(_DRAWS_OF_TERMS if has_terms else 2 * n + _SPARE_DRAWS)
    if not (run.objective.takes_chunks or (has_terms and hasattr(few.stated.evaluation, "terms"))):
        return None
    axes = _axes(few, run.geometry.scales(point).lengths) if math.isfinite(few.value) else np.eye(n)
    return None if (axes == np.eye(n)).all() else Frame(axes)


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
    gain: float = 1.0  # The most that an offset has reduced an effect.

    def axis(self, own: Array, effect: Array, may_offset: bool) -> Array | None:
        """Return a better axis than a variable's `own` typical move, which has this `effect`.

        If the variable `may_offset` later ones, its axis joins the span.
        """
        move, gain, usual = own, 1.0, float(np.linalg.norm(effect))
        while 0 < usual < math.inf and gain < _REDUNDANT:
            shares = self.effects @ effect
            move, effect = move - shares @ self.moves, effect - shares @ self.effects
            if not (factor := usual / np.linalg.norm(effect)) > _COLLINEAR:
                holds = gain == 1 or self._holds(move, own)
                if holds and may_offset and factor > 0:
                    self.moves = np.vstack([self.moves, move * factor / usual])
                    self.effects = np.vstack([self.effects, effect * factor / usual])
                self.gain = max(self.gain, gain * holds)
                return move if holds and gain > 1 else None
            # A longer move along the new axis shows what rounding and curvature had hidden.
            if (gain := gain * factor) < _REDUNDANT:
                effect = _effect(self.point, move := factor * move, _SHORT)
        return None

    def _holds(self, move: Array, own: Array) -> bool:
        """Return whether an axis is as good elsewhere, and bends no more than the variable.

        Along a curved valley or out of a plateau it is not, and would do harm.
        """
        elsewhere, sizes, bends = self.point.moved(self.point.x + _LONG * own), [], []
        for vector in (move, own):
            near, *far = (_effect(self.point, vector, share) for share in (_SHORT, _LONG, -_LONG))
            bends.append(np.linalg.norm(np.subtract(far, near)))
            sizes.append(np.linalg.norm(_effect(elsewhere, vector, _SHORT)))
        most = _ALIKE * np.nan_to_num(bends[1]) + _LONG * np.linalg.norm(near)
        return bool(bends[0] < most and sizes[0] < _ALIKE * sizes[1])


def _terms(point: Point) -> Array:
    """Return the independent terms of the value: the draws', unless each draw has many."""
    if point.run.objective.takes_chunks:
        return draws_of(point)
    evaluation: Any = point.stated.evaluation
    _ = point.value  # Through the point, so that a checkpoint has the cost.
    return np.asarray(evaluation.terms(point.size))


def _effect(point: Point, move: Array, share: float) -> Array:
    """Return the terms' change for each unit of a move. A bound shortens it, and never bends it."""
    if (box := point.run.box) is not None:
        wanted = share * move
        made = box.project(point.x + wanted) - point.x
        share *= float(np.min(made / wanted, where=wanted != 0, initial=1.0)) or -1.0
    end = point.moved(point.x + share * move)
    return (_terms(end) - _terms(point)) / share


def _effects(point: Point, moves: Array) -> Array:
    """Return that of a short share of each move."""
    if not (point.run.objective.takes_chunks and point.run.problem.is_mean):
        return np.array([_effect(point, move, _SHORT) for move in moves])
    return (read_at(point, "values", point.x + _SHORT * moves) - _terms(point)) / _SHORT


def _stand_apart(effects: Array) -> bool:
    """Return whether no effect is nearly that of the earlier ones together."""
    norms = np.linalg.norm(effects, axis=1)
    is_seen = (norms > 0) & (norms < math.inf)
    left = np.abs(np.diag(np.linalg.qr(effects[is_seen].T, mode="r")))
    return bool((norms[is_seen] < _COLLINEAR * left).all())


def _axes(point: Point, lengths: Array) -> Array:
    """Return one column for each variable. A move along it has about the effect of the variable."""
    x, box, axes = point.x, point.run.box, np.eye(point.x.size)
    is_free = np.ones(x.size, bool) if box is None else np.isinf(box.lower) & np.isinf(box.upper)
    if not is_free.any() or (count := _terms(point).size) <= x.size:
        return axes
    moves = np.where(x < 0, -lengths, lengths)
    if box is not None:
        moves = np.where(box.project(x + moves) == x + moves, moves, -moves)
    order = np.argsort(~is_free, kind="stable")
    effects = _effects(point, np.diag(moves))
    if _stand_apart(effects[order]):
        return axes
    span = _Span(point, np.empty((0, x.size)), np.empty((0, count)))
    for i in order.tolist():
        if (
            axis := span.axis(moves * (np.arange(x.size) == i), effects[i], is_free[i])
        ) is not None:
            axes[:, i] = axis / (moves if is_free[i] else axis)[i]
    return axes if span.gain > _WORTH else np.eye(x.size)
