"""Taking a step on gradients alone, as a Newton method does near the minimum of a large sample.

Along a short step the objective is all but a parabola, so the slopes at both ends give its decrease
and values would add nothing. That must have held on the last step that read values, and must hold
on a few draws for this one, or amply for a longer one. It fails if the step is long, if there are
kinks or jumps, or if the gradient is not the function's.
"""

import math
from typing import Any

import attrs

from vssframe.builtin.auto import tuning
from vssframe.builtin.auto.parts import is_late, round_size
from vssframe.builtin.textbook.wolfe import WolfeConditions, wolfe_step
from vssframe.plugin import Array, Point, Run, Search, Step, Trial


@attrs.define
class _Credit:
    """How many more steps may go by slopes. Only values show that a long run of them descends."""

    steps: int
    was_parabolic: bool = True
    last: Point | None = None  # The end of the last such step.
    checked: float = 0.0  # What a step promised that was amply parabolic.


@attrs.frozen
class WolfeSlopes(WolfeConditions):
    """The Wolfe search, which judges a short step on a large sample by its gradients alone."""

    def start(self, run: Run) -> _Credit:
        """Return the count of steps that may go by slopes."""
        return _Credit(tuning.SLOPE_STEPS)

    def uses_value_at(self, point: Point, state: _Credit) -> bool:
        """Spare values that cost more than the check, unless the gradients need or bring them."""
        run = point.run
        is_dear = is_late(point.size, run) and point.size >= tuning.CHECK_COST * _few(point)
        if not (is_dear and state.steps and state.was_parabolic and run.iteration):
            return True
        return run.meter.njev in (0, run.meter.nfev)

    def take(self, search: Search, state: _Credit) -> Step:
        """Return a trial that meets both conditions."""
        start, last, state.last = search.start, state.last, None
        if last and (last.stated.x != start.stated.x).any() and not math.isfinite(last.value):
            state.steps = 0  # The gradient does not show where the domain ends.
        if not self.uses_value_at(start, state):
            state.steps -= 1
            if trial := _by_slopes(start, search.heading.vector, self.curvature, state):
                state.last = trial.end
                return trial.accept()
        state.checked = 0.0
        if not math.isfinite(start.value):
            state.steps = 0
            return Step(start, start, 0.0, accepted=False)  # The loop goes back from there.
        blur = tuning.CANCELLATION * start.precision * math.sqrt(start.size)
        step = wolfe_step(search, self, blur if math.isfinite(blur) else 0.0)
        state.was_parabolic = step.accepted and _agrees(step)
        return step if state.was_parabolic or not _is_luck(step) else Step.stall(start)


def _few(point: Point) -> int:
    least, most = tuning.CHECK_DRAWS
    return round_size(min(max(point.size / tuning.CHECK_SHARE, least), most))


def _by_slopes(start: Point, vector: Array, curvature: float, state: _Credit) -> Trial | None:
    """Return a trial whose slopes meet the conditions, or None if values must decide."""
    for _ in range(2):
        trial = Trial.along(start, vector)
        if not (-math.inf < trial.slope < 0 and _is_parabolic(trial, state)):
            break
        remaining = trial.end_slope / trial.slope
        if -tuning.OVERSHOOT <= remaining <= curvature:
            return trial
        if not -math.inf < remaining < 0:
            break
        vector = vector / (1 - remaining)
    return None


def _is_parabolic(trial: Trial, state: _Credit) -> bool:
    """Return whether, on a few draws, the slope in the middle gives the change of the value."""
    if -trial.slope < state.checked:
        return True
    few = trial.start.on(_few(trial.start))
    middle, end = (few.moved(few.x + share * trial.move) for share in (0.5, 1))
    start, change = few.moved(few.x), middle.gradient @ trial.move
    is_ample = _is_close(start, end, change, tuning.AMPLY * trial.slope)
    state.checked = -trial.slope * is_ample
    return is_ample or _is_close(start, end, change, trial.slope)


def _by_ends(step: Step) -> float:
    return float((step.start.gradient + step.end.gradient) @ (step.end.x - step.start.x) / 2)


def _agrees(step: Step) -> bool:
    """Return whether the slopes at both ends gave the change of the value."""
    return _is_close(step.start, step.end, _by_ends(step), -step.predicted_decrease)


def _is_luck(step: Step) -> bool:
    """Return whether a gain that the slopes are far from explaining is within rounding."""
    change, geometry = step.end.value - step.start.value, step.start.run.geometry
    least = tuning.CANCELLATION * geometry.scales(step.start).change  # Less misleads nobody.
    is_odd = step.accepted and abs(_by_ends(step) - change) > abs(change) > least
    return is_odd and not geometry.has_jumps and not geometry.is_real(change, step.end)


def _is_close(start: Point, end: Point, change: Any, slope: float) -> bool:
    allowed = -tuning.PARABOLA_MISFIT * slope + start.run.geometry.rounding(start)
    return bool(abs(end.value - start.value - change) <= allowed)
