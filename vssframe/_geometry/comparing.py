"""Comparing points draw by draw. On common draws, most of the noise then cancels."""

import math

import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.point import Point

_BATCHES = 8
_NEGLIGIBLE = 1e-10


def draws_of(point: Point) -> Array:
    """Return each draw's value. Where the objective is no mean, a few batches stand in for them."""
    if (values := point.values) is not None:
        return values
    count = min(point.size, _BATCHES)
    sizes = np.arange(count + 1) * point.size // count
    sums = [0.0, *(size * point.on(size).value for size in sizes[1:].tolist())]
    batches = np.diff(sums) / np.diff(sizes)
    return np.asarray(batches - batches.mean() + point.value)


def standard_error(draws: Array) -> Array:
    """Return that of the mean along the last axis; 0 for a single draw."""
    gaps, size = draws - draws.mean(axis=-1, keepdims=True), draws.shape[-1]
    return np.asarray(np.abs(np.hypot.reduce(gaps, axis=-1)) / math.sqrt(max(size - 1, 1) * size))


def rounding(point: Point) -> float:
    """Return a change of the value that rounding alone does not make."""
    return 100 * math.ulp(point.value)


def negligible(point: Point) -> float:
    """Return a change of the value that counts as none."""
    change = min(point.precision * math.sqrt(point.size), point.run.geometry.scales(point).change)
    return rounding(point) + (_NEGLIGIBLE * change if math.isfinite(change) else 0.0)
