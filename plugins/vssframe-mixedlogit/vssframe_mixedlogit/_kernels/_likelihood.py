"""The fused kernel: each person's simulated likelihood and its derivatives, in one pass.

Utilities are differences from the chosen alternative's, so a situation's probability is
``1 / (1 + sum(exp(v)))`` over the other available alternatives. `WIDTH` draws go through all of a
person's situations together.

A draw's likelihood is held as ``product * exp(logarithm)``. When a utility is large, the largest
is taken out before exponentiating and goes to the logarithm, so nothing overflows. When the product
gets small, it goes to the logarithm too, so a long panel cannot underflow.

A coefficient that is the same in every draw costs nothing per draw: its part of a utility is found
once, and its score follows from each row's weighted probability, summed over the draws.
"""

import math
from typing import Any

from vssframe.plugin import Array, IntArray
from vssframe_mixedlogit._kernels._compile import compiled, inlined
from vssframe_mixedlogit._kernels._moving import (
    add_moving_curvature,
    add_moving_hessian,
    add_moving_scores,
)
from vssframe_mixedlogit._kernels._simd import (
    WIDTH,
    any_greater,
    broadcast,
    exp,
    lanes_at,
    largest,
    load,
    log,
    maximum,
    pad_tail,
    pointer,
    total,
    zero_tail,
)
from vssframe_mixedlogit._kernels._tastes import chain_scores, draw_tastes
from vssframe_mixedlogit._specification._distributions import CENSORED, LINEAR

# Columns of the output. With L the likelihood of a draw, times its importance weight if it has one,
# and w = L / exp(SCALE), they hold the sums over the draws of w, of w squared, and of w times the
# gradient of log L.
SCALE, WEIGHT, SQUARE, SCORES = 0, 1, 2, 3
# What follows the scores: nothing; the lower triangle of L's Hessian over exp(SCALE), which is not
# available in willingness-to-pay space; w times each random taste, then times its square; or the
# lower triangle of w times the products of a placed draw's offsets and its scores by the latent
# values, after w times each offset.
GRADIENT, HESSIAN, MOMENTS, SHAPE = range(4)

_LARGE_UTILITY = 30.0
_SMALL_PRODUCT = 1e-100


def output_width(task: int, columns: int, parameters: int, random: int) -> int:
    """Return the number of columns that `simulate` writes."""
    shape = random + math.comb(random + columns + 1, 2)
    return SCORES + parameters + (0, math.comb(parameters + 1, 2), 2 * random, shape)[task]


def scratch_lanes(task: int, most_rows: int, columns: int, parameters: int, random: int) -> int:
    """Return the size of the `workspace` that `simulate` needs."""
    sums = output_width(task, columns, parameters, random) - SCORES
    return (
        1 + random + 4 * columns + columns**2 + random * (columns + random) + sums + 3 * most_rows
    )


