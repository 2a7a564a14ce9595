"""Axes along which nearly collinear variables can be told apart.

A calendar year is almost a constant, and its square is almost a sum of the two. Steps, differences
and tests along such variables lose what sets them apart. So a variable whose effect on the draws the
earlier ones nearly repeat gets a new axis, along which those move to offset it. That does for a run
what centring the columns would have done.
"""

import contextlib
import math
from collections.abc import Iterator

import attrs
import numpy as np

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
_STRAIGHT = 10.0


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
    """Some `moves`, as rows, whose `effects` on the draws are orthonormal."""

    moves: Array
    effects: Array

    def offset(self, move: Array, effect: Array) -> tuple[Array, Array]:
        """Return a move and its effect, less as much of the latter as these can repeat."""
        shares = self.effects @ effect
        return move - shares @ self.moves, effect - shares @ self.effects

    def add(self, move: Array, effect: Array) -> None:
        """Take in another, which has been offset."""
        norm = np.linalg.norm(effect)
        self.moves = np.vstack([self.moves, move / norm])
        self.effects = np.vstack([self.effects, effect / norm])


def _axes(point: Point, lengths: Array) -> Array:
    """Return one column for each variable, in which its own entry is 1."""
    n, box, values = point.x.size, point.run.box, point.values
    axes, span = np.eye(n), _Span(np.empty((0, n)), np.empty((0, point.size)))
    is_free = np.ones(n, bool) if box is None else np.isinf(box.lower) & np.isinf(box.upper)
    if values is None or point.size <= n or not (is_free.any() and np.isfinite(values).all()):
        return axes

    def effect_of(move: Array, share: float = _SHORT) -> Array:
        return (np.asarray(point.moved(point.x + share * move).values) - values) / share

    for i in np.argsort(~is_free, kind="stable").tolist():
        move = lengths * axes[i] * (-1 if point.x[i] < 0 else 1)
        if box is not None and not box.lower[i] <= (point.x + move)[i] <= box.upper[i]:
            move = -move
        usual, gain = float(np.linalg.norm(effect := effect_of(move))), 1.0
        if not 0 < usual < math.inf:
            continue
        while (
            True
        ):  # A longer move along the new axis shows what rounding and curvature had hidden.
            offset, left = span.offset(move, effect)
            factor = usual / np.linalg.norm(left)
            if not (factor > _COLLINEAR and (gain := gain * factor) < _REDUNDANT):
                break
            effect = effect_of(move := factor * offset)
        if not gain < _REDUNDANT or not factor > 0:
            continue
        # Along a curved valley, or where the draws are much alike, the offsets soon fail.
        if gain > 1 and np.linalg.norm(effect_of(offset, _LONG)) < _STRAIGHT * usual:
            axes[:, i] = offset / offset[i]
        elif gain > 1:
            continue
        if is_free[i]:
            span.add(offset, left)
    return axes
