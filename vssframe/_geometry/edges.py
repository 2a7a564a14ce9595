"""The edge of where the objective is finite, when the objective falls all the way to it.

The support of a distribution has such edges, and its likelihood's maximum is often on one. An edge
that depends on one variable alone is found to the last bit, and the run then takes it as a bound.
"""

import math

import attrs
import numpy as np

from vssframe._geometry.local import LocalGeometry
from vssframe._kernel.arrays import Array
from vssframe._kernel.box import Box
from vssframe._kernel.components import Verdict
from vssframe._kernel.guards import Guard
from vssframe._kernel.point import Point, Run
from vssframe._kernel.problem import Feature
from vssframe._kernel.result import Status

_NEAR = 1e-3  # In sizes.
_LAST_PART = 1e-6  # Of that. Over so little of the way, a finite slope gains next to nothing.


def towards_failure(point: Point, since: Point | None) -> Point | None:
    """Return a point close by, towards the last that was not finite, unless that is `since`."""
    if (failed := point.run.last_not_finite) in (None, since) or not point.gradient_in_use:
        return None
    assert failed is not None
    sizes, move = point.run.geometry.scales(point).sizes(point.x), failed.x - point.x
    length = np.abs(move / sizes).max()
    return point.moved(point.x + _NEAR * move / length) if 0 < length < math.inf else None


@attrs.define
class _Found:
    """The `stated` bounds, and for each variable and side a value that is just `beyond` an edge.

    `trouble` is the verdict for a run that rests at an edge which is no bound.
    """

    stated: Box | None
    seen: Point | None = None
    beyond: dict[tuple[int, float], float] = attrs.Factory(dict)
    trouble: Verdict | None = None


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
        probe, end = towards_failure(point, state.seen), point
        if probe is not None and verdict is None and not math.isfinite(probe.value):
            state.trouble = None
            for i in np.flatnonzero(probe.x != point.x).tolist():
                end = _at_edge(end, i, math.copysign(1.0, (probe.x - point.x)[i]), state) or end
        elif probe is not None:
            state.trouble = None
        state.seen = point.run.last_not_finite
        return None if end is point else end

    def final_verdict(self, point: Point, verdict: Verdict, state: _Found) -> Verdict:
        """Say which edges hold x."""
        if verdict.status is not Status.CONVERGED:
            return (verdict.is_at_rest and state.trouble) or verdict
        if not (names := ", ".join(f"x[{i}]" for i, _ in _reached(point, state))):
            return verdict
        remark = f"It is on the edge of where the objective is finite, in {names}."
        return attrs.evolve(verdict, message=f"{verdict.message} {remark}")


def _reached(point: Point, state: _Found) -> list[tuple[int, float]]:
    """Return the variables that are on their edges, each with the value just beyond."""
    return [
        (i, beyond)
        for (i, side), beyond in state.beyond.items()
        if point.x[i] == np.nextafter(beyond, -side * math.inf)
    ]


def _with(point: Point, i: int, value: float) -> Array:
    return np.where(np.arange(point.x.size) == i, value, point.x)


def _at_edge(point: Point, i: int, side: float, state: _Found) -> Point | None:
    """Return the point with one variable on a near edge, which has become its bound."""
    reach = side * _NEAR * point.run.geometry.scales(point).sizes(point.x)[i]
    inside, outside = point, point.moved(_with(point, i, point.x[i] + reach))
    if math.isfinite(outside.value):
        return None
    while (middle := (inside.x[i] + outside.x[i]) / 2) not in (inside.x[i], outside.x[i]):
        if inside.x[i] * outside.x[i] < 0:
            middle = 0.0
        elif not inside.x[i] * outside.x[i]:  # Halving would take a thousand steps to reach 0.
            middle = np.nextafter(0.0, middle)
        trial = point.moved(_with(point, i, middle))
        if not math.isfinite(trial.value):
            outside = trial
        elif trial.value <= inside.value + point.run.geometry.rounding(point):
            inside = trial
        else:
            return None  # It rises towards the edge, so no minimum is there.
    last, whole = (
        point.moved(_with(point, i, inside.x[i] - share * reach)).value - inside.value
        for share in (_LAST_PART, 1.0)
    )
    if last > 0.1 * whole > 0:
        state.trouble = Verdict(
            Status.DIVERGED,
            f"No minimum was found: the objective falls ever more steeply as x[{i}] nears "
            f"{inside.x[i]:.8g}, beyond which it is not finite. Bound it, or start elsewhere.",
        )
        return None
    if not _is_edge(inside, i, outside.x[i]):
        state.trouble = Verdict(
            Status.STALLED,
            f"x is on the edge of where the objective is finite, and that edge depends on more "
            f"variables than x[{i}]. Make the edge a variable of its own, or state it as a "
            "constraint with keep_feasible=True.",
        )
        return None
    state.beyond[i, side] = outside.x[i]
    box = point.run.box or Box(*np.outer([-math.inf, math.inf], np.ones(point.x.size)))
    limits = np.array([box.lower, box.upper])
    limits[int(side > 0), i] = inside.x[i]
    _bound(point, Box(*limits))
    return point.moved(inside.x)


def _is_edge(point: Point, i: int, beyond: float) -> bool:
    """Return whether that value of a variable stays out of reach, however another one moves."""
    run, x = point.run, _with(point, i, beyond)
    moves = np.delete(np.diag(_NEAR * run.geometry.scales(point).sizes(x)), i, axis=0)
    box = run.box
    ends = [x + move for move in (*moves, *-moves, 0 * x)]
    if box is not None:
        ends = [np.where(np.arange(x.size) == i, x, box.project(end)) for end in ends]
    run.box = None
    try:
        return not any(math.isfinite(point.moved(end).value) for end in ends)
    finally:
        run.box = box


def _bound(point: Point, box: Box | None) -> None:
    geometry, point.run.box = point.run.geometry, box
    assert isinstance(geometry, LocalGeometry)
    if geometry.fitted is not None:
        geometry.fitted.change(point, within=box)
