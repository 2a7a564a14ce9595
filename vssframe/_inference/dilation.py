"""The rough minima of many functions with kinks at once, by Shor's r-algorithm.

Each goes down its gradient until that turns, and then shrinks its metric along the change of the
gradient, which is across the kink that it has met. The unit of distance is about a standard error.
Steps are halved and doubled only, so functions of one variable visit the same points.

Reference: Shor, *Minimization Methods for Non-Differentiable Functions* (1985), chapter 3.
"""

import math
from collections.abc import Callable

import numpy as np

from vssframe._kernel.arrays import Array, IntArray

RESOLUTION = 0.05  # No minimum is known more finely.

_CLOSE = 0.15  # The recent steps at which one ends, for each variable.
_PATIENCE = 3
_MOST_STEPS = 5  # Times the usual number.


def usual_steps(dimension: int) -> int:
    """Return about how many gradients a minimum takes."""
    return 3 + 5 * dimension


def minima(gradients: Callable[[Array, IntArray], Array], count: int, dimension: int) -> Array:
    """Start each at 0. ``gradients(points, which)`` gives those of the functions `which`."""
    going, points = np.arange(count), np.zeros((count, dimension))
    found, metrics = points.copy(), np.tile(np.eye(dimension), (count, 1, 1))
    lengths = np.full(count, 2.0 ** round(math.log2(dimension) / 2))
    last, taken, recent = gradients(points, going), np.zeros(count, int), lengths.copy()
    for _ in range(_MOST_STEPS * usual_steps(dimension)):
        moves = lengths[:, None] * _times(metrics, _unit(_times(metrics.swapaxes(1, 2), last)))
        points, taken = points - moves, taken + 1
        now = gradients(points, going)
        turned = ~(np.einsum("ij,ij->i", moves, now) > 0)
        found[going] = points + moves / 2
        lengths[~turned & (taken % _PATIENCE == 0)] *= 2
        is_usable = turned & np.isfinite(now).all(axis=1)
        across = _unit(
            _times(metrics.swapaxes(1, 2), np.where(is_usable[:, None], now - last, 0.0))
        )
        metrics -= _times(metrics, across / 2)[:, :, None] * across[:, None, :]
        covered = taken * np.linalg.norm(moves, axis=1)
        recent += turned * (covered - recent) / dimension
        is_lost = turned & ~is_usable  # It has left the function's domain.
        points[is_lost] += moves[is_lost]
        lengths[is_lost] /= 4
        last[is_usable], taken[turned] = now[is_usable], 0
        if not (stays := recent > _CLOSE * math.sqrt(dimension)).any():
            break
        going, points, metrics, last = going[stays], points[stays], metrics[stays], last[stays]
        lengths, taken, recent = lengths[stays], taken[stays], recent[stays]
    return found


def _unit(rows: Array) -> Array:
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(norms > 0, norms, 1.0))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("ijk,ik->ij", matrices, vectors))
