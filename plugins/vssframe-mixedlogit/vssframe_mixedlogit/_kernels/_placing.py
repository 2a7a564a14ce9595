"""Draws placed where a person's posterior is, with the importance weights that make up for it.

Each variate has a coordinate on the whole line. A normal variate is its own coordinate. A bounded
one is the variate of the same quantile as a logistic coordinate of scale `SPREAD`.

The draws are the mixture that `Placement` describes. Each is weighted by the prior's density over
the mixture's.

The first uniform number picks the part of the mixture, and is then stretched to serve as usual. The
weights vanish at both ends of each part, so the integrand stays smooth for quasi-random points.
"""

import math

from vssframe.plugin import Array, IntArray, Placement
from vssframe_mixedlogit._kernels._compile import compiled
from vssframe_mixedlogit._kernels._moving import moved, shift_by, solve_response
from vssframe_mixedlogit._kernels._simd import (
    WIDTH,
    above,
    broadcast,
    exp,
    lanes_at,
    load,
    log,
    maximum,
    pointer,
    sqrt,
    store,
)
from vssframe_mixedlogit._specification._distributions import NORMAL, TRIANGULAR

SPREAD, DEFENSIVE = Placement.SPREAD, Placement.DEFENSIVE

_NORMAL_HEIGHT = math.log(SPREAD / math.sqrt(2 * math.pi))  # Densities are in units of SPREAD.


def placing_lanes(random: int) -> int:
    """Return the size of the `workspace` that `place_draws` needs."""
    return 2 * random + random * (random + 1) // WIDTH + 1


@compiled
def place_draws(
    variates: IntArray,
    structure: IntArray,
    changes: Array,
    centres: Array,
    roots: Array,
    edges: IntArray,
    scratch: Array,
    draws: Array,
    offsets: Array,
    logs: Array,
    responses: Array,
) -> None:
    """Turn `draws` from uniform numbers on [-1, 1] into variates, for the people of `centres`.

    The draws' `offsets` are laid out like them, and the `logs` of their weights like one
    coefficient's draws. `responses` come in as the moves, and `changes` are those of the
    parameters' values: see `_moving`. See `simulate` for the rest. `scratch` needs `placing_lanes`.
    """
    random, columns = variates.size, responses.shape[2]
    coordinates, unmoved = lanes_at(pointer(scratch), 0), lanes_at(pointer(scratch), random)
    shift = pointer(scratch[2 * random * WIDTH :])
    values, standard, weights = pointer(draws), pointer(offsets), pointer(logs)
    for person in range(edges.size - 1):
        centre, root = pointer(centres[person]), pointer(roots[person])
        response, change = pointer(responses[person]), changes[min(person, len(changes) - 1)]
        shift_by(response, change, structure, random, columns, shift)
        stretch = solve_response(shift, random, columns, response)
        shift_by(response, change, structure, random, columns, shift)
        before, stride = edges[person] - edges[0], edges[person + 1] - edges[person]
        height = 1.0 - DEFENSIVE
        for k in range(random):
            height *= root[k * random + k]
        for begin in range(0, stride, WIDTH):
            first = before * random + begin
            wide = above(2.0 * DEFENSIVE - 1.0, load(values, first))
            placed = 1.0 - wide
            # The densities of the part that a draw came from, and of the other part.
            own, other, divisor = broadcast(1.0), broadcast(1.0), broadcast(1.0)
            prior = broadcast(stretch)
            for k in range(random - 1, -1, -1):
                uniform = 0.5 + 0.5 * load(values, first + k * stride)
                if k == 0:
                    rest = (uniform - DEFENSIVE) * (1.0 / (1.0 - DEFENSIVE))
                    uniform = wide * uniform * (1.0 / DEFENSIVE) + placed * rest
                own *= uniform * (1.0 - uniform)
                logistic, later = SPREAD * log(uniform / (1.0 - uniform)), broadcast(0.0)
                for j in range(k + 1, random):
                    later += root[j * random + k] * coordinates[j]
                pivot = root[k * random + k]
                step = placed * (logistic - later) * (1.0 / pivot) + wide * (logistic - centre[k])
                coordinates[k] = step
                offset, variate = pivot * step + later, centre[k] + step
                store(standard, first + k * stride, offset)

                foreign = (wide * offset + placed * variate) * (1.0 / SPREAD)
                odds = exp(0.0 - maximum(foreign, 0.0 - foreign))
                other *= odds
                divisor *= 1.0 + odds
                if variates[k] != NORMAL:
                    sign = 2.0 * above(variate, 0.0) - 1.0
                    odds = exp(sign * variate * (-1.0 / SPREAD))
                    tails = 2.0 * odds / (1.0 + odds)
                    prior += log(0.5 * tails * (1.0 - 0.5 * tails))
                    variate = sign * (1.0 - (sqrt(tails) if variates[k] == TRIANGULAR else tails))
                unmoved[k] = variate
            for k in range(random):
                variate = moved(shift, unmoved, random, k)
                if variates[k] == NORMAL:
                    prior += _NORMAL_HEIGHT - 0.5 * variate * variate
                store(values, first + k * stride, variate)
            other /= divisor * divisor
            mixture = placed * (height * own + DEFENSIVE * other)
            mixture += wide * (DEFENSIVE * own + height * other)
            store(weights, before + begin, prior - log(mixture))
