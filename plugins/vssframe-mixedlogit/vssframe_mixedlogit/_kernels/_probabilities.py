"""The kernel of predictions: each alternative's probability, averaged over the draws."""

from vssframe.plugin import Array, IntArray
from vssframe_mixedlogit._kernels._compile import compiled
from vssframe_mixedlogit._kernels._simd import (
    WIDTH,
    broadcast,
    exp,
    lanes_at,
    load,
    maximum,
    pad_tail,
    pointer,
    total,
    zero_tail,
)
from vssframe_mixedlogit._kernels._tastes import draw_tastes


def scratch_lanes(most_rows: int, columns: int, random: int) -> int:
    """Return the size of the `workspace` that `sum_probabilities` needs."""
    return 1 + random + 3 * columns + most_rows


@compiled
def sum_probabilities(
    attributes: Array,
    situation_starts: IntArray,
    person_starts: IntArray,
    structure: IntArray,
    values: Array,
    random: int,
    price: int,
    draws: Array,
    edges: IntArray,
    count: int,
    column: int,
    change: Array,
    scratch: Array,
    out: Array,
) -> None:
    """Add each row's probability, summed over the draws, to ``out[row, 0]``.

    Its derivative when the attribute `column` moves along `change`, which has one entry per row,
    goes to ``out[row, 1]``. Every available alternative has a row. The rest is as in `simulate`.
    """
    columns, x, starts = attributes.shape[1], pointer(attributes), pointer(situation_starts)
    variates = pointer(draws)
    owner, factor, shapes = pointer(structure[0]), pointer(structure[1]), pointer(structure[2])
    memory, at = pointer(scratch), random + 1
    z, tastes, slopes = lanes_at(memory, 0), lanes_at(memory, at), lanes_at(memory, at + columns)
    coefficients = lanes_at(memory, at + 2 * columns) if price >= 0 else tastes
    z[random] = broadcast(1.0)
    for person in range(person_starts.size - 1):
        theta = pointer(values[min(person, len(values) - 1)])
        before, stride = edges[person] - edges[0], edges[person + 1] - edges[person]
        for begin in range(0, count, WIDTH):
            used = float(count - begin)
            for k in range(random):
                z[k] = pad_tail(load(variates, before * random + k * stride + begin), used)
            draw_tastes(
                theta, owner, factor, shapes, z, tastes, slopes, coefficients,
                0, columns, values.shape[1], price,
            )  # fmt: skip
            for situation in range(person_starts[person], person_starts[person + 1]):
                rows = range(starts[situation], starts[situation + 1])
                odds = lanes_at(memory, at + 3 * columns - starts[situation])
                top, denominator, moved = broadcast(-1e308), broadcast(0.0), broadcast(0.0)
                for row in rows:
                    utility = broadcast(0.0)
                    for k in range(columns):
                        utility += x[row * columns + k] * coefficients[k]
                    odds[row] = utility
                    top = maximum(top, utility)
                for row in rows:
                    odds[row] = exp(odds[row] - top)
                    denominator += odds[row]
                    moved += change[row] * odds[row]
                inverse = 1.0 / denominator
                for row in rows:
                    probability = zero_tail(odds[row] * inverse, used)
                    response = coefficients[column] * (change[row] - moved * inverse)
                    out[row, 0] += total(probability)
                    out[row, 1] += total(probability * response)
