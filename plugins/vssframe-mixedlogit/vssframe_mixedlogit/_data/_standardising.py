"""Putting choice data in standard units, and refusing what it cannot identify."""

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, BoolArray
from vssframe_mixedlogit._data._choices import Choices
from vssframe_mixedlogit._kernels._compile import Form
from vssframe_mixedlogit._kernels._layout import add_products
from vssframe_mixedlogit._specification._coefficients import LAMBDA
from vssframe_mixedlogit._specification._distributions import LINEAR, Distribution
from vssframe_mixedlogit._specification._terms import COMMON, Terms
from vssframe_mixedlogit._specification._units import Units

_COLLINEAR = 1e-12  # Of mean products: less is lost in rounding.


@attrs.frozen(eq=False)
class Standard:
    """The change of units, and the mean products of the new columns and of the new traits."""

    units: Units
    of_columns: Array
    of_traits: Array

    @classmethod
    def made_of(cls, choices: Choices, terms: Terms) -> "Standard":
        """Centre the traits, and divide them and the columns by their root mean square, in place.

        So units affect nothing. A column of zeros is left as it is. The traits of a location that
        is held keep their origin.
        """
        table, count, traits = choices.table, len(terms.columns), choices.traits
        entries, largest, lower = table.entries, choices.largest(count), np.zeros((count, count))
        entries /= largest[table.columns]
        add_products(Form(), table, count, lower)
        scales, of_columns = _unit(
            (lower + np.tril(lower, -1).T) / max(table.row_starts.size - 1, 1)
        )
        entries /= scales[table.columns]
        centres, shifts = traits.mean(axis=0), np.flatnonzero(terms.trait)
        centres[[0, *terms.trait[shifts][~terms.is_free[terms.location_of(shifts)]]]] = 0.0
        traits -= centres
        widest = np.array([np.abs(values).max() or 1.0 for values in traits.T])
        traits /= widest
        sizes, of_traits = _unit(np.einsum("ij,ik->jk", traits, traits) / len(traits))
        traits /= sizes
        of_columns[np.diag_indices(count)] += terms.roles != ""
        return cls(
            Units.of(terms, largest * scales, centres, widest * sizes), of_columns, of_traits
        )

    def unrelated_moves(self, terms: Terms) -> Array:
        """Return, as columns, moves of the parameters whose effects are alike and unrelated.

        Scaling cannot do that for a constant, a year and its square. Only a class's free locations
        and shifts are combined, and those of two coefficients only if each just adds to utility.
        """
        adds = np.array([d.shape == LINEAR and not d.ends_at_zero for d in terms.distributions])
        groups = np.where(adds[terms.owner] & (terms.owner != terms.price), -1, terms.owner)
        groups = groups * (terms.classes + 1) + terms.klass
        moves, is_location = np.eye(groups.size), terms.is_free & (terms.factor == terms.random)
        for group in np.unique(groups[is_location]):
            own = np.flatnonzero(is_location & (groups == group))
            columns, traits = terms.owner[own], terms.trait[own]
            products = (
                self.of_columns[np.ix_(columns, columns)] * self.of_traits[np.ix_(traits, traits)]
            )
            values, vectors = np.linalg.eigh(products)
            lengths = np.sqrt(np.where(values < _COLLINEAR, 1.0, values))
            moves[np.ix_(own, own)] = vectors / lengths @ vectors.T
        return moves

    def refuse_unidentified(self, choices: Choices, terms: Terms) -> None:
        """Raise for the parameters that no sample of this design could tell apart."""
        self._refuse_idle(terms)
        _refuse_idle_nests(choices, terms)
        for klass in range(terms.classes):
            free = terms.is_free & np.isin(terms.klass, (klass, COMMON))
            self._refuse_collinear(terms, free)
            self._refuse_same_spreads(terms, free)

    def _refuse_idle(self, terms: Terms) -> None:
        for source, size in zip(terms.sources, np.diag(self.of_columns), strict=True):
            if size == 0 and source.alternative is not None:
                raise InputError(
                    f"{source.name!r} cannot affect any choice: its alternative is never available "
                    "beside another, or its variable is then 0."
                )
            if size == 0:
                raise InputError(
                    f"Column {source.name!r} is constant within every situation, so it cannot "
                    f"affect a choice. Leave {source.variable!r} out or, if it describes the "
                    "person, move it to person_variables (in the command, --person-variables)."
                )

    def _refuse_collinear(self, terms: Terms, free: BoolArray) -> None:
        own = terms.owner[free & terms.is_location]
        if involved := _collinear(
            self.of_columns[np.ix_(own, own)], [terms.columns[k] for k in own]
        ):
            raise InputError(
                f"Columns {involved} are collinear within situations. Leave one of them out, or "
                "hold its coefficient at 0. If they are powers of a number such as the year, "
                "centre it."
            )
        for k in np.unique(terms.owner[terms.trait > 0]):
            own = np.flatnonzero((terms.owner == k) & (terms.factor == terms.random) & free)
            products = self.of_traits[np.ix_(terms.trait[own], terms.trait[own])]
            if involved := _collinear(products, [terms.names[p] for p in own]):
                argument = "membership" if k == terms.membership else "shifts"
                raise InputError(
                    f"The data cannot identify {involved}: the variables that shift this "
                    f"coefficient are constant or collinear. Leave one of them out of {argument}."
                )

    def _refuse_same_spreads(self, terms: Terms, free: BoolArray) -> None:
        """Check the rank condition of Walker, Ben-Akiva and Bolduc (J. Appl. Econ. 22, 2007).

        Normal tastes act only through the covariance of the differences of utility, so its
        derivatives by their spreads must be independent.
        """
        is_normal = np.array([d == Distribution() for d in terms.distributions])
        is_normal[terms.price] &= terms.price < 0
        gram = np.where(np.outer(is_normal, is_normal), self.of_columns, np.eye(is_normal.size))
        own = np.flatnonzero(free & (terms.factor < terms.random))
        k, j, root = (
            terms.owner[own],
            terms.factor[own],
            np.eye(len(gram), terms.random, -terms.fixed),
        )
        root[k, j] += 0.3 * np.sin(1.0 + own)  # Nearly any would do.
        across = (gram @ root)[np.ix_(k, j)]
        products = gram[np.ix_(k, k)] * (root.T @ gram @ root)[np.ix_(j, j)] + across * across.T
        if involved := _collinear(products, [terms.names[p] for p in own]):
            raise InputError(
                f"The data cannot identify {involved}: only differences of utility matter, and "
                "these spreads give them the same variances. Hold one at 0, or make its "
                "coefficient fixed."
            )


