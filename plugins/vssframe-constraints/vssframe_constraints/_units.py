"""The units in which distances and penalties are weighed against the objective."""

import math

import numpy as np

from vssframe.plugin import Array, Feature, Point, scales_of, values_of
from vssframe_constraints._merit import penalised
from vssframe_constraints._polyhedron import Rows
from vssframe_constraints._sites import Limits

_SHARES = (0.25, -1.0, 1.0, -1.75, 4.0)
_SWEEPS = 20
_LEAP, _LEAPS = 4.0, 20
_FEW_DRAWS, _MORE_DRAWS = 4, 32


def guessed(point: Point, rows: Rows) -> Array:
    """Return a typical move of each variable, without evaluating anything."""
    sizes, balanced = np.abs(point.x), _balanced(rows)
    if (sizes > 0).any():
        balanced *= np.median((sizes / balanced)[sizes > 0])
    moves = point.run.geometry.typical_moves(point, balanced)
    return np.where(moves > 0, moves, balanced)  # One that its bounds fix needs a unit too.


def _balanced(rows: Rows) -> Array:
    """Return the sizes at which the terms of each linear constraint and its limit are alike."""
    terms = np.abs(np.column_stack([rows.normals, rows.limits]))[rows.origin >= 0]
    is_there = terms > 0
    logs, sizes = np.log(np.where(is_there, terms, 1.0)), np.zeros(terms.shape[1])
    for _ in range(_SWEEPS):
        levels = ((logs + sizes) * is_there).sum(axis=1) / is_there.sum(axis=1).clip(1)
        sizes = ((levels[:, None] - logs) * is_there).sum(axis=0) / is_there.sum(axis=0).clip(1)
    return np.asarray(np.exp((sizes[:-1] - sizes[-1]) * is_there[:, :-1].any(axis=0)))


def measured(point: Point, limits: Limits) -> tuple[Array, float, Array]:
    """Return a move of each variable, and what such moves do to the objective and the functions."""
    ends: list[Point] | None
    if point.gradient_in_use and Feature.REPLAY in point.run.problem.provides:
        scales, few = scales_of(point), _on_few(point, _MORE_DRAWS)
        if end := _telling_end(few, limits):
            scales = point.run.geometry.scales(end, anew=True)
        units, change = scales.metric, scales.change
        ends = None
    else:
        units, few = penalised(point).terms.polyhedron.units, _on_few(point, _FEW_DRAWS)
        ends = _ends(few, _SHARES[0] * units)
        change = _length(values_of(ends) - few.value) / _SHARES[0] or abs(point.value) or 1.0
    values, found = penalised(few).site.values(few.size), np.zeros(limits.lb.size)
    for share in _SHARES:  # A function may be level nearby, as the chance of a rare event is.
        if not found.all():
            known = ends if share == _SHARES[0] else None
            found = np.where(found > 0, found, effects(few, units, share, known))
    gaps = np.fmin(np.abs(values - limits.lb), np.abs(values - limits.ub))
    return units, change, np.select([found > 0, (gaps > 0) & (gaps < np.inf)], [found, gaps], 1)


def _telling_end(point: Point, limits: Limits) -> Point | None:
    """Return where to measure a straight objective that is 0: about where the constraints begin.

    At `point`, nothing tells a large change of it from a small one.
    """
    if point.value or point.precision or point.run.problem.x_scale is not None:
        return None
    site, polyhedron = penalised(point).site, penalised(point).terms.polyhedron
    values = site.values(point.size)
    sizes = np.fmin(np.abs(values - limits.lb), np.abs(values - limits.ub))
    sizes += site.errors(point.size) * math.sqrt(point.size)

    def is_far(move: Array) -> bool:
        ends = (penalised(point.moved(point.x + sign * move)).site for sign in (1, -1))
        changes = np.abs([end.values(point.size) - values for end in ends])
        return not (changes <= sizes)[:, sizes > 0].all()

    lengths = polyhedron.units * polyhedron.rows.tied(~polyhedron.rows.none)
    for i, move in enumerate(np.diag(polyhedron.units) if sizes.any() else ()):
        was_far = is_far(move)
        leaps = (_LEAP ** (-k if was_far else k) for k in range(1, _LEAPS))
        share = next((one for one in leaps if is_far(one * move) != was_far), 0.0)
        lengths[i] = share * move[i] or lengths[i]
    end = max(_ends(point, lengths), key=lambda one: abs(one.value))
    bend = end.value - 2 * point.moved((point.x + end.x) / 2).value
    return end if abs(bend) < abs(end.value) / 4 else None


def effects(
    point: Point, units: Array, share: float = _SHARES[0], ends: list[Point] | None = None
) -> Array:
    """Return each function's change per unit on a few draws, by moves of this `share` of them."""
    few = _on_few(point, _MORE_DRAWS)
    values = penalised(few).site.values(few.size)
    ends = ends or _ends(few, share * units)
    changes = np.array([penalised(end).site.values(few.size) - values for end in ends])
    return np.array([_length(one) / abs(share) for one in changes.T])


def _on_few(point: Point, size: int) -> Point:
    return point if point.size <= size else point.on(size)


def _ends(point: Point, lengths: Array) -> list[Point]:
    """Move each variable away from zero, or the other way if a constraint stops most of that."""
    ends, x = [], point.stated.x
    for move in np.diag(np.where(x < 0, -lengths, lengths)):
        both = [point.moved(point.x + sign * move) for sign in (1, -1)]
        made = [abs((end.stated.x - x) @ move) for end in both]
        ends.append(both[0] if made[0] >= made[1] / 2 else both[1])
    return ends


def _length(changes: Array) -> float:
    return math.hypot(*changes[np.isfinite(changes)])
