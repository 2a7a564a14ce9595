"""Choice data as the kernel wants it, with every row of the table accounted for."""

from functools import cached_property

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, IntArray, require_memory
from vssframe_mixedlogit._data._columns import column, labels, refuse_rows
from vssframe_mixedlogit._data._design import Design
from vssframe_mixedlogit._data._rankings import comparisons
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._specification._distributions import LINEAR
from vssframe_mixedlogit._specification._terms import Terms
from vssframe_mixedlogit._specification._units import Units

_COLLINEAR = 1e-12  # Of mean products: less is lost in rounding.


@attrs.frozen(eq=False)
class Choices:
    """Attributes in rows that are sorted by person and situation.

    Attributes
    ----------
    attributes
        For a likelihood, one row per available alternative that was not chosen: its attributes
        minus the chosen one's. A ranking counts as a situation for each of its places. For a
        prediction, one row per available alternative.
    situation_starts, person_starts
        Where each situation begins among the rows, and each person among the situations. Both end
        with the total.
    weights
        Each person's weight.
    traits
        A row for each person: 1, and then the variables that shift a coefficient.
    """

    attributes: Array
    situation_starts: IntArray
    person_starts: IntArray
    weights: Array
    traits: Array
    rows_before: IntArray = attrs.field(init=False)
    most_rows: int = attrs.field(init=False)

    @rows_before.default
    def _rows_before(self) -> IntArray:
        return self.situation_starts[self.person_starts]

    @most_rows.default
    def _most_rows(self) -> int:
        return int(np.diff(self.rows_before).max())

    @property
    def people(self) -> int:
        """The number of people."""
        return self.person_starts.size - 1

    @property
    def situations(self) -> int:
        """The number of choices made."""
        return self.situation_starts.size - 1

    @cached_property
    def products(self) -> tuple[Array, Array]:
        """The mean products of the attributes, and of the traits. Ask after any `rescale`."""
        return _mean_products(self.attributes), _mean_products(self.traits)

    def null_log_likelihood(self) -> float:
        """Return the log-likelihood if every available alternative were equally likely."""
        weights = np.repeat(self.weights, np.diff(self.person_starts))
        return -float((weights * np.log1p(np.diff(self.situation_starts))).sum())


def differences_from_chosen(rows: Rows, terms: Terms) -> Choices:
    """Check the choices, and compare every other available alternative with the chosen one."""
    compared, design = comparisons(rows), Design(rows, terms)
    differences = _matrix(compared.others.size, terms)
    for k, values in enumerate(design.columns()):
        differences[:, k] = values[compared.others] - values[compared.preferred]
    starts = _starts(compared.sizes), _starts(np.bincount(rows.person[compared.choices]))
    return Choices(differences, *starts, person_weights(rows), design.traits())


def available_alternatives(rows: Rows, terms: Terms) -> tuple[Choices, IntArray]:
    """Return the available alternatives, and the row that each one is. No choice is read."""
    counts = np.bincount(rows.situation, rows.available)
    if (empty := np.flatnonzero(counts[rows.situation] == 0)).size:
        raise InputError(f"{rows.name_situation(empty[0])} has no available alternative.")
    kept = rows.in_order(rows.available)
    attributes, design = _matrix(kept.size, terms), Design(rows, terms)
    for k, values in enumerate(design.columns()):
        attributes[:, k] = values[kept]
    starts = _starts(counts.astype(np.int64))
    people = _starts(np.bincount(rows.person[kept[starts[:-1]]]))
    return Choices(attributes, starts, people, np.ones(len(rows.people)), design.traits()), kept


def _starts(sizes: IntArray) -> IntArray:
    return np.append(0, np.cumsum(sizes))


def person_weights(rows: Rows) -> Array:
    """Return each person's weight."""
    name = rows.model.weights
    if name is None:
        return np.ones(len(rows.people))
    weights = rows.number_per_group(name, rows.person, rows.unit)
    negative = np.bincount(rows.origin, weights[rows.person] < 0) > 0
    refuse_rows(rows.whole.cells(name, needed=False), negative, "a weight of 0 or more")
    if not weights.any():
        raise InputError(f"Column {name!r} gives everyone a weight of 0.")
    return weights


def weights_if_given(rows: Rows) -> Array:
    """Return each person's weight in new data, which need not have the column."""
    given = rows.model.weights is not None and rows.has(rows.model.weights)
    return person_weights(rows) if given else np.ones(len(rows.people))


