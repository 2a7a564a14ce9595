"""Rules of integration: nodes u, and the logs of weights for ``f(u) * exp(-|u|^2 / 2)``.

A rule integrates that over the whole space, and divides by the integral of its second factor.
"""

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from vssframe.plugin import Array, IntArray, Placement, sobol_points

FEW_DIMENSIONS = 3

_GROWTH = 1.6  # Of the nodes, from one rule to the next. The larger then shows the other's error.
_MOST_PER_AXIS = 100


@functools.cache
def ladder(dimension: int) -> tuple[int, ...]:
    """Return the numbers of nodes of the fixed rules.

    They are products of Gauss-Hermite rules. From three dimensions on, the first is a fraction of
    the two-point product that is still exact for a normal posterior. Beyond that it is alone.
    """
    axes = [3]
    while (more := math.ceil(axes[-1] * _GROWTH ** (1 / dimension))) <= _MOST_PER_AXIS:
        axes.append(more)
    products = [count**dimension for count in axes] if dimension <= FEW_DIMENSIONS else []
    fraction = [2 << (dimension - 1).bit_length()] if dimension >= FEW_DIMENSIONS else []
    return (*fraction, *products)


def rough_count(dimension: int, size: int) -> int:
    """Return the nodes of the rule for early steps on a sample of this `size`; 0 if none fits."""
    most = min(size, max(size.bit_length() * dimension, ladder(dimension)[0]))
    return max((count for count in ladder(dimension) if count <= most), default=0)


@functools.lru_cache(maxsize=64)
def fixed_rule(dimension: int, count: int) -> tuple[Array, Array]:
    """Return one of the `ladder`, with a column for each node."""
    from scipy import linalg, special

    if dimension >= FEW_DIMENSIONS and count == ladder(dimension)[0]:
        half = linalg.hadamard(count // 2, float)[:dimension]
        nodes, logs = np.hstack([half, -half]), np.full(count, -math.log(count))
    else:
        axis, weights = special.roots_hermitenorm(round(count ** (1 / dimension)))
        index = np.array(list(itertools.product(range(axis.size), repeat=dimension))).T
        nodes, logs = axis[index], np.log(weights / weights.sum())[index].sum(axis=0)
    return nodes, logs + (nodes**2).sum(axis=0) / 2


def uniforms(
    key: tuple[int, ...], shape: tuple[int, int, int], units: IntArray, even: bool = False
) -> Array:
    """Return one scrambled Sobol sequence, shifted digitally for each of some `units`.

    `shape` has the dimension, the draws and the number of all units. `key` begins with the seed.
    Points that are `even` are equally spaced along each axis. That suits an integrand which
    vanishes at the edges, for which the trapezoid rule converges exponentially.
    """
    points, shifts = _sequence(key, *shape)
    if even:
        points = points & np.uint32(2**32 - 2 ** (32 - (shape[1] - 1).bit_length()))
    return np.asarray(((points[..., None] ^ shifts[:, None, units]) + 0.5) / 2**32)


@functools.lru_cache(maxsize=8)
def _sequence(
    key: tuple[int, ...], dimension: int, count: int, units: int
) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    rng = np.random.default_rng(np.random.SeedSequence(key[0], spawn_key=key[1:]))
    shifts = rng.integers(2**32, size=(units, dimension), dtype=np.uint32)
    return sobol_points(dimension, count, rng.bit_generator), shifts.T


def population(fractions: Array) -> tuple[Array, Array]:
    """Return the rule of standard normal draws."""
    from scipy.special import ndtri

    nodes = ndtri(fractions)
    return nodes, (nodes**2).sum(axis=0) / 2 - math.log(nodes.shape[1])


def mixture(fractions: Array, placement: Placement) -> tuple[Array, Array]:
    """Return the rule of placed draws, with their importance weights.

    The first fraction picks the part of the mixture, and is then stretched to serve as usual.
    """
    from scipy.special import logit

    share, spread = placement.DEFENSIVE, placement.SPREAD
    roots, centres = placement.roots.transpose(0, 2, 1), placement.centres[..., None]
    fractions = np.ascontiguousarray(fractions.transpose(2, 0, 1))
    first = fractions[:, :1]
    is_wide = first < share
    first[:] = np.where(is_wide, first / share, (first - share) / (1 - share))
    offsets = spread * logit(fractions)
    nodes = np.where(is_wide, offsets, centres + np.linalg.inv(roots) @ offsets)
    heights = np.log(np.einsum("ukk->uk", roots)).sum(axis=1, keepdims=True)
    density = np.logaddexp(
        math.log(share) + _log_logistic(nodes / spread),
        math.log(1 - share) + heights + _log_logistic(roots @ (nodes - centres) / spread),
    )
    _, dimension, count = nodes.shape
    constant = dimension * math.log(spread / math.sqrt(2 * math.pi)) - math.log(count)
    return nodes.transpose(1, 2, 0), (constant - density).T


def _log_logistic(points: Array) -> Array:
    sizes = np.abs(points)
    return np.asarray(-(sizes + 2 * np.log1p(np.exp(-sizes))).sum(axis=1))
