"""Which linear inequalities to hold: those that the objective presses against.

With a gradient, that is decided at every iterate. Without one, a constraint that blocks a step is
held until a move away from it is seen to descend.

Reference: Dostál, SIAM Journal on Optimization 7 (1997) 871-887, for when to let go.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from vssframe.plugin import Array, BoolArray, Point
from vssframe_constraints._merit import has_jumps, has_slopes, penalised
from vssframe_constraints._penalty import Penalty
from vssframe_constraints._polyhedron import EmptyError

_LET_GO = 2.0  # How much steeper the way off a face must be than that along it.
_FIRMLY = 10.0  # A multiplier, beside the gradient that is left along the face.
_ROUNDING = 1e-10
_NEARBY = 1e-7
_SHARES = (1 / 32, 1 / 4)  # Of the units, where values are noisy or have jumps.
_SHORT_SHARES, _MOST_MOVES = (1 / 16, 1 / 64, 1 / 256), 30


def adjusted(point: Point, is_eager: bool) -> Point | None:
    """Return the point on a better face, or None if this one will do.

    A solver whose steps keep to the constraints cannot zigzag, so it `is_eager` to let one go.
    """
    at = penalised(point)
    polyhedron, held, x = at.terms.polyhedron, at.terms.held, at.site.x
    rows = polyhedron.rows
    if rows.is_equality.all():
        return None
    # The run's bounds can stop z short of taking x to them.
    pinned = (rows.variable >= 0) & (rows.slack(at.z) == 0) & (rows.slack(x) > 0)
    if point.gradient_in_use:
        pinned &= rows.normals @ point.gradient < 0
    if pinned.any():
        try:
            polyhedron.nearest(at.z, at.active | pinned)
        except EmptyError:
            return point.stated.revised()
        at.merit.change(held=at.active | pinned)
        return point.revised().stated.revised()
    wanted = _pressed(point, 0.0 if is_eager else _LET_GO) if has_slopes(point) else at.active
    if (wanted != held).any():
        at.merit.change(held=wanted)
    elif (at.active == held).all() or (at.z == x).all():
        return None
    return point.stated.revised()


def _pressed(point: Point, let_go: float) -> BoolArray:
    at = penalised(point)
    polyhedron = at.terms.polyhedron
    touching, units = polyhedron.rows.touching(at.site.x) | at.active, polyhedron.units
    if not touching.any():
        return touching
    gradient = at.gradient_at_x(point.size)
    left, multipliers = polyhedron.balance(gradient[None], touching)
    along, off, whole = (
        np.linalg.norm(units * one)
        for one in (polyhedron.face(touching).along(gradient), left, gradient)
    )
    return touching & (multipliers > 0) if off > let_go * along + _ROUNDING * whole else touching


def way_off(point: Point) -> Point | None:
    """Return a point that is downhill off some held inequalities, and let those go."""
    if not penalised(point).terms.held.any():
        return None
    found = _by_values(point) if has_jumps(point) else _by_gradients(point)
    if found is None:
        return None
    lower, held = found
    penalised(point).merit.change(held=held)
    return lower.stated.revised()


def up_to_a_limit(point: Point) -> Point | None:
    """Return a lower point short of a penalty that has not begun, which longer moves run into."""
    at, end = penalised(point), point
    if at.slopes(point.size).all():
        return None
    axes = np.diag(at.terms.polyhedron.units)
    for share, axis, sign in itertools.product(_SHORT_SHARES, axes, (1, -1)):
        for _ in range(_MOST_MOVES):
            if (lower := _lowest(end, [sign * share * axis])) is None:
                break
            end = lower
    return None if end is point else end


def _lowest(point: Point, moves: list[Array]) -> Point | None:
    ends = [point.moved(point.x + move) for move in moves]
    return point.run.geometry.race(point, ends, errors=1 + point.is_full)


def balanced(point: Point, is_kink: bool) -> Array:
    """Return each row's multiplier. At a kink they balance an average of the gradients nearby."""
    return (list(_sampled(point))[-1] if is_kink else next(_sampled(point)))[0]


def _by_gradients(point: Point) -> tuple[Point, BoolArray] | None:
    """Go on sampling until a lower point is found, or every held row is firmly pressed."""
    at = penalised(point)
    polyhedron = at.terms.polyhedron
    lengths = np.linalg.norm(polyhedron.rows.normals * polyhedron.units, axis=1)
    for multipliers, left, lower in _sampled(point):
        if lower is not None:
            return lower, (multipliers > 0) & ~polyhedron.rows.is_equality
        if (multipliers * lengths)[at.terms.held].min() >= _FIRMLY * left:
            break
    return None


def _sampled(point: Point) -> Iterator[tuple[Array, float, Point | None]]:
    """Sample gradients along the steepest way down, since at a kink one alone says little.

    Yield the multipliers and the length of what they leave, at last with any lower point.
    """
    at, size = penalised(point), point.size
    polyhedron, x = at.terms.polyhedron, at.site.x
    units, touching = polyhedron.units, polyhedron.rows.touching(x) | at.active
    gradients, before = [at.gradient_at_x(size)], math.inf
    for _ in range(3 * x.size + 20):
        left, multipliers = polyhedron.balance(np.array(gradients), touching)
        yield multipliers, (length := float(np.linalg.norm(left * units))), None
        if not _ROUNDING * np.linalg.norm(gradients[0] * units) < length < before:
            return
        move, before = -left * units**2, length
        move *= _NEARBY / np.abs(move / np.maximum(np.abs(x), units)).max()
        with at.merit.trying(held=touching & (multipliers > 0)):
            lowest, beyond = point.run.geometry.descend(start := point.stated.revised(), move)
            is_usable = lowest is start and math.isfinite(beyond.value)
            is_usable = is_usable and bool(np.isfinite(beyond.gradient).all())
        if not is_usable:
            yield multipliers, length, None if lowest is start else lowest
            return
        gradients.append(penalised(beyond).gradient_at_x(size))


def _by_values(point: Point) -> tuple[Point, BoolArray] | None:
    """Try the edge that leaves each, and let go of those along which the Lagrangian descends.

    The penalty's squares would hide that over any move that is long enough to be trusted.
    """
    at = penalised(point)
    held, penalty, found = at.terms.held, at.terms.penalty, {}
    moves = {row: _edge(point, row) for row in np.flatnonzero(held).tolist()}
    linear = penalty and Penalty.linear(at.slopes(point.size), at.site.values(point.size))
    with at.merit.trying(held=np.zeros_like(held), stiffness=0.0, penalty=linear):
        start = point.stated.revised()
        for row, move in moves.items():
            if lower := _lowest(start, [share * move for share in _SHARES]):
                found[row] = lower
    if not found:
        return None
    best = min(found.values(), key=lambda end: end.value)
    kept = held & at.terms.polyhedron.rows.touching(best.stated.x)
    kept[list(found)] = False
    return best, kept


def _edge(point: Point, row: int) -> Array:
    """Return a move of one unit that gains slack in this row, and keeps to the others if it can."""
    at = penalised(point)
    polyhedron, others = at.terms.polyhedron, at.terms.held.copy()
    inward, units, others[row] = -polyhedron.rows.normals[row], polyhedron.units, False
    for held in (others, np.zeros_like(others)):
        along = polyhedron.face(held).along(inward) * units
        if np.linalg.norm(along) > _NEARBY * np.linalg.norm(inward * units):
            return np.asarray(units * along / np.abs(along).max())
    return 0 * units
