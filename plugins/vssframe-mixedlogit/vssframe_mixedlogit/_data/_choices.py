"""Choice data as the kernel wants it, with every row of the table accounted for."""

from collections.abc import Iterator

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray, suggest
from vssframe_mixedlogit._data._columns import column, labels, refuse_rows
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._memory import require_memory
from vssframe_mixedlogit._specification._terms import Terms


@attrs.frozen(eq=False)
class Choices:
    """Attributes in rows that are sorted by person and situation.

    Attributes
    ----------
    attributes
        For a likelihood, one row per available alternative that was not chosen: its attributes
        minus the chosen one's. For a prediction, one row per available alternative.
    situation_starts, person_starts
        Where each situation begins among the rows, and each person among the situations. Both end
        with the total.
    weights
        Each person's weight.
    """

    attributes: Array
    situation_starts: IntArray
    person_starts: IntArray
    weights: Array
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

    def null_log_likelihood(self) -> float:
        """Return the log-likelihood if every available alternative were equally likely."""
        weights = np.repeat(self.weights, np.diff(self.person_starts))
        return -float((weights * np.log1p(np.diff(self.situation_starts))).sum())


def differences_from_chosen(rows: Rows, terms: Terms) -> Choices:
    """Check the choices, and compare every other available alternative with the chosen one."""
    chosen = rows.chosen()
    _check_choices(rows, chosen)
    chosen_row = np.empty(rows.situations, dtype=np.int64)
    chosen_row[rows.situation[chosen]] = np.flatnonzero(chosen)
    others = rows.in_order(rows.available & ~chosen)
    reference = chosen_row[rows.situation[others]]
    differences = _matrix(others.size, terms)
    for k, values in enumerate(_columns(rows, terms)):
        differences[:, k] = values[others] - values[reference]
    return Choices(differences, *rows.starts(others), person_weights(rows))


def available_alternatives(rows: Rows, terms: Terms) -> tuple[Choices, IntArray]:
    """Return the available alternatives, and the row that each one is. No choice is read."""
    counts = np.bincount(rows.situation, rows.available)
    if (empty := np.flatnonzero(counts[rows.situation] == 0)).size:
        raise InputError(f"{rows.name_situation(empty[0])} has no available alternative.")
    kept = rows.in_order(rows.available)
    attributes = _matrix(kept.size, terms)
    for k, values in enumerate(_columns(rows, terms)):
        attributes[:, k] = values[kept]
    return Choices(attributes, *rows.starts(kept), np.ones(len(rows.people))), kept


def person_weights(rows: Rows) -> Array:
    """Return each person's weight."""
    name = rows.model.weights
    if name is None:
        return np.ones(len(rows.people))
    weights = rows.number_per_group(name, rows.person, _unit(rows))
    negative = np.bincount(rows.origin, weights[rows.person] < 0) > 0
    refuse_rows(column(rows.table, name), negative, "a weight of 0 or more")
    if not weights.any():
        raise InputError(f"Column {name!r} gives everyone a weight of 0.")
    return weights


def person_clusters(rows: Rows) -> IntArray:
    """Return each person's cluster, which is the person unless the model names a column."""
    name = rows.model.cluster
    if name is None:
        return np.arange(len(rows.people))
    codes = labels(column(rows.table, name)).codes
    return rows.per_group(name, codes, rows.person, _unit(rows)).astype(np.int64)


def _unit(rows: Rows) -> str:
    return "situation" if rows.model.panel is None else "person's rows"


def _matrix(length: int, terms: Terms) -> Array:
    width = len(terms.columns)
    what = f"{length:,} rows of {width:,} coefficients"
    require_memory(16 * length * width, what, "Use fewer rows or coefficients.")
    return np.empty((length, width))


def _columns(rows: Rows, terms: Terms) -> Iterator[Array]:
    if terms.alternatives:
        for code in np.unique(rows.alternative[rows.available]):
            if (name := rows.alternatives[code]) not in terms.alternatives:
                raise InputError(
                    f"The model has no coefficients for the alternative {name!r}, which was not "
                    f"in the data that it was fitted to. {suggest(name, terms.alternatives)}"
                )
    personal: dict[str | None, Array] = {None: np.ones(rows.situations)}
    for variable in rows.model.person_variables:
        personal[variable] = rows.number_per_group(variable, rows.situation, "situation")
    for name in terms.columns:
        if name in terms.interactions:
            source, alternative = terms.interactions[name]
            is_own = np.array([label == alternative for label in rows.alternatives])
            yield personal[source][rows.situation] * is_own[rows.alternative]
        else:
            yield rows.attribute(name)


def _check_choices(rows: Rows, chosen: BoolArray) -> None:
    counts = np.bincount(rows.situation[chosen], minlength=rows.situations)
    if (wrong := np.flatnonzero(counts[rows.situation] != 1)).size:
        count = counts[rows.situation[wrong[0]]]
        found = f"{count} chosen alternatives" if count else "no chosen alternative"
        raise InputError(
            f"{rows.name_situation(wrong[0])} has {found}, but needs exactly one. Situations at "
            f"fault: {np.count_nonzero(counts != 1):,} of {counts.size:,}."
        )
    if (wrong := np.flatnonzero(chosen & ~rows.available)).size:
        raise InputError(
            f"{rows.name_situation(wrong[0])} has a chosen alternative that is unavailable: "
            f"{rows.alternatives[rows.alternative[wrong[0]]]!r}."
        )


def rescale(choices: Choices) -> tuple[Array, Array]:
    """Divide each column by its root mean square in place, so that units affect nothing.

    Return the divisors, and the new columns' mean products. A column of zeros is left as it is.
    """
    differences = choices.attributes
    largest = np.array([np.abs(values).max(initial=0.0) or 1.0 for values in differences.T])
    differences /= largest
    gram = np.einsum("ij,ik->jk", differences, differences) / max(len(differences), 1)
    scales = np.where(np.diag(gram) > 0, np.sqrt(np.diag(gram)), 1.0)
    differences /= scales
    return largest * scales, gram / np.outer(scales, scales)


def normalise(choices: Choices, terms: Terms) -> Array:
    """Return the divisors of `rescale`, and refuse a column whose coefficient cannot be fitted."""
    scales, gram = rescale(choices)
    for name, size in zip(terms.columns, np.diag(gram), strict=True):
        if size == 0 and name in terms.interactions:
            raise InputError(
                f"{name!r} cannot affect any choice: its alternative is never available beside "
                "another, or its variable is then 0."
            )
        if size == 0:
            raise InputError(
                f"Column {name!r} is constant within every situation, so it cannot affect a "
                "choice. Leave it out or, if it describes the person, put it in person_variables."
            )
    free = np.flatnonzero(terms.is_free[: scales.size])
    values, vectors = np.linalg.eigh(gram[np.ix_(free, free)])
    if free.size and values[0] < 1e-12:
        involved = [repr(terms.columns[k]) for k in free[np.abs(vectors[:, 0]) > 1e-4].tolist()]
        raise InputError(
            f"Columns {', '.join(involved)} are collinear within situations. Leave one of them out."
        )
    return scales
