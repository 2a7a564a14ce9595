"""The kernel of predictions: each alternative's probability and each logsum, over the draws."""

from typing import Any

from vssframe_mixedlogit._kernels._compile import Compiled, Form
from vssframe_mixedlogit._kernels._lanes import head, total
from vssframe_mixedlogit._kernels._layout import Model, Table
from vssframe_mixedlogit._kernels._situations import Nests
from vssframe_mixedlogit._kernels._tastes import Tastes
from vssframe_mixedlogit._kernels._tracing import REAL, Scratch, lanes, span, variable

PROBABILITY, RESPONSE, LOGSUM = range(3)


@Compiled
def sum_probabilities(
    form: Form, table: Table, model: Model, spans: Any, values: Any, block: Any,
    weights: Any, column: Any, change: Any, scratch: Any, out: Any,
) -> None:  # fmt: skip
    """Add three sums over the draws, times the person's entry of `weights`, to each row of `out`.

    They are its probability, the derivative of that when the attribute `column` moves along
    `change`, and its situation's logsum. Every available alternative has a row.
    """
    room, starts = Scratch(scratch), table.situation_starts
    tastes = Tastes(form, table, model, room)
    nests, moves = Nests(tastes, room), room.take(model.lambdas.size)
    for person in span(spans.size // 2):
        tastes.meet(values, person)
        situations, own = (spans[2 * person], spans[2 * person + 1]), Scratch(room.take(0))
        first, last = starts[situations[0]], starts[situations[1]]
        within, constants = own.take(last - first) + -first, own.take(0).of(REAL) + -first
        for row in span(first, last):
            constants[row] = tastes.constant(row)
        draws = block.draws + (block.edges[person] - block.edges[0]) * tastes.random
        for begin in span(0, block.counts[person], form.width):
            used = block.counts[person] - begin
            tastes.draw(draws + begin, block.edges[person + 1] - block.edges[person], used)
            weight = head(lanes(weights[person]), used, 0.0)
            for situation in span(*situations):
                rows = starts[situation], starts[situation + 1]
                price, scale = tastes.factors(situation) if form.multiplied else (1.0, 1.0)
                for row in span(*rows):
                    within[row] = tastes.utility(row, constants[row]) * (price * scale)
                logsum, moved = total(weight * nests.split(rows, within)), variable(lanes(0.0))
                for nest in nests.offered():
                    moves[nest] = 0.0
                for row in span(*rows):
                    moves[nests.of(row)] += change[row] * within[row]
                for nest in nests.offered():
                    moved += nests.shares[nest] * moves[nest]
                coefficient = tastes.coefficient(column, tastes.of(column)) * (price * scale)
                for row in span(*rows):
                    nest = nests.of(row)
                    probability = weight * within[row] * nests.shares[nest]
                    inside = (change[row] - moves[nest]) * (1.0 / nests.lambda_of(nest))
                    response = coefficient * (inside + moves[nest] - moved)
                    out[3 * row + PROBABILITY] += total(probability)
                    out[3 * row + RESPONSE] += total(probability * response)
                    out[3 * row + LOGSUM] += logsum
