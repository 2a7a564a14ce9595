"""Draws of the variates for any people and any range of draws, made without state.

Each person and coefficient has a random key. Quasi-random draws are one scrambled point set,
shifted by that key, so people's errors are uncorrelated and every prefix is well spread. The shift
is digital for Sobol points, and modulo one for Halton points. Pseudo-random draws hash the key and
the draw's position with the SplitMix64 finaliser.

With ``w = -log(4 u (1 - u))``, the normal quantile over ``2 u - 1`` is a smooth function of w, so
one polynomial serves centre and tails alike and the transform has no branch.
"""

import functools
import math
from statistics import NormalDist

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from numpy.typing import NDArray

from vssframe.plugin import Array, IntArray
from vssframe_mixedlogit._kernels._compile import compiled
from vssframe_mixedlogit._kernels._simd import (
    WIDTH,
    above,
    broadcast,
    load,
    log,
    pointer,
    sqrt,
    store,
)
from vssframe_mixedlogit._specification._distributions import NORMAL, TRIANGULAR

SEQUENCES = ("sobol", "halton", "pseudo")
_SOBOL, _HALTON, _PSEUDO = range(3)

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
def fill_variates(
    sequence: int,
    points: NDArray[np.uint32],
    keys: NDArray[np.uint64],
    variates: IntArray,
    starts: IntArray,
    edges: IntArray,
    polynomial: Array,
    draws: Array,
) -> None:
    """Write a run of draws for each person and coefficient of `keys`, from the person's `starts`.

    `sequence` is a position in `SEQUENCES`. The runs' lengths are the differences of `edges`, and
    multiples of `WIDTH`. For a quasi-random sequence, `points` holds one row per coefficient.
    """
    bits, powers, out = pointer(points), pointer(polynomial), pointer(draws)
    at = 0
    for person in range(keys.shape[0]):
        start, stride = starts[person], edges[person + 1] - edges[person]
        for k in range(keys.shape[1]):
            key, first = keys[person, k], k * points.shape[1] + start
            if sequence == _PSEUDO:
                for r in range(stride):
                    z = key + np.uint64(start + r) * np.uint64(0x9E3779B97F4A7C15)
                    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                    out[at + r] = np.uint32(z >> np.uint64(32))
            else:
                digital = np.uint32(key if sequence == _SOBOL else np.uint64(0))
                modular = np.uint32(key if sequence == _HALTON else np.uint64(0))
                for r in range(stride):
                    out[at + r] = np.uint32((bits[first + r] ^ digital) + modular)
            for begin in range(at, at + stride, WIDTH):
                signed = (load(out, begin) + 0.5) * 2.0**-31 - 1.0
                if variates[k] == NORMAL:
                    w = log((1.0 - signed) * (1.0 + signed)) * (-2.0 / _LARGEST_W) - 1.0
                    square, even, odd = w * w, broadcast(0.0), broadcast(0.0)
                    for power in range(_DEGREE, 0, -2):  # Two chains, which run side by side.
                        odd = odd * square + powers[power]
                        even = even * square + powers[power - 1]
                    signed *= odd * w + even
                elif variates[k] == TRIANGULAR:
                    sign = 2.0 * above(signed, 0.0) - 1.0
                    signed = sign * (1.0 - sqrt(1.0 - sign * signed))
                store(out, begin, signed)
            at += stride
