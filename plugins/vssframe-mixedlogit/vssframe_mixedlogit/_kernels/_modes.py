"""Where each person's posterior peaks, and how sharply, by Gauss-Newton steps.

The variables are the coordinates of `_placing`. The result only guides the draws, so two liberties
cost no accuracy: every coordinate's prior counts as standard normal, and the corner of a censored
coefficient is rounded.

A row of `tastes` or `utilities` holds a quantity's derivatives by the coordinates, then its value.
"""

import math
from typing import Any

from vssframe.plugin import Array, IntArray
from vssframe_mixedlogit._kernels._compile import compiled, inlined
from vssframe_mixedlogit._kernels._placing import SPREAD
from vssframe_mixedlogit._kernels._simd import pointer
from vssframe_mixedlogit._kernels._tastes import LARGEST_LOGARITHM
from vssframe_mixedlogit._specification._distributions import (
    CENSORED,
    EXPONENTIAL,
    LINEAR,
    NORMAL,
    TRIANGULAR,
)

_MOST_TRIALS = 60
_DECREMENT = 1e-6  # The square of the last step, in posterior standard deviations.
_SUFFICIENT_RISE = 0.2
_ROUNDING = 0.04  # The square of a corner's width, over the latent value's variance.


def scratch_shapes(most_rows: int, columns: int, random: int) -> list[tuple[int, int]]:
    """Return the shapes of the `tastes`, `utilities` and `vectors` that `find_modes` needs."""
    return [(rows, random + 1) for rows in (columns, most_rows, 4 + random)]


@compiled
def find_modes(
    differences: Array,
    situation_starts: IntArray,
    person_starts: IntArray,
    structure: IntArray,
    values: Array,
    variates: IntArray,
    price: int,
    tastes: Array,
    utilities: Array,
    vectors: Array,
    modes: Array,
    roots: Array,
) -> None:
    """Move each person's row of `modes` to the peak, and write the curvature's Cholesky factor.

    A person whose likelihood is not finite is left as found. The rest is as in `simulate`.
    """
    random, columns = variates.size, differences.shape[1]
    varying = 0 if price >= 0 else columns - random
    trial, step, slope = pointer(vectors[0]), pointer(vectors[1]), pointer(vectors[2])
    mean, curvature = pointer(vectors[3]), pointer(vectors[4])
    x, taste, utility = pointer(differences), pointer(tastes), pointer(utilities)
    for person in range(person_starts.size - 1):
        mode, root = pointer(modes[person]), pointer(roots[person])
        theta = values[min(person, len(values) - 1)]
        best, length, decrement = -math.inf, 0.0, 0.0
        for _ in range(_MOST_TRIALS):
            height = 0.0
            for k in range(random):
                trial[k] = mode[k] + length * step[k] if length else mode[k]
                height -= 0.5 * trial[k] * trial[k]
                slope[k] = -trial[k]
                for j in range(k + 1):
                    curvature[k * random + j] = 1.0 if j == k else 0.0
            _latents(trial, structure, theta, variates, columns, taste)
            _shape(pointer(structure[2]), columns, random, taste)
            if price >= 0:
                _scale(price, columns, random, taste)
            for situation in range(person_starts[person], person_starts[person + 1]):
                first, last = situation_starts[situation], situation_starts[situation + 1]
                top = _utilities(x, first, last, taste, varying, columns, random, utility)
                height += _add_situation(utility, last - first, top, random, mean, slope, curvature)
            if not height > best + _SUFFICIENT_RISE * length * decrement:
                length *= 0.5
                continue
            best, length = height, min(2.0 * length, 1.0) if length else 1.0
            for k in range(random):
                mode[k] = trial[k]
            decrement = _newton_step(curvature, slope, random, root, step)
            if not decrement > _DECREMENT:
                break


