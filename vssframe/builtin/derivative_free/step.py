"""The step rule of a direction that keeps its own trust region."""

import math
from typing import ClassVar

import attrs

from vssframe.plugin import Feature, Search, Step, StepRule, values_of

_SHORTENINGS = 12
_NOTICEABLE = 1e-3  # Of the value's confidence radius.


@attrs.frozen
class SingleTrial(StepRule):
    """Try the whole heading once, for a direction that learns from a refusal. Shorten others'."""

    provides: ClassVar[frozenset[Feature]] = frozenset({Feature.CLIMBING})
    handles_bounds: ClassVar[bool] = True

    def take(self, search: Search, state: None) -> Step:
        """Accept an end that is lower, or higher by less than the heading's slack."""
        start, heading = search.start, search.heading
        if (end := heading.end) is None:  # Such a direction would only propose the same again.
            return _shortened(search)
        if (end.x == start.x).all():
            return Step.stall(start)
        decrease = start.value - values_of([end])[0]
        if -heading.slack < decrease < math.inf:
            return Step(start, end, max(decrease, 0.0))
        return Step(start, start, 0.0, accepted=False)


def _shortened(search: Search) -> Step:
    """Return the first trial that is lower. A gain that is lost in the noise is a stall."""
    start = search.start
    noise = start.precision if math.isfinite(start.precision) else 0.0  # One draw has no spread.
    least = max(start.run.geometry.rounding(start), _NOTICEABLE * noise)
    for trial in search.backtrack(0.25, _SHORTENINGS):
        if 0 < (decrease := start.value - values_of([trial.end])[0]) < math.inf:
            return Step(start, trial.end, decrease) if decrease > least else Step.stall(start)
    return Step.stall(start)
