"""Placed draws that move with the parameters, and what that adds to the derivatives.

Where a person's choices pin a taste down, their posterior stays with that taste, so its variate
must shift when the parameters do. Draws that stood still would slide across the likelihood's steep
sides, and make the simulated likelihood rough, with false peaks and curvatures.

Let ``u(z)`` be the change of the latent values at the variates z, since the draws were placed. A
draw y moves to the solution of ``z = y + moves @ u(z)``, and its weight allows for that, so any
`moves` is valid. The derivative of z by a latent value is then the person's `response`, a matrix
with a row for each variate and a last row of zeros. Variates that move are standard normal.

Arguments are pointers. See `_tastes` for `owner` and `factor`.
"""

import math
from typing import Any

from vssframe_mixedlogit._kernels._compile import inlined
from vssframe_mixedlogit._kernels._simd import broadcast


@inlined
def shift_by(matrix: Any, change: Any, structure: Any, random: int, columns: int, out: Any) -> None:
    """Write the affine map ``matrix @ u(z)``. Each row of `out` ends with its constant."""
    for j in range(random):
        for i in range(random + 1):
            out[j * (random + 1) + i] = 0.0
        for p in range(change.size):
            entry = matrix[j * columns + structure[0, p]] * change[p]
            out[j * (random + 1) + structure[1, p]] += entry


@inlined
def moved(shift: Any, unmoved: Any, random: int, k: int) -> Any:
    """Return variate k of a block of draws, after the shift by the response."""
    variate = unmoved[k] + shift[k * (random + 1) + random]
    for j in range(random):
        variate += shift[k * (random + 1) + j] * unmoved[j]
    return variate


@inlined
def solve_response(shift: Any, random: int, columns: int, response: Any) -> float:
    """Turn a copy of the moves into the response, and return the log of the map's determinant.

    `shift` is that by the moves, and is used up.
    """
    width, logarithm = random + 1, 0.0
    for j in range(random):
        pivot = 1.0 - shift[j * width + j]
        logarithm -= math.log(abs(pivot))
        for k in range(j + 1, random):
            shift[j * width + k] /= pivot
        for k in range(columns):
            response[j * columns + k] /= pivot
        for i in range(random):
            if i != j:
                share = shift[i * width + j]
                for k in range(j + 1, random):
                    shift[i * width + k] += share * shift[j * width + k]
                for k in range(columns):
                    response[i * columns + k] += share * response[j * columns + k]
    return logarithm


@inlined
def add_moving_scores(
    response: Any, model: Any, z: Any, random: int, columns: int, slope: Any, scores: Any
) -> None:
    """Add the variates' part to the scores by the latent values.

    The determinant's part, ``response[factor, owner]`` for each parameter, is left to the caller.
    `model` is the parameters' values, owners, factors and number.
    """
    theta, owner, factor, parameters = model
    for j in range(random):
        slope[j] = 0.0 - z[j]
    for p in range(columns, parameters):
        slope[factor[p]] += theta[p] * scores[owner[p]]
    for k in range(columns):
        score = scores[k]
        for j in range(random):
            score += response[j * columns + k] * slope[j]
        scores[k] = score


@inlined
def add_moving_curvature(
    response: Any, model: Any, random: int, columns: int, scratch: Any, pairs: Any
) -> None:
    """Add the variates' part to `pairs`, the lower triangle of the Hessian by the latent values."""
    theta, owner, factor, parameters = model
    square = random * columns  # Where the Hessian by the variates follows the mixed one.
    for at in range(square + random * random):
        scratch[at] = broadcast(0.0)
    for p in range(columns, parameters):
        for k in range(columns):
            pair = pairs[max(k, owner[p]) * columns + min(k, owner[p])]
            scratch[factor[p] * columns + k] += theta[p] * pair
    for j in range(random):
        scratch[square + j * random + j] -= 1.0
        for p in range(columns, parameters):
            scratch[square + j * random + factor[p]] += theta[p] * scratch[j * columns + owner[p]]
        for k in range(columns):
            half = broadcast(0.0)
            for i in range(random):
                half += response[i * columns + k] * scratch[square + j * random + i]
            scratch[j * columns + k] += 0.5 * half
    _add_symmetric_product(response, scratch, random, columns, pairs)


@inlined
def _add_symmetric_product(a: Any, b: Any, rows: int, columns: int, pairs: Any) -> None:
    for k in range(columns):
        for i in range(k + 1):
            pair = pairs[k * columns + i]
            for row in range(0, rows * columns, columns):
                pair += a[row + k] * b[row + i] + a[row + i] * b[row + k]
            pairs[k * columns + i] = pair


@inlined
def add_moving_hessian(
    response: Any, model: Any, z: Any, scores: Any, weight: Any, columns: int, sums: Any
) -> None:
    """Add what the map's own curvature and its determinant give to the packed Hessian of L."""
    _, owner, factor, parameters = model
    at = 0
    for p in range(parameters):
        k, j = owner[p], factor[p]
        own, score, variate = response[j * columns + k], weight * scores[k], weight * z[j]
        for q in range(p + 1):
            m, i = owner[q], factor[q]
            other, there, back = (
                response[i * columns + m],
                response[j * columns + m],
                response[i * columns + k],
            )
            sums[at] += score * (there * z[i] + other * z[j])
            sums[at] += scores[m] * (back * variate + own * weight * z[i])
            sums[at] += weight * (there * back + own * other)
            at += 1
