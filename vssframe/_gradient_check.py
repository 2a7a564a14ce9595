"""A cheap test that a user's gradient belongs to the user's function.

A wrong gradient can vanish where the right one does not, and a stopping test cannot tell. So on a
few draws, the gradient's slope along a random line is compared with difference quotients. The
test accuses only on firm evidence: at a kink any slope between the two one-sided quotients passes,
and quotients that rounding has spoilt prove nothing.
"""

import math

import numpy as np

from vssframe._point import Point
from vssframe._types import Array

_DRAWS = 4
_STEPS = (1e-5, 1e-4, 1e-3)
_TOLERANCE = 0.01


def gradient_fault(point: Point, seed: int) -> str | None:
    """Return a sentence on how the gradient disagrees with the values, or None."""
    probe = point.on(min(point.size, _DRAWS))
    line = _random_line(probe, seed)
    claimed = float(probe.gradient @ line)
    slopes = []
    for step in _STEPS:
        ahead = (probe.moved(probe.x + step * line).value - probe.value) / step
        behind = (probe.value - probe.moved(probe.x - step * line).value) / step
        rounding = 100 * math.ulp(probe.value) / step
        slack = _TOLERANCE * abs(claimed) + rounding + point.run.tol
        if not (claimed < min(ahead, behind) - slack or claimed > max(ahead, behind) + slack):
            return None
        slopes.append((ahead + behind) / 2)
    if not max(slopes) - min(slopes) < 0.5 * abs(claimed - slopes[0]):
        return None
    return (
        f"The gradient is wrong: along a test line its slope is {claimed:.4g}, but the function's "
        f"is {slopes[0]:.4g}. Check jac, or pass jac=None to use finite differences."
    )


def _random_line(point: Point, seed: int) -> Array:
    """Return a direction, scaled like x, along which every test step stays inside the bounds."""
    reach = np.maximum(np.abs(point.x), 1.0) / math.sqrt(point.x.size)
    if (box := point.run.box) is not None:
        room = np.minimum(box.upper - point.x, point.x - box.lower)
        reach = np.minimum(reach, room / _STEPS[-1])
    rng = np.random.default_rng(seed)
    line: Array = reach * rng.uniform(0.5, 1.0, reach.size) * rng.choice([-1.0, 1.0], reach.size)
    return line
