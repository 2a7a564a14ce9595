"""Placed draws that move with the parameters, and what that adds to the derivatives.

Where a person's choices pin a taste down, their posterior stays with that taste, so its variate
must shift when the parameters do. Draws that stood still would slide across the likelihood's steep
sides, and make the simulated likelihood rough, with false peaks and curvatures.

Let ``u(z)`` be the change of the latent values at the variates z, since the draws were placed. A
draw y moves to the solution of ``z = y + moves @ u(z)``, and its weight allows for that, so any
`moves` is valid. The derivative of z by a latent value is then the person's `response`, a matrix
with a row for each variate and a last row of zeros. Variates that move are standard normal.
"""

from typing import Any

from vssframe_mixedlogit._kernels._hessian import pair_of
from vssframe_mixedlogit._kernels._lanes import log, magnitude
from vssframe_mixedlogit._kernels._layout import Model
from vssframe_mixedlogit._kernels._tastes import Tastes
from vssframe_mixedlogit._kernels._tracing import lanes, span, variable, when


def shift_by(model: Model, matrix: Any, change: Any, out: Any) -> None:
    """Write the affine map ``matrix @ u(z)``. Each row of `out` ends with its constant."""
    random, columns = model.variates.size, model.shapes.size
    for j in span(random):
        row = out + j * (random + 1)
        for i in span(random + 1):
            row[i] = 0.0
        for p in span(model.owner.size):
            row[model.factor[p]] += matrix[j * columns + model.owner[p]] * change[p]


def moved(shift: Any, unmoved: Any, random: Any, k: Any) -> Any:
    """Return variate k of a block of draws, after the shift by the response."""
    row = shift + k * (random + 1)
    variate = variable(unmoved[k] + row[random])
    for j in span(random):
        variate += row[j] * unmoved[j]
    return variate


def solve_response(model: Model, shift: Any, response: Any) -> Any:
    """Turn a copy of the moves into the response, and return the log of the map's determinant.

    `shift` is that by the moves, and is used up.
    """
    random, columns = model.variates.size, model.shapes.size
    width, logarithm = random + 1, variable(0.0)
    for j in span(random):
        pivot = 1.0 - shift[j * width + j]
        logarithm -= log(magnitude(pivot))
        for k in span(j + 1, random):
            shift[j * width + k] /= pivot
        for k in span(columns):
            response[j * columns + k] /= pivot
        for i in span(random):
            with when(i != j):
                share = shift[i * width + j]
                for k in span(j + 1, random):
                    shift[i * width + k] += share * shift[j * width + k]
                for k in span(columns):
                    response[i * columns + k] += share * response[j * columns + k]
    return logarithm


def add_moving_scores(tastes: Tastes, response: Any, slope: Any, scores: Any) -> None:
    """Add the variates' part to the scores by the latent values.

    The determinant's part, ``response[factor, owner]`` for each slot, is left to the caller.
    """
    for j in span(tastes.random):
        slope[j] = -tastes.z[j]
    for k, j, spread in tastes.spreads():
        slope[j] += spread * scores[k]
    for k in span(tastes.columns):
        score = variable(scores[k])
        for j in span(tastes.random):
            score += response[j * tastes.columns + k] * slope[j]
        scores[k] = score


def add_moving_curvature(tastes: Tastes, response: Any, mixed: Any, pairs: Any) -> None:
    """Add the variates' part to `pairs`, the lower triangle of the Hessian by the latent values."""
    random, columns = tastes.random, tastes.columns
    square = mixed + random * columns  # The Hessian by the variates follows the mixed one.
    for at in span(random * (columns + random)):
        mixed[at] = 0.0
    for owner, j, spread in tastes.spreads():
        for k in span(columns):
            mixed[j * columns + k] += spread * pair_of(pairs, columns, k, owner)
    for j in span(random):
        square[j * random + j] -= 1.0
        for owner, i, spread in tastes.spreads():
            square[j * random + i] += spread * mixed[j * columns + owner]
        for k in span(columns):
            half = variable(lanes(0.0))
            for i in span(random):
                half += response[i * columns + k] * square[j * random + i]
            mixed[j * columns + k] += 0.5 * half
    _add_symmetric_product(response, mixed, random, columns, pairs)


def _add_symmetric_product(a: Any, b: Any, rows: Any, columns: Any, pairs: Any) -> None:
    for k in span(columns):
        for i in span(k + 1):
            pair = variable(pairs[k * columns + i])
            for row in span(0, rows * columns, columns):
                pair += a[row + k] * b[row + i] + a[row + i] * b[row + k]
            pairs[k * columns + i] = pair


def add_moving_hessian(tastes: Tastes, response: Any, scores: Any, weight: Any, sums: Any) -> None:
    """Add what the map's own curvature and its determinant give to the packed Hessian of L.

    Two locations get nothing, since the last row of the response is zero.
    """
    owner, factor, z, columns = tastes.model.owner, tastes.model.factor, tastes.z, tastes.columns
    for p in span(columns, tastes.slots):
        k, j, row = owner[p], factor[p], sums + p * (p + 1) // 2
        own = response[j * columns + k]
        for q in span(p + 1):
            m, i = owner[q], factor[q]
            other, there, back = (response[a * columns + b] for a, b in ((i, m), (j, m), (i, k)))
            first, second = there * z[i] + other * z[j], back * z[j] + own * z[i]
            row[q] += weight * (
                scores[k] * first + scores[m] * second + (there * back + own * other)
            )