@compiled
def simulate(  # noqa: C901 - one function, so that the lanes stay in registers
    differences: Array,
    situation_starts: IntArray,
    person_starts: IntArray,
    structure: IntArray,
    values: Array,
    random: int,
    price: int,
    draws: Array,
    logs: Array,
    offsets: Array,
    responses: Array,
    edges: IntArray,
    counts: IntArray,
    task: int,
    scratch: Array,
    out: Array,
) -> None:
    """Fill one row of `out` for each person of `person_starts`, from their entry of `counts` draws.

    The parameters' `values` have a row for each person, or one for all. The rows of `structure` are
    each parameter's owner and factor, and each column's shape. The random coefficients are the last
    columns of `differences`. Person p has one run of `draws` for each of them, of length
    ``edges[p + 1] - edges[p]``, which may be read up to `WIDTH` entries beyond its end. Only placed
    draws have `logs`, `offsets` and `responses`: see `place_draws`.
    """
    columns, parameters, width = differences.shape[1], values.shape[1], out.shape[1]
    x, starts = pointer(differences), pointer(situation_starts)
    people, variates, result = pointer(person_starts), pointer(draws), pointer(out)
    owner, factor, shapes = pointer(structure[0]), pointer(structure[1]), pointer(structure[2])
    importance, standard, is_placed = pointer(logs), pointer(offsets), logs.size > 0
    varying = 0 if price >= 0 else columns - random
    scored = 0 if task in (HESSIAN, SHAPE) else varying
    response = pointer(responses)

    memory, at = pointer(scratch), random + 1
    z, tastes, slopes = lanes_at(memory, 0), lanes_at(memory, at), lanes_at(memory, at + columns)
    scores, spare = lanes_at(memory, at + 2 * columns), lanes_at(memory, at + 3 * columns)
    coefficients = spare if price >= 0 else tastes
    pairs = lanes_at(memory, at + 4 * columns)
    at += 4 * columns + columns * columns
    moving = lanes_at(memory, at)
    at += random * (columns + random)
    sums, extra = lanes_at(memory, at), lanes_at(memory, at + parameters)
    at += width - SCORES
    z[random] = broadcast(1.0)

    for person in range(person_starts.size - 1):
        theta = pointer(values[min(person, len(values) - 1)])
        model = theta, owner, factor, parameters
        situations = range(people[person], people[person + 1])
        first_row, last_row = starts[people[person]], starts[people[person + 1]]
        length = last_row - first_row
        # Three arrays indexed by row. The first continues `sums`, and is rescaled with it.
        row_sums = lanes_at(memory, at - first_row)
        probabilities = lanes_at(memory, at + length - first_row)
        constant_at = (at + 2 * length) * WIDTH - first_row
        summed = width - SCORES + (length if scored else 0)
        for row in range(first_row, last_row):
            constant = 0.0
            for k in range(varying):
                constant += x[row * columns + k] * theta[k]
            memory[constant_at + row] = constant
        for k in range(summed):
            sums[k] = broadcast(0.0)
        scale, weights, squares = -math.inf, broadcast(0.0), broadcast(0.0)
        before, stride = edges[person] - edges[0], edges[person + 1] - edges[person]
        if is_placed:
            response = pointer(responses[person])

        for begin in range(0, counts[person], WIDTH):
            used = float(counts[person] - begin)
            for k in range(random):
                z[k] = pad_tail(load(variates, before * random + k * stride + begin), used)
            draw_tastes(
                theta, owner, factor, shapes, z, tastes, slopes, coefficients,
                varying, columns, parameters, price,
            )  # fmt: skip

            product, logarithm, plain = broadcast(1.0), broadcast(0.0), not is_placed
            if is_placed:
                logarithm = pad_tail(load(importance, before + begin), used)
            for situation in situations:
                rows = range(starts[situation], starts[situation + 1])
                top, denominator = broadcast(0.0), broadcast(1.0)
                for row in rows:
                    utility = broadcast(memory[constant_at + row])
                    for k in range(varying, columns):
                        utility += x[row * columns + k] * coefficients[k]
                    probabilities[row] = utility
                    top = maximum(top, utility)
                if any_greater(top, _LARGE_UTILITY):
                    logarithm -= top
                    denominator, plain = exp(0.0 - top), False
                    for row in rows:
                        probabilities[row] -= top
                for row in rows:
                    odds = exp(probabilities[row])
                    probabilities[row] = odds
                    denominator += odds
                inverse = 1.0 / denominator
                for row in rows:
                    probabilities[row] *= inverse
                product *= inverse
                if any_greater(_SMALL_PRODUCT, product):
                    logarithm += log(product) + 0.0 * product  # The last term passes on a NaN.
                    product, plain = broadcast(1.0), False

            highest = 0.0 if plain else largest(logarithm)
            if highest > scale:
                if begin:
                    shrink = exp(scale - highest)
                    weights *= shrink
                    squares *= shrink * shrink
                    for k in range(summed):
                        sums[k] *= shrink
                scale = highest
            weight = zero_tail(product if plain else product * exp(logarithm - scale), used)
            weights += weight
            squares += weight * weight

            if scored:
                for row in range(first_row, last_row):
                    row_sums[row] += weight * probabilities[row]
            for k in range(scored, columns):
                score = broadcast(0.0)
                for row in range(first_row, last_row):
                    score -= x[row * columns + k] * probabilities[row]
                scores[k] = score
            chain_scores(scores, shapes, tastes, slopes, varying, columns, price)
            if task == HESSIAN:
                _hessian_by_coefficients(
                    x, starts, situations, probabilities, columns, spare, pairs
                )
                _hessian_by_latents(pairs, shapes, slopes, scores, columns)
            if is_placed:
                for k in range(scored):
                    scores[k] = broadcast(0.0)
                add_moving_scores(response, model, z, random, columns, moving, scores)
            for p in range(0 if is_placed else scored, parameters):
                sums[p] += weight * scores[owner[p]] * z[factor[p]]
            if task == HESSIAN:
                if is_placed:
                    add_moving_curvature(response, model, random, columns, moving, pairs)
                    add_moving_hessian(response, model, z, scores, weight, columns, extra)
                _add_hessian_by_parameters(pairs, model, z, scores, weight, columns, extra)
            elif task == MOMENTS:
                for k in range(random):
                    taste = tastes[columns - random + k]
                    extra[k] += weight * taste
                    extra[random + k] += weight * taste * taste
            elif task == SHAPE:
                for k in range(random):
                    moving[k] = load(standard, before * random + k * stride + begin)
                    extra[k] += weight * moving[k]
                for k in range(random + columns):
                    if k >= random:
                        moving[k] = scores[k - random]
                    for j in range(k + 1):
                        extra[random + k * (k + 1) // 2 + j] += weight * moving[k] * moving[j]

        mine = person * width
        result[mine + SCALE] = scale
        result[mine + WEIGHT] = total(weights)
        result[mine + SQUARE] = total(squares)
        for k in range(width - SCORES):
            result[mine + SCORES + k] = total(sums[k])
        for p in range(parameters if is_placed else 0):
            result[mine + SCORES + p] += total(weights) * response[factor[p] * columns + owner[p]]
        if scored:
            for row in range(first_row, last_row):
                share = total(row_sums[row])
                for k in range(scored):
                    result[mine + SCORES + k] -= x[row * columns + k] * share


# The Hessian of one block of draws, in three steps. Arguments are pointers. `pairs` is a square
# over the columns, of which the lower triangle is used.


@inlined
def _hessian_by_coefficients(
    x: Any, starts: Any, situations: Any, probabilities: Any, columns: int, means: Any, pairs: Any
) -> None:
    """Write the Hessian of log L: minus the sum of each situation's covariance of attributes."""
    rows = range(starts[situations.start], starts[situations.stop])
    for k in range(columns):
        for j in range(k + 1):
            pair = broadcast(0.0)
            for row in rows:
                pair -= x[row * columns + k] * x[row * columns + j] * probabilities[row]
            pairs[k * columns + j] = pair
    for situation in situations:
        for k in range(columns):
            mean = broadcast(0.0)
            for row in range(starts[situation], starts[situation + 1]):
                mean += x[row * columns + k] * probabilities[row]
            means[k] = mean
            for j in range(k + 1):
                pairs[k * columns + j] += mean * means[j]


@inlined
def _hessian_by_latents(pairs: Any, shapes: Any, slopes: Any, scores: Any, columns: int) -> None:
    """Turn that into the Hessian of log L by the latent values."""
    for k in range(columns):
        for j in range(k + 1):
            pair = pairs[k * columns + j]
            if shapes[j] != LINEAR:
                pair *= slopes[j]
            if shapes[k] != LINEAR:
                pair *= slopes[k]
                if j == k and shapes[k] != CENSORED:
                    pair += scores[k]
            pairs[k * columns + j] = pair


@inlined
def _add_hessian_by_parameters(
    pairs: Any, model: Any, z: Any, scores: Any, weight: Any, columns: int, sums: Any
) -> None:
    """Add the Hessian of L itself by the parameters to `sums`, a lower triangle packed by rows."""
    _, owner, factor, parameters = model
    for k in range(columns):
        for j in range(k + 1):
            pairs[k * columns + j] = weight * (pairs[k * columns + j] + scores[k] * scores[j])
    at = 0
    for p in range(parameters):
        own = z[factor[p]]
        for q in range(p + 1):
            k, j = owner[p], owner[q]
            sums[at] += pairs[k * columns + j if k > j else j * columns + k] * own * z[factor[q]]
            at += 1
