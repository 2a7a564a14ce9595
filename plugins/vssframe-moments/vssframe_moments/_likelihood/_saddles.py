"""A spread of zero is stationary in any likelihood with normal effects.

At a bound, no gradient then leads a run off it, although the likelihood may rise further in.
"""

from typing import ClassVar

import attrs
import numpy as np

from vssframe.plugin import Guard, Point, Run, Sample, Verdict, scales_of

_SHARES = (1 / 64, 1 / 16, 1 / 4)  # Of the variable's length.


@attrs.define
class _Seen:
    sample: Sample | None = None


@attrs.frozen
class Saddles(Guard):
    """Looks inwards from each variable that is at a bound, on each new sample and at the end."""

    in_any_frame: ClassVar[bool] = True

    def start(self, run: Run) -> _Seen | None:
        """Watch a run with bounds."""
        return None if run.box is None else _Seen()

    def review(self, point: Point, verdict: Verdict | None, state: _Seen) -> Point | None:
        """Return a lower point, if there is one."""
        is_due = verdict is not None or point.size >= 2 * (state.sample or point.sample).size
        if state.sample is None or is_due:
            state.sample = point.sample
        box, x = point.run.box, point.stated.x
        assert box is not None
        inwards = 1.0 * (x == box.lower) - (x == box.upper)
        if not (is_due and inwards.any()):
            return None
        moves = np.diag(inwards * scales_of(point).lengths)[inwards != 0]
        ends = [point.moved(x + share * move) for move in moves for share in _SHARES]
        return point.run.geometry.race(point, ends, errors=0)
