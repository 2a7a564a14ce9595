"""Standard normal draws for any people and any range of draws, made without state.

Each person and coefficient has a random key. Sobol draws are one scrambled point set, digitally
shifted by that key, so people's errors are uncorrelated and every prefix is well spread.
Pseudo-random draws hash the key and the draw's position with the SplitMix64 finaliser.

With ``w = -log(4 u (1 - u))``, the normal quantile over ``2 u - 1`` is a smooth function of w, so
one polynomial serves centre and tails alike and the transform has no branch.
"""

import functools
import math
from statistics import NormalDist

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from numpy.typing import NDArray

from vssframe.plugin import Array
from vssframe_mixedlogit._compile import compiled
from vssframe_mixedlogit._lanes import WIDTH, load, log, spread, store

_LARGEST_W = 31 * math.log(2) + 1e-6  # At the 32-bit uniform nearest to 0 or 1.
_DEGREE = 27


@functools.cache
def quantile_polynomial() -> Array:
    """Return the polynomial's coefficients, lowest first, for w mapped to [-1, 1]."""

    def ratio(w: Array) -> Array:
        signed = np.sqrt(-np.expm1(-w))
        tails = np.exp(-w) / (2 * (1 + signed))
        return np.array([-NormalDist().inv_cdf(t) / s for t, s in zip(tails, signed, strict=True)])

    fitted = Chebyshev.interpolate(ratio, _DEGREE, domain=[0, _LARGEST_W])
    return np.asarray(chebyshev.cheb2poly(fitted.coef), dtype=np.float64)


@compiled
def fill_normals(
    points: NDArray[np.uint32],
    keys: NDArray[np.uint64],
    start: int,
    stride: int,
    polynomial: Array,
    out: Array,
) -> None:
    """Write `stride` draws from `start` on for each person and coefficient of `keys`.

    `stride` is a multiple of `WIDTH`. `points` holds one row of Sobol points per coefficient, or
    no columns for pseudo-random draws.
    """
    at = 0
    for person in range(keys.shape[0]):
        for k in range(keys.shape[1]):
            key, row = keys[person, k], out[at : at + stride]
            if points.shape[1]:
                shift, bits = np.uint32(key), points[k, start : start + stride]
                for r in range(stride):
                    row[r] = np.uint32(bits[r] ^ shift)
            else:
                for r in range(stride):
                    z = key + np.uint64(start + r) * np.uint64(0x9E3779B97F4A7C15)
                    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                    row[r] = np.uint32(z >> np.uint64(32))
            for begin in range(at, at + stride, WIDTH):
                signed = (load(out, begin) + 0.5) * 2.0**-31 - 1.0
                w = log((1.0 - signed) * (1.0 + signed)) * (-2.0 / _LARGEST_W) - 1.0
                ratio = spread(0.0)
                for power in range(_DEGREE, -1, -1):
                    ratio = ratio * w + polynomial[power]
                store(out, begin, ratio * signed)
            at += stride
