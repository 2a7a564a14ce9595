"""Renewing the placement of the draws as the parameters move.

A placement lasts for a whole run, so that the run's objective is smooth. The draws are then placed
for its answer. If they put the maximum elsewhere, another run follows, for as long as that gains.
"""

from collections.abc import Callable

import attrs
import numpy as np

from vssframe import Result, Status
from vssframe.plugin import Array, Placement
from vssframe_mixedlogit._estimation._maximum import Maximum
from vssframe_mixedlogit._estimation._posteriors import placed_at
from vssframe_mixedlogit._estimation._simulator import Simulator

_MOST_RUNS = 20
# In standard errors per parameter. After a short run the placement is still good, so most of what
# the new draws change is noise.
_NEAR, _NEAR_AFTER_SHORT_RUN, _ROUGHLY_NEAR, _SHORT_RUN = 0.04, 0.15, 1.0, 0.5


def settle(
    simulator: Simulator,
    size: int,
    theta: Array,
    run: Callable[[Simulator, int, Array], tuple[Array, Result]],
    *,
    roughly: bool = False,
) -> Maximum:
    """Climb on `size` draws, which are placed for `theta`."""
    before = -np.inf
    for _ in range(_MOST_RUNS):
        found, result = run(simulator, size, theta)
        end = Maximum(simulator, size, found, result, placed_at(simulator, found))
        if end.renewed is simulator or result.status is Status.DIVERGED:
            return end
        if result.success and end.distance < (_ROUGHLY_NEAR if roughly else _near(end, theta)):
            return end
        if not (end.value - before) * simulator.choices.people > Placement.LEAST_GAIN:
            return end
        simulator, theta, before = end.renewed, found, end.value
    message = (
        f"The likelihood still rose after the draws had been placed {_MOST_RUNS} times. "
        "Fit again, with these estimates as start."
    )
    return attrs.evolve(end, result=attrs.evolve(result, status=Status.STALLED, message=message))


def _near(end: Maximum, start: Array) -> float:
    return _NEAR_AFTER_SHORT_RUN if end.distance_from(start) < _SHORT_RUN else _NEAR
