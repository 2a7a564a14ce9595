"""What a run on finite differences must know: how wide to take them, and when to distrust them.

Narrow differences see only the smooth piece that x is on. If the sample average jumps, they can
vanish far from a minimum, so they give way to wide ones. At a kink or jump the gradient need not
vanish at all. There the run ends with a compass search, over distances from a quarter to a
thousandth of each variable's size.
"""

import math
from typing import Any

import attrs
import numpy as np

from vssframe import Status
from vssframe.builtin._compass import Compass
from vssframe.builtin.textbook.stopping import constant_within
from vssframe.plugin import (
    Array,
    DifferenceSteps,
    Guard,
    Objective,
    Point,
    Run,
    Smoothness,
    Verdict,
    scales_of,
    smoothness,
)

_NARROW, _WIDE = DifferenceSteps().relative, 0.05
_WIDEST_FOR_ROUNDING = 1e-3
_BETWEEN_KINKS = 1e-9
_NEGLIGIBLE_SLOPE = 1e-6
_RADII = (1 / 4, 1 / 16, 1 / 64, 1 / 256, 1 / 1024)
_RADII_IF_FLAT = (*_RADII, 1.0, 4.0)
_FIRST_DRAWS = 4
_FEWEST_DRAWS, _FEWEST_LAST, _MOST_DRAWS = 32, 128, 512


@attrs.define
class _Findings:
    """What is known of the objective. `searching` is true once the compass search has begun."""

    objective: Objective
    steps: DifferenceSteps
    scale: Array | float = 1.0
    smoothness: Smoothness = Smoothness.SMOOTH
    was_rough: bool = False
    examined_size: int = 0
    searching: bool = False
    is_narrowed: bool = False
    compass: Compass = attrs.Factory(Compass)

    def change_steps(self, **changes: Any) -> None:
        self.objective.difference_steps = self.steps = attrs.evolve(self.steps, **changes)

    def examine(self, point: Point, draws: int) -> Smoothness:
        self.smoothness = smoothness(point.on(min(point.size, draws)), self.steps.sizes(point.x))
        self.was_rough |= self.smoothness in (Smoothness.KINKS, Smoothness.JUMPS)
        return self.smoothness


@attrs.frozen
class BlackBox(Guard):
    """Fit finite differences to the function, and search without them at kinks and jumps."""

    def start(self, run: Run) -> _Findings | None:
        """Watch a run whose gradient is the problem's finite differences."""
        steps = run.objective.difference_steps
        return None if steps is None or run.has_own_gradient else _Findings(run.objective, steps)

    def before_gradient(self, point: Point, state: _Findings) -> None:
        """Choose the first steps, for the points that already exist too."""
        if math.isfinite(point.value):
            state.steps.scale = state.scale = scales_of(point).scale.copy()
            if state.examine(point, _FIRST_DRAWS) is Smoothness.JUMPS:
                state.steps.relative = _WIDE

    def review(self, point: Point, verdict: Verdict | None, state: _Findings) -> Point | None:
        """Return a point to go on from, if `point` only looks solved to finite differences."""
        if not point.gradient_in_use:
            return None
        if verdict is not None and verdict.status in (Status.CONVERGED, Status.STALLED):
            return _with_other_steps(point, state) or _lower(point, state, stalled=False)
        if not point.is_final and point.gradient_norm <= point.run.tol:
            return _with_other_steps(point, state)
        _follow_scales(point, state)
        return None

    def step(self, point: Point, stuck: bool, state: _Findings) -> Point | None:
        """Take the compass search's step, once the solver has found none."""
        if point.gradient_in_use and (stuck or (state.searching and point.is_final)):
            return _narrowed(point, state) or _lower(point, state, stalled=True) or point
        return None

    def too_short(self, start: Point, vector: Array, state: _Findings) -> bool:
        """Spare a line search the last, tiny trials, which only find the nearest kink or jump."""
        if not state.was_rough or (start.is_final and state.smoothness is not Smoothness.JUMPS):
            return False
        return bool((np.abs(vector) < _RADII[-1] / 4 * state.steps.sizes(start.x)).all())

    def after_stall(self, stuck: Point, arrived: Point, state: _Findings) -> Point | None:
        """Try other steps, unless the next sample or smoothing is a change already."""
        same = arrived.version == stuck.version
        return _with_other_steps(stuck, state) if same and stuck.gradient_in_use else None

    def conclude(self, point: Point, verdict: Verdict, state: _Findings) -> Verdict:
        """Return the verdict on a final point that has no lower neighbour."""
        if not point.gradient_in_use:
            return verdict
        found, tol, absolute = state.smoothness, point.run.tol, point.run.absolute_tol
        if found is Smoothness.FLAT and state.compass.all_equal:
            return constant_within("four", point)
        if verdict.status is Status.CONVERGED and _blur(point, state.steps).max() > 1:
            return Verdict(
                Status.STALLED,
                f"Values near {point.value:.3g} are rounded too coarsely for finite differences to "
                + (f"resolve tol = {tol:g}. Raise tol, or remove" if absolute else "find x. Remove")
                + " a constant from fun.",
            )
        rough = f"The sample average {found.value} near x"
        lowest = f"No move of one variable by {_RADII[-1]:.1%} to {_RADII[0]:.0%} of its size"
        if verdict.status is Status.STALLED and found is not Smoothness.SMOOTH:
            return Verdict(
                Status.STALLED,
                f"{rough}, so its gradient (norm {point.gradient_norm:.2g}) need not vanish. "
                f"{lowest} lowers it on all {point.size:,} draws.",
            )
        if found is Smoothness.JUMPS:
            wide = f"{rough}, so the differences reach {_WIDE:.0%} to either side."
            return Verdict(verdict.status, f"{verdict.message} {wide} {lowest} lowers it.")
        return verdict