@inlined
def _latents(
    point: Any, structure: Any, values: Any, variates: Any, columns: int, tastes: Any
) -> None:
    random, width = variates.size, variates.size + 1
    for k in range(columns):
        for j in range(random):
            tastes[k * width + j] = 0.0
        tastes[k * width + random] = values[k]
    for p in range(columns, values.size):
        at, j = structure[0, p] * width, structure[1, p]
        variate, slope = point[j], 1.0
        if variates[j] != NORMAL:
            tails = 2.0 / (1.0 + math.exp(abs(variate) / SPREAD))
            slope = (1.0 - 0.5 * tails) / SPREAD
            if variates[j] == TRIANGULAR:
                tails, slope = math.sqrt(tails), 0.5 * slope
            variate, slope = math.copysign(1.0 - tails, variate), slope * tails
        tastes[at + j] = values[p] * slope
        tastes[at + random] += values[p] * variate


@inlined
def _shape(shapes: Any, columns: int, random: int, tastes: Any) -> None:
    width = random + 1
    for k in range(columns):
        if shapes[k] == LINEAR:
            continue
        latent = tastes[k * width + random]
        if shapes[k] == CENSORED:
            square = latent * latent + 1e-300
            for j in range(random):
                square += _ROUNDING * tastes[k * width + j] * tastes[k * width + j]
            taste = 0.5 * (latent + math.sqrt(square))
            slope = taste / math.sqrt(square)
        else:
            size = math.exp(min(latent, LARGEST_LOGARITHM))
            taste = slope = size if shapes[k] == EXPONENTIAL else -size
        for j in range(random):
            tastes[k * width + j] *= slope
        tastes[k * width + random] = taste


@inlined
def _scale(price: int, columns: int, random: int, tastes: Any) -> None:
    """Turn tastes in willingness-to-pay space into coefficients."""
    width = random + 1
    scale = tastes[price * width + random]
    for k in range(columns):
        if k != price:
            taste = tastes[k * width + random]
            for j in range(random):
                at = k * width + j
                tastes[at] = scale * tastes[at] + taste * tastes[price * width + j]
            tastes[k * width + random] = scale * taste
    for j in range(width):
        tastes[price * width + j] *= -1.0


@inlined
def _utilities(
    x: Any, first: int, last: int, tastes: Any, varying: int, columns: int, random: int, out: Any
) -> float:
    """Write a situation's utilities, and return the largest. The chosen one's is zero."""
    width, top = random + 1, 0.0
    for row in range(first, last):
        for j in range(width):
            entry = 0.0
            for k in range(varying if j < random else 0, columns):
                entry += x[row * columns + k] * tastes[k * width + j]
            out[(row - first) * width + j] = entry
        top = max(top, out[(row - first) * width + random])
    return top


@inlined
def _add_situation(
    utilities: Any, rows: int, top: float, random: int, mean: Any, slope: Any, curvature: Any
) -> float:
    """Add the derivatives of the choice's log-probability, and return that itself."""
    width, denominator = random + 1, math.exp(-top)
    for at in range(random, rows * width, width):
        utilities[at] = math.exp(utilities[at] - top)
        denominator += utilities[at]
    inverse = 1.0 / denominator
    for k in range(random):
        first = 0.0
        for at in range(0, rows * width, width):
            first += utilities[at + random] * utilities[at + k]
        mean[k] = first * inverse
        slope[k] -= mean[k]
        for j in range(k + 1):
            second = 0.0
            for at in range(0, rows * width, width):
                second += utilities[at + random] * utilities[at + k] * utilities[at + j]
            curvature[k * random + j] += second * inverse - mean[k] * mean[j]
    return -top - math.log(denominator)


@inlined
def _newton_step(curvature: Any, slope: Any, random: int, root: Any, step: Any) -> float:
    """Write the lower factor and the step, and return the step's square in that metric."""
    decrement = 0.0
    for k in range(random):
        step[k] = slope[k]
        for j in range(k + 1):
            entry = curvature[k * random + j]
            for i in range(j):
                entry -= root[k * random + i] * root[j * random + i]
            if j < k:
                root[k * random + j] = entry / root[j * random + j]
                step[k] -= root[k * random + j] * step[j]
            else:  # The prior keeps a pivot at 1 or more, but for rounding.
                root[k * random + k] = math.sqrt(max(entry, 1.0))
        step[k] /= root[k * random + k]
        decrement += step[k] * step[k]
    for k in range(random - 1, -1, -1):
        for j in range(k + 1, random):
            step[k] -= root[j * random + k] * step[j]
        step[k] /= root[k * random + k]
    return decrement
