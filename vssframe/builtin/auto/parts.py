"""The parts of the sample and of the gradient that the components of ``auto`` work on."""

import math

import numpy as np

from vssframe.builtin.auto import tuning
from vssframe.plugin import Array, BoolArray, Point, Run, scales_of

_LONGEST_CHUNK = 8192


def round_size(size: float) -> int:
    """Return a power of two or whole chunks near `size`, so that chunks have few shapes."""
    if size >= 1.5 * _LONGEST_CHUNK:
        return _LONGEST_CHUNK * round(size / _LONGEST_CHUNK - 0.25)
    return 1 << max(int(1.4 * size), 1).bit_length() - 1


def ample_size(run: Run) -> float:
    """Return from how many draws two corrected steps on the full sample reach its minimum.

    m draws leave x about ``sqrt(n N / m)`` errors away, and a step leaves ``sqrt(n / m)`` of that.
    """
    return float(tuning.AMPLE * run.dimension * run.n_max ** (1 / 3))


def is_late(size: int, run: Run) -> bool:
    """Return whether a sample is so much of the full one that its evaluations count."""
    return tuning.LATE * size > run.n_max or 2 * size > ample_size(run)


def free_variables(point: Point) -> BoolArray:
    """Return which variables no bound holds."""
    box = point.run.box
    return np.ones(point.x.size, dtype=bool) if box is None else ~box.holds(point.x, point.gradient)


def scaled_norm(point: Point, gradient: Array) -> float:
    """Return the norm of a gradient's free part, in the units of the objective."""
    scaled = gradient * scales_of(point).metric
    if point.run.box is not None:
        scaled *= free_variables(point)
    return math.sqrt(scaled @ scaled)
