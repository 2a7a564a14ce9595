"""The edge of where the objective is defined, when the objective falls all the way to it.

The support of a distribution has such edges, and its likelihood's maximum is often on one. Beyond
it the objective is not finite, or is a vast penalty. An edge that depends on one variable alone is
found to the last bit, and the run then takes it as a bound.
"""

import math

import attrs
import numpy as np

from vssframe._geometry.comparing import draws_of
from vssframe._geometry.local import LocalGeometry
from vssframe._kernel.arrays import Array
from vssframe._kernel.box import Box
from vssframe._kernel.components import Verdict
from vssframe._kernel.guards import Guard
from vssframe._kernel.point import Point, Run
from vssframe._kernel.problem import Feature
from vssframe._kernel.result import Status

_NEAR = 1e-3  # In sizes.
_CLIFF = 1e3  # In large changes of a draw.


def towards_failure(point: Point, since: Point | None) -> Point | None:
    """Return a point close by, towards the last that was not finite, unless that is `since`."""
    if (failed := point.run.last_not_finite) in (None, since) or not point.gradient_in_use:
        return None
    assert failed is not None
    sizes, move = _sizes(point), failed.x - point.x
    length = np.abs(move / sizes).max()
    return point.moved(point.x + _NEAR * move / length) if 0 < length < math.inf else None


@attrs.define
class _Found:
    """The `stated` bounds, and for each variable and side a value that is just `beyond` an edge.

    `oblique` is the variable and its value at the last edge that turned out to be no bound.
    """

    stated: Box | None
    seen: Point | None = None
    beyond: dict[tuple[int, float], float] = attrs.Factory(dict)
    oblique: tuple[int, float] | None = None


@attrs.frozen
class Edges(Guard):
    """Makes bounds of the edges that stop a run, if its solver `handles_bounds`."""

    solver_handles_bounds: bool

    def start(self, run: Run) -> _Found | None:
        """Watch a run that has no tol of its own, on draws that can be replayed."""
        is_able = self.solver_handles_bounds and Feature.REPLAY in run.problem.provides
        return _Found(run.box) if is_able and not run.has_tol else None

    def review(self, point: Point, verdict: Verdict | None, state: _Found) -> Point | None:
        """Return the point on an edge that the last step has met."""
        if point.stated is not point:
            return None
        if verdict is not None and not all(_is_edge(point, *e) for e in _reached(point, state)):
            _bound(point, state.stated)
            state.beyond.clear()
            return point.moved(point.x)
        probe, state.seen = towards_failure(point, state.seen), point.run.last_not_finite
        if verdict is not None or probe is None or math.isfinite(probe.value):
            return None
        return _at_edges(point, probe, state)

    def step(self, point: Point, stuck: bool, state: _Found) -> Point | None:
        """Do as after a stall, once a search by values has gone as far as it can."""
        return self.after_stall(point, point, state) if stuck else None

    def after_stall(self, stuck: Point, arrived: Point, state: _Found) -> Point | None:
        """Look to both sides along the gradient, for a cliff that is finite but vast."""
        if not (
            stuck.run.objective.can_difference and stuck.gradient_in_use and stuck.stated is stuck
        ):
            return None
        move = _NEAR * _sizes(stuck) * np.sign(np.nan_to_num(stuck.gradient))
        ends = [end for s in (1, -1) if _is_beyond(end := stuck.moved(stuck.x + s * move), stuck)]
        return _at_edges(stuck, ends[0], state) if len(ends) == 1 else None  # Or it is a close fit.

    def final_verdict(self, point: Point, verdict: Verdict, state: _Found) -> Verdict:
        """Say which edges hold x."""
        if not (verdict.is_at_rest and (state.beyond or state.oblique)):
            return verdict
        i, x = state.oblique or (0, math.nan)
        if verdict.status is Status.STALLED and abs(point.x[i] - x) < 2 * _NEAR * _sizes(point)[i]:
            return Verdict(
                Status.STALLED,
                "x is on the edge of where the objective is defined, and that edge depends on more "
                f"variables than x[{i}]. Make the edge a variable of its own, or state it as a "
                "constraint with keep_feasible=True.",
            )
        reached = _reached(point, state)
        for i, _ in (edge for edge in reached if _is_pole(point, *edge)):
            return Verdict(
                Status.DIVERGED,
                f"No minimum was found: the objective falls ever more steeply as x[{i}] nears "
                f"{point.x[i]:.8g}, beyond which it is not finite. Bound it, or start elsewhere.",
            )
        names = ", ".join(f"x[{i}]" for i, _ in reached)
        remark = f" It is on the edge of where the objective is defined, in {names}." * bool(names)
        return attrs.evolve(verdict, message=verdict.message + remark)


