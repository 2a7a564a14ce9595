"""The step rule of a direction that keeps its own trust region."""

import math
from typing import ClassVar

import attrs

from vssframe.plugin import Feature, Search, Step, StepRule, values_of


@attrs.frozen
class SingleTrial(StepRule):
    """Try the whole heading once, and leave it to the direction to learn from a refusal."""

    provides: ClassVar[frozenset[Feature]] = frozenset({Feature.CLIMBING})
    handles_bounds: ClassVar[bool] = True

    def take(self, search: Search, state: None) -> Step:
        """Accept an end that is lower, or higher by less than the heading's slack."""
        start, heading = search.start, search.heading
        end = heading.end or start.stepped(heading.vector)
        if (end.x == start.x).all():
            return Step.stall(start)
        decrease = start.value - values_of([end])[0]
        if -heading.slack < decrease < math.inf:
            return Step(start, end, max(decrease, 0.0))
        if heading.end is None:  # Such a direction would only propose the same again.
            return Step.stall(start)
        return Step(start, start, 0.0, accepted=False)
