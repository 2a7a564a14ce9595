"""A few draws at many x, where an evaluation for each would cost more than the user's function."""

from collections.abc import Sequence

import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.context import Meter
from vssframe._problems.draws.generated import Draws
from vssframe._problems.evaluation.functions import UserFunctions
from vssframe._problems.evaluation.mean import column_sums
from vssframe._problems.evaluation.values import Segment, mean_of


def probed(
    functions: UserFunctions,
    draws: Draws,
    meter: Meter,
    name: str,
    xs: Array,
    smoothing: float,
    sizes: Sequence[int],
) -> Array:
    """Do the work of `Objective.at_each`, with one call for each x and size."""
    found: list[Array | float] = []
    for x in xs:
        start, segments = 0, []
        total: Array | float = -0.0
        for stop in sizes:
            count = stop - start
            if name == "gradient":
                meter.charge(0, count)
                new = functions.gradients(x, draws.take(start, stop), count, smoothing)
                total = total + (new * count if new.ndim == 1 else column_sums(new))
                found.append(total / stop)
            else:
                meter.charge(count)
                new = functions.values(x, draws.take(start, stop), count, smoothing)
                segments.append(Segment(new))
                found.append(mean_of(segments, stop) if name == "value" else new)
            start = stop
    return np.array(found)
