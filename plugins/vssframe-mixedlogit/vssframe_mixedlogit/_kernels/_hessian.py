"""The Hessian of a block of draws in a linear model.

`pairs` is a square over the columns, of which the lower triangle is used.
"""

from typing import Any

from vssframe_mixedlogit._kernels._lanes import maximum, minimum
from vssframe_mixedlogit._kernels._layout import entries_of, pairs_of
from vssframe_mixedlogit._kernels._tastes import Tastes
from vssframe_mixedlogit._kernels._tracing import span, when
from vssframe_mixedlogit._specification._distributions import CENSORED, LINEAR


def pair_of(pairs: Any, columns: Any, k: Any, j: Any) -> Any:
    """Return an entry on either side of the diagonal."""
    return pairs[maximum(k, j) * columns + minimum(k, j)]


def find_curvature(
    tastes: Tastes, situations: tuple[Any, Any], slopes: Any, scores: Any, means: Any, pairs: Any
) -> None:
    """Write the Hessian of log L by the latent values.

    By the coefficients, it is minus the sum of each situation's covariance of attributes.
    """
    table, columns = tastes.table, tastes.columns
    for k in span(columns):
        for j in span(k + 1):
            pairs[k * columns + j] = 0.0
    for situation in span(*situations):
        for k in span(columns):
            means[k] = 0.0
        for row in span(table.situation_starts[situation], table.situation_starts[situation + 1]):
            slope = slopes[row]
            for k, x in entries_of(table, row):
                means[k] += x * slope
            for k, j, product in pairs_of(table, row):
                pairs[k * columns + j] -= product * slope
        for k in span(columns):
            mean = means[k] / table.counts[situation] if tastes.form.counted else means[k]
            for j in span(k + 1):
                pairs[k * columns + j] += mean * means[j]
    _by_latents(tastes, scores, pairs)


def _by_latents(tastes: Tastes, scores: Any, pairs: Any) -> None:
    columns, shapes = tastes.columns, tastes.model.shapes
    for k in span(tastes.fixed, columns):
        with when(shapes[k] != LINEAR):
            for j in span(k + 1):
                pairs[k * columns + j] *= tastes.slopes[k]
            for j in span(k, columns):
                pairs[j * columns + k] *= tastes.slopes[k]
            with when(shapes[k] != CENSORED):
                pairs[k * columns + k] += scores[k]


def add_hessian(tastes: Tastes, pairs: Any, scores: Any, weight: Any, sums: Any) -> None:
    """Add the Hessian of L itself by the slots to `sums`, a lower triangle packed by rows."""
    owner, factor, z = tastes.model.owner, tastes.model.factor, tastes.z
    for p in span(tastes.slots):
        own, score, row = weight * z[factor[p]], scores[owner[p]], sums + p * (p + 1) // 2
        for q in span(p + 1):
            pair = pair_of(pairs, tastes.columns, owner[p], owner[q]) + score * scores[owner[q]]
            row[q] += pair * own * z[factor[q]]
