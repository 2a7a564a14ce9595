"""Draws placed where a person's posterior is, with the importance weights that make up for it.

Each variate has a coordinate on the whole line. A normal variate is its own coordinate. A bounded
one is the variate of the same quantile as a logistic coordinate of scale `SPREAD`.

The draws are the mixture that `Placement` describes. Each is weighted by the prior's density over
the mixture's.

The first uniform number picks the part of the mixture, and is then stretched to serve as usual. The
weights vanish at both ends of each part, so the integrand stays smooth for quasi-random points.
"""

import math
from typing import Any

from vssframe.plugin import Placement
from vssframe_mixedlogit._kernels._compile import Compiled, Form
from vssframe_mixedlogit._kernels._lanes import WIDTH, exp, log, magnitude, sign, sqrt
from vssframe_mixedlogit._kernels._layout import Model
from vssframe_mixedlogit._kernels._moving import moved, shift_by, solve_response
from vssframe_mixedlogit._kernels._tracing import REAL, Scratch, lanes, span, variable, when, where
from vssframe_mixedlogit._specification._distributions import NORMAL, TRIANGULAR

SPREAD, DEFENSIVE = Placement.SPREAD, Placement.DEFENSIVE

_NORMAL_HEIGHT = math.log(SPREAD / math.sqrt(2 * math.pi))  # Densities are in units of SPREAD.


def placing_lanes(random: int) -> int:
    """Return the size of the `workspace` that `place_draws` needs."""
    return 2 * random + random * (random + 1) // WIDTH + 1


def bounded(coordinate: Any, kind: Any) -> tuple[Any, Any]:
    """Return the bounded variate at a coordinate, and the chance of one further from zero."""
    odds = exp(magnitude(coordinate) * (-1.0 / SPREAD))
    tails = 2.0 * odds / (1.0 + odds)
    return sign(coordinate) * (1.0 - where(kind == TRIANGULAR, sqrt(tails), tails)), tails


@Compiled
def place_draws(
    _: Form, model: Model, changes: Any, centres: Any, roots: Any, scratch: Any, block: Any
) -> None:
    """Turn a `Block` of uniform numbers on [-1, 1] into variates, for the people of `centres`.

    Its responses come in as the moves, and `changes` are those of the slots: see `_moving`.
    """
    random, slots, room = model.variates.size, model.owner.size, Scratch(scratch)
    steps, unmoved, shift = room.take(random), room.take(random), room.take(0).of(REAL)
    for person in span(block.counts.size):
        centre, root = centres + person * random, roots + person * random * random
        response = block.responses + person * (random + 1) * model.shapes.size
        change = changes + where(changes.size > slots, person * slots, 0)
        shift_by(model, response, change, shift)
        stretch = solve_response(model, shift, response)
        shift_by(model, response, change, shift)
        before = block.edges[person] - block.edges[0]
        stride, height = block.edges[person + 1] - block.edges[person], variable(1.0 - DEFENSIVE)
        for k in span(random):
            height *= root[k * random + k]
        for begin in span(0, stride, WIDTH):
            first = before * random + begin
            wide = block.draws.lanes(first)[0] < 2.0 * DEFENSIVE - 1.0
            # The densities of the part that a draw came from, and of the other part.
            own, other, divisor = (variable(lanes(1.0)) for _ in range(3))
            prior = variable(lanes(stretch))
            for back in span(random):
                k = random - 1 - back
                uniform = variable(0.5 + 0.5 * block.draws.lanes(first + k * stride)[0])
                with when(k == 0):
                    rest = (uniform - DEFENSIVE) * (1.0 / (1.0 - DEFENSIVE))
                    uniform.set(where(wide, uniform * (1.0 / DEFENSIVE), rest))
                own *= uniform * (1.0 - uniform)
                logistic, later = SPREAD * log(uniform / (1.0 - uniform)), variable(lanes(0.0))
                for j in span(k + 1, random):
                    later += root[j * random + k] * steps[j]
                pivot = root[k * random + k]
                steps[k] = step = where(
                    wide, logistic - centre[k], (logistic - later) * (1.0 / pivot)
                )
                block.offsets.lanes(first + k * stride)[0] = offset = pivot * step + later
                unmoved[k] = coordinate = centre[k] + step
                odds = exp(magnitude(where(wide, offset, coordinate)) * (-1.0 / SPREAD))
                other *= odds
                divisor *= 1.0 + odds
                with when(model.variates[k] != NORMAL):
                    unmoved[k], tails = bounded(coordinate, model.variates[k])
                    prior += log(0.5 * tails * (1.0 - 0.5 * tails))
            for k in span(random):
                block.draws.lanes(first + k * stride)[0] = variate = moved(
                    shift, unmoved, random, k
                )
                with when(model.variates[k] == NORMAL):
                    prior += _NORMAL_HEIGHT - 0.5 * variate * variate
            other = other / (divisor * divisor)
            mixture = height * where(wide, other, own) + DEFENSIVE * where(wide, own, other)
            block.logs.lanes(before + begin)[0] = prior - log(mixture)
