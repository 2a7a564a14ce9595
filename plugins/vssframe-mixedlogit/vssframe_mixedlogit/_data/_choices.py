"""Choice data as the kernels want it, with every row of the table accounted for."""

from collections.abc import Iterable
from functools import cached_property

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray, require_memory
from vssframe_mixedlogit._data._design import Design
from vssframe_mixedlogit._data._rankings import comparisons
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._data._weights import person_weights
from vssframe_mixedlogit._kernels._compile import Form
from vssframe_mixedlogit._kernels._layout import Model, Table
from vssframe_mixedlogit._specification._terms import Terms

_NONE = np.empty(0, np.int64)


@attrs.frozen(eq=False, slots=False)
class Choices:
    """Attributes in rows that are sorted by person and situation.

    Attributes
    ----------
    table
        For a likelihood, one row per available alternative that was not chosen: its attributes
        minus the chosen one's. A ranking counts as a situation for each of its places. For a
        prediction, one row per available alternative.
    spans, weights
        Where each person's situations begin and end, and the person's weight.
    traits
        A row for each person: 1, and then the variables that shift a coefficient.
    origin
        Who each person is in the data. Counts without a panel make a person of each choice, who
        stands for all that made it.
    index
        Each person's position among all, of whom these may be some.
    """

    table: Table
    spans: IntArray
    weights: Array
    traits: Array
    origin: IntArray
    index: IntArray = attrs.Factory(lambda self: np.arange(len(self.spans)), takes_self=True)

    @property
    def people(self) -> int:
        """The number of people."""
        return len(self.spans)

    @property
    def situations(self) -> int:
        """The number of choices made."""
        return int(np.diff(self.spans).sum())

    @cached_property
    def rows(self) -> IntArray:
        """Each person's number of rows."""
        return np.asarray(np.diff(self.table.situation_starts[self.spans]).ravel())

    def among(self, some: IntArray) -> "Choices":
        """Return the choices of the people at these positions."""
        return Choices(
            self.table, *(field[some] for field in attrs.astuple(self, recurse=False)[1:])
        )

    def times(self, coefficients: Array) -> Array:
        """Return each row's utility."""
        table = self.table
        rows = np.repeat(np.arange(table.row_starts.size - 1), np.diff(table.row_starts))
        return np.asarray(np.bincount(rows, table.entries * coefficients[table.columns], 1), float)

    def largest(self, columns: int) -> Array:
        """Return the largest size of an entry in each column, or 1 if it has none."""
        largest = np.zeros(columns)
        np.maximum.at(largest, self.table.columns, np.abs(self.table.entries))
        return np.where(largest > 0, largest, 1.0)

    def separating(self, columns: int) -> BoolArray:
        """Mark the columns in which the chosen alternative is never below another, or above."""
        table = self.table
        above, below = (
            np.bincount(table.columns, side, columns) > 0
            for side in (table.entries > 0, table.entries < 0)
        )
        return np.asarray(above != below)

    def null_log_likelihood(self) -> float:
        """Return the log-likelihood if every available alternative were equally likely."""
        weights = np.repeat(self.weights, np.diff(self.spans).ravel())
        weights = weights * self.table.counts if self.table.counts.size else weights
        return -float((weights * np.log1p(np.diff(self.table.situation_starts))).sum())


def kernel_model(terms: Terms, choices: Choices) -> tuple[Form, Model]:
    """Return what the kernels need to know of a model."""
    model, (owner, factor) = terms.specification, terms.structure
    multiplied = terms.price >= 0 or model.scales is not None
    form = Form(terms.random > 0, multiplied, bool(model.nests), choices.table.counts.size > 0)
    if terms.classes > 1 and not terms.random:
        form = form._replace(abreast=max(1 << (terms.classes - 1).bit_length(), 4))
    return form, Model(
        owner, factor, terms.shapes, terms.variates, terms.lambdas, terms.price, terms.classes
    )


def differences_from_chosen(rows: Rows, terms: Terms) -> Choices:
    """Check the choices, and compare every other available alternative with the chosen one."""
    compared, design = comparisons(rows), Design(rows, terms)
    others, preferred, picked = compared.others, compared.preferred, compared.choices
    differences = ((k, values[others] - values[preferred]) for k, values in design.columns())
    table = _table(differences, compared.sizes, others, picked, rows, terms, design)
    origin, sizes = np.unique(rows.person[picked], return_counts=True)
    factors = np.ones(origin.size)
    if compared.counts is not None and rows.model.panel is None:
        origin, sizes, factors = rows.person[picked], np.ones_like(picked), compared.counts
    elif compared.counts is not None:
        table = table._replace(counts=compared.counts)
    weights = person_weights(rows)[origin] * factors
    return Choices(table, _spans(sizes), weights, design.traits()[origin], origin)


def available_alternatives(rows: Rows, terms: Terms) -> tuple[Choices, IntArray]:
    """Return the available alternatives, and the row that each one is. No choice is read."""
    sizes = np.bincount(rows.situation, rows.available).astype(np.int64)
    if (empty := np.flatnonzero(sizes[rows.situation] == 0)).size:
        raise InputError(f"{rows.name_situation(empty[0])} has no available alternative.")
    kept, design = rows.in_order(rows.available), Design(rows, terms)
    firsts, people = kept[_starts(sizes)[:-1]], np.arange(len(rows.people))
    columns = ((k, values[kept]) for k, values in design.columns())
    table = _table(columns, sizes, kept, firsts, rows, terms, design)
    spans = _spans(np.bincount(rows.person[firsts]))
    return Choices(table, spans, np.ones(people.size), design.traits(), people), kept


def _table(
    columns: Iterable[tuple[int, Array]], sizes: IntArray, listed: IntArray, picked: IntArray,
    rows: Rows, terms: Terms, design: Design,
) -> Table:  # fmt: skip
    """Compress the `columns` of the `listed` rows. One row is `picked` from each situation."""
    lengths, parts, size = np.zeros(listed.size, np.int64), [], 0
    for k, values in columns:
        filled = slice(None) if k >= terms.fixed or values.all() else np.flatnonzero(values)
        parts.append((k, filled, values[filled]))
        lengths[filled] += 1
        size += 28 * parts[-1][2].size
        what = f"{listed.size:,} rows of {len(terms.columns):,} coefficients"
        require_memory(size, what, "Use fewer rows or coefficients.")
    starts = _starts(lengths)
    entries, indices, ends = (
        np.empty(starts[-1]),
        np.empty(starts[-1], np.uint32),
        starts[1:].copy(),
    )
    while parts:
        k, filled, values = parts.pop()
        ends[filled] -= 1
        entries[ends[filled]], indices[ends[filled]] = values, k
    nests = [design.nests()[own] if rows.model.nests else _NONE for own in (listed, picked)]
    scales = design.scales()[rows.situation[picked]]
    return Table(entries, indices, starts, _starts(sizes), nests[0], nests[1], scales, np.empty(0))


def _starts(sizes: IntArray) -> IntArray:
    return np.append(0, np.cumsum(sizes))


def _spans(sizes: IntArray) -> IntArray:
    starts = _starts(sizes)
    return np.column_stack((starts[:-1], starts[1:]))