def person_clusters(rows: Rows) -> IntArray:
    """Return each person's cluster, which is the person unless the model names a column."""
    name = rows.model.cluster
    if name is None:
        return np.arange(len(rows.people))
    codes = labels(column(rows.table, name)).codes
    return rows.per_group(name, codes, rows.person, rows.unit).astype(np.int64)


def _matrix(length: int, terms: Terms) -> Array:
    width = len(terms.columns)
    what = f"{length:,} rows of {width:,} coefficients"
    require_memory(16 * length * width, what, "Use fewer rows or coefficients.")
    return np.empty((length, width))


def rescale(choices: Choices, terms: Terms) -> tuple[Units, Array]:
    """Centre the traits, and divide them and the columns by their root mean square, in place.

    So units affect nothing. Return the change, and the new columns' mean products. A column of
    zeros is left as it is. The traits of a location that is held keep their origin.
    """
    traits, centres = choices.traits, choices.traits.mean(axis=0)
    centres[[0, *terms.trait[~terms.is_free[terms.owner]]]] = 0.0
    traits -= centres
    scales, gram = _rescaled(choices.attributes)
    return Units.of(terms, scales, centres, _rescaled(traits)[0]), gram


def _rescaled(matrix: Array) -> tuple[Array, Array]:
    largest = np.array([np.abs(values).max(initial=0.0) or 1.0 for values in matrix.T])
    matrix /= largest
    gram = _mean_products(matrix)
    scales = np.where(np.diag(gram) > 0, np.sqrt(np.diag(gram)), 1.0)
    matrix /= scales
    return largest * scales, gram / np.outer(scales, scales)


def _mean_products(matrix: Array) -> Array:
    return np.asarray(np.einsum("ij,ik->jk", matrix, matrix) / max(len(matrix), 1))


def normalise(choices: Choices, terms: Terms) -> Units:
    """Return the change that `rescale` makes, and refuse a coefficient that cannot be fitted."""
    units, gram = rescale(choices, terms)
    for source, size in zip(terms.sources, np.diag(gram), strict=True):
        if size == 0 and source.alternative is not None:
            raise InputError(
                f"{source.name!r} cannot affect any choice: its alternative is never available "
                "beside another, or its variable is then 0."
            )
        if size == 0:
            raise InputError(
                f"Column {source.name!r} is constant within every situation, so it cannot affect a "
                f"choice. Leave {source.variable!r} out or, if it describes the person, move it to "
                "person_variables (in the command, --person-variables)."
            )
    free = np.flatnonzero(terms.is_free[: len(gram)])
    if involved := _collinear(gram[np.ix_(free, free)], [terms.columns[k] for k in free]):
        raise InputError(
            f"Columns {involved} are collinear within situations. Leave one of them out, or hold "
            "its coefficient at 0. If they are powers of a number such as the year, centre it."
        )
    for k in np.unique(terms.owner[terms.trait > 0]):
        own = np.flatnonzero((terms.owner == k) & (terms.factor == terms.random) & terms.is_free)
        products = _mean_products(choices.traits[:, terms.trait[own]])
        if involved := _collinear(products, [terms.names[p] for p in own]):
            raise InputError(
                f"The data cannot identify {involved}: the variables that shift this coefficient "
                "are constant or collinear. Leave one of them out of shifts."
            )
    return units


def unrelated_moves(choices: Choices, terms: Terms) -> Array:
    """Return, as columns, moves of the parameters whose effects on utility are alike and unrelated.

    Scaling cannot do that for a constant, a year and its square. Only free locations and shifts are
    combined, and those of two coefficients only if each just adds its column to utility.
    """
    adds = np.array([d.shape == LINEAR and not d.ends_at_zero for d in terms.distributions])
    groups = np.where(adds[terms.owner] & (terms.owner != terms.price), -1, terms.owner)
    moves, is_location = np.eye(groups.size), terms.is_free & (terms.factor == terms.random)
    of_columns, of_traits = choices.products
    for group in np.unique(groups[is_location]):
        own = np.flatnonzero(is_location & (groups == group))
        columns, traits = terms.owner[own], terms.trait[own]
        products = of_columns[np.ix_(columns, columns)] * of_traits[np.ix_(traits, traits)]
        values, vectors = np.linalg.eigh(products)
        lengths = np.sqrt(np.where(values < _COLLINEAR, 1.0, values))
        moves[np.ix_(own, own)] = vectors / lengths @ vectors.T
    return moves


def _collinear(gram: Array, names: list[str]) -> str:
    """List the columns that some combination of is zero, if any."""
    values, vectors = np.linalg.eigh(gram)
    if not names or values[0] >= _COLLINEAR:
        return ""
    return ", ".join(repr(names[k]) for k in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4))