def _refuse_idle_nests(choices: Choices, terms: Terms) -> None:
    """Require a choice within a lambda's nest, and one between the nest and something else."""
    table, free = choices.table, terms.is_free & (terms.roles[terms.owner] == LAMBDA)
    sizes = np.diff(table.situation_starts)
    for p in np.flatnonzero(free):
        pairs = outside = False
        for nest in np.flatnonzero(terms.lambdas == terms.owner[p]):
            before = np.append(0, np.cumsum(table.nests == nest))[table.situation_starts]
            inside = np.diff(before) + (table.chosen_nests == nest)
            pairs |= (inside > 1).any()
            outside |= ((inside <= sizes) & (sizes > 0)).any()
        if not (pairs and outside):
            cause = (
                "holds all the alternatives" if pairs else "never has two available alternatives"
            )
            raise InputError(f"The data cannot identify {terms.names[p]!r}: its nest {cause}.")


def _unit(products: Array) -> tuple[Array, Array]:
    scales = np.where(np.diag(products) > 0, np.sqrt(np.diag(products)), 1.0)
    return scales, products / np.outer(scales, scales)


def _collinear(gram: Array, names: list[str]) -> str:
    """List the columns that some combination of is zero, if any."""
    values, vectors = np.linalg.eigh(gram)
    if not names or values[0] >= _COLLINEAR:
        return ""
    return ", ".join(repr(names[k]) for k in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4))
