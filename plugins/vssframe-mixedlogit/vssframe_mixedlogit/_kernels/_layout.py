"""What the kernels are given. Inside one, each array is a `Memory` and each number a `Value`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from vssframe_mixedlogit._kernels._compile import Compiled, Form
from vssframe_mixedlogit._kernels._tracing import span


class Table(NamedTuple):
    """Attributes without their zeros, so that constants cost the same however many there are.

    Attributes
    ----------
    entries, columns, row_starts
        The matrix in compressed rows. Every row ends with all its random columns, zero or not.
    situation_starts
        Where each situation begins among the rows. Like `row_starts`, it ends with the total.
    nests, chosen_nests
        With nests: that of each row, and of each situation's choice. Those in none are in nest 0.
    scales
        With a factor on utility: the column of each situation's scale, or -1.
    counts
        How often each choice counts, unless all count once.
    """

    entries: Any
    columns: Any
    row_starts: Any
    situation_starts: Any
    nests: Any
    chosen_nests: Any
    scales: Any
    counts: Any


class Model(NamedTuple):
    """Slot p adds ``value * z[factor[p]]`` to the latent value of the coefficient ``owner[p]``.

    The first slots are the locations, whose z is a row of ones after the variates.

    Attributes
    ----------
    shapes, variates
        The shape of each column, and the variate of each random one. Those are the last.
    lambdas
        The column that is each nest's lambda, or -1 where that is 1.
    price
        The column whose taste is the scale of willingness-to-pay space, or -1.
    classes
        Their number. A person's members are neighbours.
    """

    owner: Any
    factor: Any
    shapes: Any
    variates: Any
    lambdas: Any
    price: Any
    classes: Any


def entries_of(table: Table, row: Any, less: Any = 0) -> Iterator[tuple[Any, Any]]:
    """Loop over a row's columns and their entries, without the last `less`."""
    for at in span(table.row_starts[row], table.row_starts[row + 1] - less):
        yield table.columns[at], table.entries[at]


def pairs_of(table: Table, row: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Loop over the lower triangle of a row's outer product: both columns, and the entry."""
    first = table.row_starts[row]
    for at in span(first, table.row_starts[row + 1]):
        k, entry = table.columns[at], table.entries[at]
        for other in span(first, at + 1):
            yield k, table.columns[other], entry * table.entries[other]


@Compiled
def add_products(_: Form, table: Table, columns: Any, out: Any) -> None:
    """Add the rows' outer products to the lower triangle of the square `out`."""
    for row in span(table.row_starts.size - 1):
        for k, j, product in pairs_of(table, row):
            out[k * columns + j] += product
