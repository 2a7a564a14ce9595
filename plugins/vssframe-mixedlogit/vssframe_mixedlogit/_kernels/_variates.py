"""Draws of the variates for any people and any range of draws, made without state.

Each person and coefficient has a random key. Quasi-random draws are one scrambled point set,
shifted by that key, so people's errors are uncorrelated and every prefix is well spread. The shift
is digital for Sobol points, and modulo one for Halton points. Pseudo-random draws hash the key and
the draw's position with the SplitMix64 finaliser.

With ``w = -log(4 u (1 - u))``, the normal quantile over ``2 u - 1`` is a smooth function of w, so
one polynomial serves centre and tails alike and the transform has no branch.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from vssframe.plugin import Array
from vssframe_mixedlogit._kernels._compile import Compiled, Form
from vssframe_mixedlogit._kernels._lanes import WIDTH, log, polynomial, sign, sqrt
from vssframe_mixedlogit._kernels._tracing import span, when, where
from vssframe_mixedlogit._specification._distributions import NORMAL, TRIANGULAR

SEQUENCES = ("sobol", "halton", "pseudo")
_SOBOL, _HALTON, _PSEUDO = range(3)

_LARGEST_W = 31 * math.log(2) + 1e-6  # At the 32-bit uniform nearest to 0 or 1.
_DEGREE = 27
_LOW_BITS = 2**32 - 1


def _quantile_polynomial() -> list[float]:
    """Return the polynomial's coefficients, lowest first, for w mapped to [-1, 1]."""

    def ratio(w: Array) -> Array:
        signed = np.sqrt(-np.expm1(-w))
        tails = np.exp(-w) / (2 * (1 + signed))
        return np.array([-NormalDist().inv_cdf(t) / s for t, s in zip(tails, signed, strict=True)])

    fitted = Chebyshev.interpolate(ratio, _DEGREE, domain=[0, _LARGEST_W])
    return list(map(float, chebyshev.cheb2poly(fitted.coef)))


@Compiled
def fill_variates(
    _: Form, sequence: Any, points: Any, keys: Any, variates: Any, starts: Any, edges: Any, out: Any
) -> None:
    """Write a run of draws for each person and coefficient of `keys`, from the person's `starts`.

    `sequence` is a position in `SEQUENCES`. The runs' lengths are the differences of `edges`, and
    multiples of `WIDTH`. For a quasi-random sequence, `points` holds one row per coefficient.
    """
    random, powers = variates.size, _quantile_polynomial()
    for person in span(starts.size):
        start, stride = starts[person], edges[person + 1] - edges[person]
        for k in span(random):
            key, bits = keys[person * random + k], points + (k * (points.size // random) + start)
            run = out + ((edges[person] - edges[0]) * random + k * stride)
            with when(sequence == _PSEUDO):
                for r in span(stride, is_long=True):
                    z = key + (start + r) * 0x9E3779B97F4A7C15
                    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
                    run[r] = ((z ^ (z >> 27)) * 0x94D049BB133111EB) >> 32
            with when(sequence != _PSEUDO):
                digital, modular = (where(sequence == kind, key, 0) for kind in (_SOBOL, _HALTON))
                for r in span(stride, is_long=True):
                    run[r] = ((bits[r] ^ digital) + modular) & _LOW_BITS
            for begin in span(stride // WIDTH):
                run.lanes()[begin] = signed = (run.lanes()[begin] + 0.5) * 2.0**-31 - 1.0
                with when(variates[k] == NORMAL):
                    w = log((1.0 - signed) * (1.0 + signed)) * (-2.0 / _LARGEST_W) - 1.0
                    even, odd = (polynomial(w * w, powers[i::2]) for i in range(2))  # Side by side.
                    run.lanes()[begin] = signed * (odd * w + even)
                with when(variates[k] == TRIANGULAR):
                    run.lanes()[begin] = sign(signed) * (1.0 - sqrt(1.0 - sign(signed) * signed))
