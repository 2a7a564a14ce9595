"""Choice data as the kernel wants it, built from a long table with every row accounted for."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray
from vssframe_mixedlogit._columns import Layout, flags, labels, numbers


@attrs.frozen(eq=False)
class Choices:
    """One row per available alternative that was not chosen, sorted by person and situation.

    Attributes
    ----------
    differences
        That alternative's attributes minus the chosen one's, divided by `scales`.
    scales
        Each column's root mean square, so that no unit of measurement affects the optimiser.
    situation_starts, person_starts
        Where each situation begins among the rows, and each person among the situations. Both end
        with the total. People are in order of first appearance.
    """

    differences: Array
    scales: Array
    situation_starts: IntArray
    person_starts: IntArray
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


def build_choices(table: pd.DataFrame, layout: Layout, attributes: Sequence[str]) -> Choices:
    """Check a long table, and reduce it to differences."""
    label = labels(table, layout.situation)
    person = label if layout.panel is None else labels(table, layout.panel)
    # A situation belongs to its person, so its label may restart for each of them.
    situation = np.unique(person * (label.max() + 1) + label, return_inverse=True)[1]
    chosen = flags(table, layout.choice)
    available = np.ones_like(chosen) if layout.available is None else flags(table, layout.available)

    def where(row: int) -> str:
        keys = dict.fromkeys(name for name in (layout.panel, layout.situation) if name is not None)
        return "The situation with " + " and ".join(f"{k} = {table[k].iloc[row]}" for k in keys)

    _check_alternatives(table, layout, situation, where)
    _check_choices(situation, chosen, available, where)

    chosen_row = np.empty(situation.max() + 1, dtype=np.int64)
    chosen_row[situation[chosen]] = np.flatnonzero(chosen)
    others = np.flatnonzero(available & ~chosen)
    others = others[np.argsort(situation[others], kind="stable")]
    reference = chosen_row[situation[others]]
    differences = np.empty((others.size, len(attributes)))
    for k, name in enumerate(attributes):
        column = numbers(table, name, needed=available)
        differences[:, k] = column[others] - column[reference]
    scales = _normalise(differences, attributes)
    return Choices(
        differences,
        scales,
        _starts(situation[others], chosen_row.size),
        _starts(person[chosen_row], person.max() + 1),
    )


def _starts(group: IntArray, groups: int) -> IntArray:
    return np.concatenate(([0], np.cumsum(np.bincount(group, minlength=groups))))


def _check_alternatives(
    table: pd.DataFrame, layout: Layout, situation: IntArray, where: Callable[[int], str]
) -> None:
    alternative = labels(table, layout.alternative)
    repeated = np.flatnonzero(
        pd.Index(situation * (alternative.max() + 1) + alternative).duplicated()
    )
    if repeated.size:
        row = int(repeated[0])
        hint = " If situation labels restart for each person, name the panel column."
        raise InputError(
            f"{where(row)} has {layout.alternative} = {table[layout.alternative].iloc[row]} twice; "
            f"the duplicate is row {table.index[row]}.{'' if layout.panel else hint}"
        )


def _check_choices(
    situation: IntArray, chosen: BoolArray, available: BoolArray, where: Callable[[int], str]
) -> None:
    counts = np.bincount(situation[chosen], minlength=situation.max() + 1)
    if (wrong := np.flatnonzero(counts[situation] != 1)).size:
        count = counts[situation[wrong[0]]]
        found = f"{count} chosen alternatives" if count else "no chosen alternative"
        raise InputError(
            f"{where(wrong[0])} has {found}, but needs exactly one. Situations at fault: "
            f"{np.count_nonzero(counts != 1):,} of {counts.size:,}."
        )
    if (wrong := np.flatnonzero(chosen & ~available)).size:
        raise InputError(f"{where(wrong[0])} has a chosen alternative that is unavailable.")


def _normalise(differences: Array, attributes: Sequence[str]) -> Array:
    """Scale the columns in place, refuse any that cannot be estimated, and return the scales."""
    scales: Array = np.sqrt(
        np.einsum("ij,ij->j", differences, differences) / max(len(differences), 1)
    )
    for name, scale in zip(attributes, scales, strict=True):
        if scale == 0:
            raise InputError(
                f"Column {name!r} is constant within every situation, so it cannot affect a "
                "choice. Leave it out, or multiply it by an alternative's indicator."
            )
    differences /= scales
    gram = np.einsum("ij,ik->jk", differences, differences) / len(differences)
    values, vectors = np.linalg.eigh(gram)
    if values[0] < 1e-12:
        involved = [
            repr(n) for n, w in zip(attributes, vectors[:, 0], strict=True) if abs(w) > 1e-4
        ]
        raise InputError(
            f"Columns {', '.join(involved)} are collinear within situations. Leave one of them out."
        )
    return scales