def _reached(point: Point, state: _Found) -> list[tuple[int, float]]:
    """Return the variables that are on their edges, each with the value just beyond."""
    return [
        (i, beyond)
        for (i, side), beyond in state.beyond.items()
        if point.x[i] == np.nextafter(beyond, -side * math.inf)
    ]


def _sizes(point: Point) -> Array:
    return point.run.geometry.scales(point).sizes(point.x)


def _with(point: Point, i: int, value: float) -> Array:
    return np.where(np.arange(point.x.size) == i, value, point.x)


def _is_beyond(trial: Point, point: Point) -> bool:
    """Return whether a trial is not finite, or has met a penalty that stands for that."""
    return (
        not -math.inf < trial.value - point.value < _CLIFF * point.run.geometry.scales(point).change
    )


def _at_edges(point: Point, probe: Point, state: _Found) -> Point | None:
    """Return the point on the edges of single variables that keep it from a `probe`."""
    end, move = point, probe.x - point.x
    if move.any() and _is_beyond(probe, point):
        for i in np.flatnonzero(move).tolist():
            end = _at_edge(end, i, math.copysign(1.0, move[i]), state) or end
    state.seen = point.run.last_not_finite
    return None if end is point else end


def _at_edge(point: Point, i: int, side: float, state: _Found) -> Point | None:
    """Return the point with one variable on a near edge, which has become its bound."""
    reach = side * _NEAR * _sizes(point)[i]
    inside, outside = point, point.moved(_with(point, i, point.x[i] + reach))
    if not _is_beyond(outside, point):
        return None
    while (middle := (inside.x[i] + outside.x[i]) / 2) not in (inside.x[i], outside.x[i]):
        if (signs := np.sign(inside.x[i]) * np.sign(outside.x[i])) <= 0:
            middle = 0.0 if signs else np.nextafter(0.0, middle)  # Halving is slow to reach 0.
        trial = point.moved(_with(point, i, middle))
        if _is_beyond(trial, point):
            outside = trial
        elif trial.value <= inside.value + point.run.geometry.rounding(point):
            inside = trial
        else:
            return None  # It rises towards the edge, so no minimum is there.
    back = point.moved(_with(point, i, inside.x[i] - reach))
    rises = np.abs(draws_of(back) - draws_of(inside))
    if not rises.sum() ** 2 >= math.sqrt(rises.size) * (rises @ rises) > 0:
        return None  # Few draws press on it, as where separated data run into an overflow.
    if not _is_edge(inside, i, outside.x[i]):
        state.oblique = i, inside.x[i]
        return None
    state.beyond[i, side] = outside.x[i]
    box = point.run.box or Box(*np.outer([-math.inf, math.inf], np.ones(point.x.size)))
    limits = np.array([box.lower, box.upper])
    limits[int(side > 0), i] = inside.x[i]
    _bound(point, Box(*limits))
    return point.moved(inside.x)


def _is_pole(point: Point, i: int, beyond: float) -> bool:
    """Return whether each thousandfold approach to an edge gains about as much as the last."""
    reach = math.copysign(_NEAR, point.x[i] - beyond) * _sizes(point)[i]
    far, near, nearest = (
        point.moved(_with(point, i, point.x[i] + reach / 1000**k)).value for k in (1, 2, 3)
    )
    return near - nearest > max((far - near) / 3, point.run.geometry.negligible(point))


def _is_edge(point: Point, i: int, beyond: float) -> bool:
    """Return whether that value of a variable stays out of reach, however another one moves."""
    run, x = point.run, _with(point, i, beyond)
    moves = np.delete(np.diag(_NEAR * _sizes(point)), i, axis=0)
    box = run.box
    ends = [x + move for move in (*moves, *-moves, 0 * x)]
    if box is not None:
        ends = [np.where(np.arange(x.size) == i, x, box.project(end)) for end in ends]
    run.box = None
    try:
        return all(_is_beyond(point.moved(end), point) for end in ends)
    finally:
        run.box = box


def _bound(point: Point, box: Box | None) -> None:
    geometry, point.run.box = point.run.geometry, box
    assert isinstance(geometry, LocalGeometry)
    if geometry.fitted is not None:
        geometry.fitted.confine(point, box)