def _with_other_steps(point: Point, state: _Findings) -> Point | None:
    """Return `point` with other steps, if those may be why it looks solved or stuck."""
    before = state.steps
    _follow_scales(point, state)
    if point.is_final:
        _outgrow_rounding(point, state)
    is_due = point.is_final or state.examined_size < point.size
    if state.smoothness is not Smoothness.JUMPS and is_due:
        state.examined_size = point.size
        draws = min(
            max(point.size // 16, _FEWEST_LAST if point.is_final else _FEWEST_DRAWS), _MOST_DRAWS
        )
        if state.examine(point, draws) is Smoothness.JUMPS:
            state.change_steps(relative=_WIDE)
    return None if state.steps is before else point.moved(point.x)


def _follow_scales(point: Point, state: _Findings) -> None:
    """Fit the steps to scales that have changed much.

    Where the objective bends within a small share of each variable, as in a close fit, the error of
    a difference falls with a narrower step for longer than its rounding grows.
    """
    scales = scales_of(point)
    if (scales.scale == state.scale).all():
        return
    sizes, state.scale = scales.sizes(point.x), scales.scale.copy()
    if np.abs(np.log10(sizes / state.steps.sizes(point.x))).max() > 1:
        state.change_steps(scale=state.scale)
    narrow = _NARROW * float(np.clip((scales.lengths / sizes).min(), 1e-6, 1.0)) ** (1 / 3)
    is_free = state.steps.relative <= _NARROW and not state.is_narrowed
    if is_free and not 1 / 4 < narrow / state.steps.relative < 4:
        state.change_steps(relative=narrow)


def _narrowed(point: Point, state: _Findings) -> Point | None:
    """Return `point` with far narrower steps, once. Those across kinks give no subgradient."""
    if state.is_narrowed or state.smoothness is not Smoothness.KINKS or point.run.absolute_tol:
        return None
    now, state.is_narrowed = state.steps.relative, True
    for_rounding = 10 * float(_blur(point, state.steps).max()) * now
    state.change_steps(relative=min(max(_BETWEEN_KINKS, for_rounding), now))
    return point.moved(point.x)


def _lower(point: Point, state: _Findings, stalled: bool) -> Point | None:
    """Return a lower neighbour of a final point, if its gradient cannot be relied on."""
    found = state.smoothness
    if found is Smoothness.SMOOTH or (found is Smoothness.KINKS and not stalled):
        return None
    radii = _RADII_IF_FLAT if found is Smoothness.FLAT else _RADII
    lower = state.compass.lower(point, state.steps.sizes(point.x), radii)
    state.searching = lower is not None and found is not Smoothness.FLAT
    return lower


def _blur(point: Point, steps: DifferenceSteps) -> Array:
    """Return the rounding error of each mean difference quotient, over what may be neglected."""
    run, value, sizes = point.run, point.known("value") or 0.0, steps.sizes(point.x)
    rounding = math.ulp(value) / (2 * steps.relative * sizes * math.sqrt(point.size))
    if run.absolute_tol:
        return rounding / (run.tol or math.inf)
    scales = scales_of(point)
    return rounding / (_NEGLIGIBLE_SLOPE * scales.change / scales.metric)


def _outgrow_rounding(point: Point, state: _Findings) -> None:
    steps, blur = state.steps, _blur(point, state.steps)
    grown = np.where(10 * blur > 1, np.maximum(steps.scale, scales_of(point).lengths), steps.scale)
    if (grown > steps.scale).any():
        state.change_steps(scale=grown)
    elif (excess := float(blur.max())) > 1 and steps.relative < _WIDEST_FOR_ROUNDING:
        state.change_steps(relative=min(10 * excess * steps.relative, _WIDEST_FOR_ROUNDING))
