"""Taking a step on gradients alone, as a Newton method does near the minimum of a large sample.

Along a short step the objective is all but a parabola, so the slopes at both ends give its decrease
and values would add nothing. That must have held on the last step that read values, and must hold
on a few draws for this one. It fails if the step is long, if there are kinks or jumps, or if the
gradient is not the function's.
"""

import math
from typing import Any

import attrs

from vssframe.builtin.auto.sizes import LARGE, round_size
from vssframe.builtin.textbook.wolfe import Wolfe
from vssframe.plugin import Array, Point, Run, Search, Step, Trial

_SHARE, _MOST_DRAWS = 128, 512
_AGREEMENT = 0.1
_ROUNDING_ULPS = 32
_OVERSHOOT = 0.5
_TRIALS = 2
_MOST_STEPS = 40


@attrs.define
class _Credit:
    """How many more steps may go by slopes. Only values show that a long run of them descends."""

    steps: int = _MOST_STEPS
    was_parabolic: bool = True
    last: Point | None = None  # The end of the last such step.


@attrs.frozen
class WolfeSlopes(Wolfe):
    """The Wolfe search, which judges a short step on a large sample by its gradients alone."""

    def start(self, run: Run) -> _Credit:
        """Return the count of steps that may go by slopes."""
        return _Credit()

    def uses_value_at(self, point: Point, state: _Credit) -> bool:
        """Spare a large sample's values, unless its gradients are made of them or bring them."""
        if point.size < LARGE or not (state.steps and state.was_parabolic and point.run.iteration):
            return True
        return point.run.meter.njev in (0, point.run.meter.nfev)

    def take(self, search: Search, state: Any) -> Step:
        """Return a trial that meets both conditions."""
        start = search.start
        if state.last is not None and not math.isfinite(state.last.known("value") or 0.0):
            state.steps = 0  # The gradient does not show where the domain ends.
        if not self.uses_value_at(start, state):
            state.steps -= 1
            if trial := _by_slopes(start, search.heading.vector, self.curvature):
                state.last = trial.end
                return trial.accept()
        if not math.isfinite(start.value):
            state.steps = 0
            return Step(start, start, 0.0, accepted=False)  # The loop goes back from there.
        step = super().take(search, None)
        state.was_parabolic = step.accepted and _agrees(step)
        return step


def _by_slopes(start: Point, vector: Array, curvature: float) -> Trial | None:
    """Return a trial whose slopes meet the conditions, or None if values must decide."""
    for _ in range(_TRIALS):
        trial = Trial.along(start, vector)
        if not (-math.inf < trial.slope < 0 and _is_parabolic(trial)):
            break
        remaining = trial.end_slope / trial.slope
        if -_OVERSHOOT <= remaining <= curvature:
            return trial
        if not -math.inf < remaining < 0:
            break
        vector = vector / (1 - remaining)
    return None


def _is_parabolic(trial: Trial) -> bool:
    """Return whether, on a few draws, the slope in the middle gives the change of the value."""
    few = trial.start.on(round_size(min(trial.start.size / _SHARE, _MOST_DRAWS)))
    start, middle, end = (few.moved(few.x + share * trial.move) for share in (0, 0.5, 1))
    return _is_close(start, end, middle.gradient @ trial.move, trial.slope)


def _agrees(step: Step) -> bool:
    """Return whether the slopes at both ends gave the change of the value."""
    start, end = step.start, step.end
    change = (start.gradient + end.gradient) @ (end.x - start.x) / 2
    return _is_close(start, end, change, -step.predicted_decrease)


def _is_close(start: Point, end: Point, change: Any, slope: float) -> bool:
    allowed = -_AGREEMENT * slope + _ROUNDING_ULPS * math.ulp(start.value)
    return bool(abs(end.value - start.value - change) <= allowed)
