"""Compiled steps between a block of draws and the coefficients, there and back.

Parameter p adds ``theta[p] * z[factor[p]]`` to the latent value of coefficient ``owner[p]``. The
first parameters are the locations, whose z is a row of ones after the draws. A taste is its latent
value put through its shape. In willingness-to-pay space, the taste of the `price` column is the
scale: it multiplies the other tastes, and its negative is the price's coefficient.

Arguments are pointers, and only coefficients from `varying` on differ between draws.
"""

from typing import Any

from vssframe_mixedlogit._kernels._compile import inlined
from vssframe_mixedlogit._kernels._simd import above, broadcast, exp, maximum
from vssframe_mixedlogit._specification._distributions import CENSORED, EXPONENTIAL, LINEAR

LARGEST_LOGARITHM = 200.0


@inlined
def draw_tastes(
    theta: Any,
    owner: Any,
    factor: Any,
    shapes: Any,
    z: Any,
    tastes: Any,
    slopes: Any,
    coefficients: Any,
    varying: int,
    columns: int,
    parameters: int,
    price: int,
) -> None:
    """Fill `tastes`, their `slopes` where the shape is not linear, and `coefficients`.

    Without a price, `coefficients` must be the same memory as `tastes`.
    """
    for k in range(varying, columns):
        tastes[k] = broadcast(theta[k])
    for p in range(columns, parameters):
        tastes[owner[p]] += theta[p] * z[factor[p]]
    for k in range(varying, columns):
        if shapes[k] == CENSORED:
            slopes[k] = above(tastes[k], 0.0)
            tastes[k] *= slopes[k]
        elif shapes[k] != LINEAR:
            size = exp(0.0 - maximum(0.0 - tastes[k], -LARGEST_LOGARITHM))
            tastes[k] = slopes[k] = size * (1.0 if shapes[k] == EXPONENTIAL else -1.0)
    if price >= 0:
        for k in range(columns):
            coefficients[k] = tastes[price] * tastes[k]
        coefficients[price] = 0.0 - tastes[price]


@inlined
def chain_scores(
    scores: Any, shapes: Any, tastes: Any, slopes: Any, varying: int, columns: int, price: int
) -> None:
    """Turn derivatives by the coefficients into derivatives by the latent values, in place."""
    if price >= 0:
        of_scale = 0.0 - scores[price]
        scores[price] = broadcast(0.0)
        for k in range(columns):
            of_scale += tastes[k] * scores[k]
            scores[k] *= tastes[price]
        scores[price] = of_scale
    for k in range(varying, columns):
        if shapes[k] != LINEAR:
            scores[k] *= slopes[k]
