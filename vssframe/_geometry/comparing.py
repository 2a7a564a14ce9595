"""Comparing points draw by draw. On common draws, most of the noise then cancels."""

import functools
import math

import numpy as np

from vssframe._geometry.lines import root_of
from vssframe._kernel.arrays import Array
from vssframe._kernel.point import Point, read_at, values_of
from vssframe._kernel.problem import Feature

_BATCHES = 8
_NEGLIGIBLE = 1e-10
_FEW_DRAWS = 32
_SPACINGS = 1e-11, 2e-7  # In sizes. Kinks show at the second, but coarse rounding needs it.
_PLACES = np.arange(1, 11) + np.sin(np.arange(1, 11) ** 2) / 3  # Even ones could round alike.
_CLEAR = 10.0
_LEVEL = 3e-5  # About the steepness that a negligible step leaves.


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


def gradient_noise(point: Point, draws: int, batches: int) -> Array:
    """Do the work of `Geometry.gradient_noise`."""
    if Feature.COVARIANCE in point.run.problem.provides:
        return root_of(point.gradient_covariance)
    count = min(batches, draws)
    cuts = draws * np.arange(count + 1) // count
    means, sizes = read_at(point, "gradient", point.x[None], cuts[1:].tolist()), np.diff(cuts)
    sums = np.diff(cuts[1:, None] * means, axis=0, prepend=0.0)
    return np.asarray(
        (sums - np.outer(sizes, means[-1])) / np.sqrt(sizes * count * point.size)[:, None]
    )


def rounding(point: Point) -> float:
    """Return a change of the value that rounding alone does not make."""
    return 100 * math.ulp(point.value)


def negligible(point: Point) -> float:
    """Return a change of the value that counts as none."""
    change = min(point.precision * math.sqrt(point.size), point.run.geometry.scales(point).change)
    return rounding(point) + (_NEGLIGIBLE * change if math.isfinite(change) else 0.0)


def noise(point: Point, enough: float = 0.0) -> float:
    """Measure the value's rounding error, which is large where terms cancel.

    That of a few draws is the larger, and is returned if it is small `enough`.
    """
    few = point.on(min(point.size, _FEW_DRAWS))
    if (found := _noise(few)) <= enough or few is point:
        return found
    return max(_noise(point), found * math.sqrt(few.size / point.size))


@functools.cache
def _misfits() -> Array:
    """Return the rows that cancel any parabola through the places."""
    return np.asarray(np.linalg.svd(np.vander(_PLACES, 3).T)[2][3:] / math.sqrt(_PLACES.size - 3))


def _noise(point: Point) -> float:
    """Return the values' misfit over a tiny move.

    There a function departs from a parabola by rounding alone. The move is beside x, which
    may be on a kink, or may have been chosen for its luck.

    Reference: Moré and Wild, SIAM Journal on Scientific Computing 33 (2011) 1292-1314.
    """
    x, box = point.x, point.run.box
    move = point.run.geometry.scales(point).sizes(x) * (1 + np.cos(np.arange(x.size)) / 2)
    move = np.where(x < 0, -move, move)
    if box is not None:
        ends = x + _PLACES[-1] * _SPACINGS[-1] * np.array([move, -move])
        ahead, behind = box.project(ends) == ends
        move = np.where(ahead, move, -move * behind)
    misfits, found, is_still = _misfits(), 0.0, True
    by_draws = point.size <= _FEW_DRAWS and point.run.problem.is_mean
    for spacing in _SPACINGS:
        if not (is_still or by_draws):
            break
        ends = [point.moved(x + place * spacing * move) for place in _PLACES]
        values = values_of(ends)
        if is_still:
            found = float(np.linalg.norm(misfits @ (values - values[0])))
            is_still = not np.ptp(values)
        if by_draws:  # A kink is in few of them, so their median shows even coarse rounding.
            draws = np.array([draws_of(end) for end in ends])
            each = np.linalg.norm(misfits @ (draws - draws[0]), axis=0)
            found = max(found, float(np.median(each)) / math.sqrt(point.size))
    return found if math.isfinite(found) else 0.0


def is_real(change: float, point: Point) -> bool:
    """Return whether a change of the value exceeds the rounding error at `point`."""
    return abs(change) > _CLEAR * noise(point, abs(change) / _CLEAR)


def steepness(point: Point) -> float:
    """Return the norm of the gradient's free part, in the measured units of x and of the value."""
    scales, box, gradient = point.run.geometry.scales(point), point.run.box, point.gradient
    scaled = gradient * scales.metric / scales.change
    if box is not None:
        scaled *= ~box.holds(point.x, gradient)
    return math.sqrt(scaled @ scaled)


def is_level(point: Point) -> bool:
    """Return whether the gradient is within a stated tol, or else small in the measured units."""
    run = point.run
    return point.gradient_norm <= run.tol if run.has_tol else steepness(point) <= _LEVEL
