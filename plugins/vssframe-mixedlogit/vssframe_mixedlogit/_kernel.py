"""The fused kernel: each person's simulated likelihood and its gradient, in one pass.

Utilities are differences from the chosen alternative's, so a situation's probability is
``1 / (1 + sum(exp(v)))`` over the other available alternatives. `WIDTH` draws go through all of a
person's situations together.

A draw's likelihood is held as ``product * exp(logarithm)``. When a utility is large, the largest
is taken out before exponentiating and goes to the logarithm, so nothing overflows. When the product
gets small, it goes to the logarithm too, so a long panel cannot underflow.
"""

import math

import numpy as np

from vssframe.plugin import Array, IntArray
from vssframe_mixedlogit._compile import compiled
from vssframe_mixedlogit._lanes import (
    WIDTH,
    any_greater,
    exp,
    first,
    largest,
    load,
    log,
    maximum,
    only,
    spread,
    store,
    total,
)

# Columns of the output. With L the likelihood of a draw and w = L / exp(SCALE), they hold the sums
# over the draws of w, of w squared, and of w times the gradient of log L.
SCALE, WEIGHT, SQUARE, SCORES = 0, 1, 2, 3

_LARGE_UTILITY = 30.0
_SMALL_PRODUCT = 1e-100


def scratch_for(most_rows: int, columns: int, random: int) -> Array:
    """Return working memory for `simulate`, aligned to a cache line."""
    size = (most_rows + columns + 2 * random) * WIDTH + most_rows
    memory = np.empty(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size]


@compiled
def simulate(  # noqa: C901 - one function, so that the lanes stay in registers
    differences: Array,
    situation_starts: IntArray,
    person_starts: IntArray,
    means: Array,
    deviations: Array,
    draws: Array,
    stride: int,
    count: int,
    scratch: Array,
    out: Array,
) -> None:
    """Fill one row of `out` for each person of `person_starts`, from `count` draws.

    The random coefficients are the last columns of `differences`. The draws of person p and random
    coefficient k begin at ``draws[(p * len(deviations) + k) * stride]``, and may be read up to
    `WIDTH` entries beyond their end.
    """
    columns, random = means.size, deviations.size
    fixed = columns - random
    # Scratch: the sums of weighted scores, the random parts of the coefficients, and for each of
    # the person's rows the probabilities and the mean utility.
    tastes = (columns + random) * WIDTH
    probabilities = tastes + random * WIDTH
    for person in range(person_starts.size - 1):
        first_row = situation_starts[person_starts[person]]
        last_row = situation_starts[person_starts[person + 1]]
        at = probabilities - first_row * WIDTH
        mean_at = at + last_row * WIDTH - first_row
        for row in range(first_row, last_row):
            mean = 0.0
            for k in range(columns):
                mean += differences[row, k] * means[k]
            scratch[mean_at + row] = mean
        for k in range(columns + random):
            store(scratch, k * WIDTH, spread(0.0))
        scale, weights, squares = -math.inf, spread(0.0), spread(0.0)

        for begin in range(0, count, WIDTH):
            used = float(count - begin)
            draws_at = person * random * stride + begin
            for k in range(random):
                taste = deviations[k] * first(load(draws, draws_at + k * stride), used)
                store(scratch, tastes + k * WIDTH, taste)

            product, logarithm, plain = spread(1.0), spread(0.0), True
            for situation in range(person_starts[person], person_starts[person + 1]):
                rows = range(situation_starts[situation], situation_starts[situation + 1])
                top = spread(0.0)
                for row in rows:
                    utility = spread(scratch[mean_at + row])
                    for k in range(random):
                        utility += differences[row, fixed + k] * load(scratch, tastes + k * WIDTH)
                    store(scratch, at + row * WIDTH, utility)
                    top = maximum(top, utility)
                if any_greater(top, _LARGE_UTILITY):
                    logarithm -= top
                    denominator, plain = exp(0.0 - top), False
                else:
                    denominator, top = spread(1.0), spread(0.0)
                for row in rows:
                    odds = exp(load(scratch, at + row * WIDTH) - top)
                    store(scratch, at + row * WIDTH, odds)
                    denominator += odds
                inverse = 1.0 / denominator
                for row in rows:
                    store(scratch, at + row * WIDTH, inverse * load(scratch, at + row * WIDTH))
                product *= inverse
                if any_greater(_SMALL_PRODUCT, product):
                    logarithm += log(product) + 0.0 * product  # The last term passes on a NaN.
                    product, plain = spread(1.0), False

            highest = 0.0 if plain else largest(logarithm)
            if highest > scale:
                shrink, scale = math.exp(scale - highest), highest
                weights *= shrink
                squares *= shrink * shrink
                for k in range(columns + random):
                    store(scratch, k * WIDTH, shrink * load(scratch, k * WIDTH))
            weight = only(product if plain else product * exp(logarithm - scale), used)
            weights += weight
            squares += weight * weight
            for k in range(columns):
                score = spread(0.0)
                for row in range(first_row, last_row):
                    score -= differences[row, k] * load(scratch, at + row * WIDTH)
                score *= weight
                store(scratch, k * WIDTH, load(scratch, k * WIDTH) + score)
                if k >= fixed:
                    score *= load(draws, draws_at + (k - fixed) * stride)
                    sd_at = (k + random) * WIDTH
                    store(scratch, sd_at, load(scratch, sd_at) + score)

        out[person, SCALE] = scale
        out[person, WEIGHT] = total(weights)
        out[person, SQUARE] = total(squares)
        for k in range(columns + random):
            out[person, SCORES + k] = total(load(scratch, k * WIDTH))
