"""Truncated conjugate gradients for a quadratic model in a ball.

The first iterate is the Cauchy point, and each later one lowers the model further.

Reference: Nocedal and Wright, *Numerical Optimization*, 2nd edition, section 7.1.
"""

import math
from collections.abc import Callable

import numpy as np

from vssframe.plugin import Array

_RELATIVE_RESIDUAL = 1e-6


def truncated_cg(gradient: Array, hessian: Callable[[Array], Array], radius: float) -> Array:
    """Approximately minimise ``gradient @ s + s @ hessian(s) / 2`` over ``|s| <= radius``.

    With an infinite radius, negative curvature ends the iteration where it is, which may be at 0.
    """
    step, residual = np.zeros(gradient.size), -gradient
    direction, squared = residual, float(residual @ residual)
    enough = _RELATIVE_RESIDUAL**2 * squared
    for _ in range(2 * gradient.size):
        if not squared > enough:
            break
        bent = hessian(direction)
        curvature = float(direction @ bent)
        length = squared / curvature if curvature > 0 else math.inf
        if length >= (room := _distance_to_edge(step, direction, radius)):
            return step + room * direction if room < math.inf else step
        step, residual = step + length * direction, residual - length * bent
        squared, previous = float(residual @ residual), squared
        direction = residual + squared / previous * direction
    return step


def _distance_to_edge(step: Array, direction: Array, radius: float) -> float:
    if radius == math.inf:
        return math.inf
    norm = np.linalg.norm(direction)
    along, spare = step @ direction / norm, max(radius * radius - step @ step, 0.0)
    return float((np.sqrt(along * along + spare) - along) / norm)
