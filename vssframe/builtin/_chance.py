"""Differences of noise that cannot be replayed may vanish by chance.

In a corner of the bounds it is enough that they have the right signs, even at a maximum. So values
must confirm a success that rests on them.
"""

import attrs

from vssframe import Status
from vssframe.builtin._neighbours import Neighbours
from vssframe.plugin import Feature, Guard, Point, Run, Verdict


@attrs.frozen
class Chance(Guard):
    """Refuse a success on differences of fresh noise while a neighbour is significantly lower."""

    def start(self, run: Run) -> bool | None:
        """Watch a run whose direction takes differences of values that do not repeat."""
        return (run.has_own_gradient and Feature.REPLAY not in run.problem.provides) or None

    def review(self, point: Point, verdict: Verdict | None, state: bool) -> Point | None:
        """Return the lower neighbour of a point that seems to have converged."""
        is_claimed = verdict is not None and verdict.status is Status.CONVERGED
        return Neighbours(point).lower if is_claimed else None
