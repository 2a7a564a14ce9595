"""Long data: which unit each row belongs to."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vssframe._kernel.errors import InputError
from vssframe._problems.labels import label_column, numbered


class Groups:
    """The units of so many `rows`, in the order of their sorted `labels`.

    Attributes
    ----------
    codes
        The number of each row's unit.
    order, starts, sizes
        The rows, unit by unit, and where in that order each unit begins and how long it is.
    """

    def __init__(self, groups: Any, rows: int) -> None:
        given = label_column(groups, "groups", "df['id']")
        if given.size != rows:
            raise InputError(f"groups has {given.size:,} labels, but there are {rows:,} rows.")
        keys = numbered(given, np.arange(rows), "groups")
        _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
        try:
            by_label = np.argsort(given[firsts], kind="stable")
        except TypeError as error:
            raise InputError(f"The labels of groups must be of one kind: {error}.") from None
        self._firsts, self.codes = firsts[by_label], np.argsort(by_label)[codes]
        self.labels, self.sizes = given[self._firsts], np.bincount(self.codes)
        self.order = np.argsort(self.codes, kind="stable")
        self.starts = np.cumsum(self.sizes) - self.sizes

    def per_unit(self, column: NDArray[Any], name: str) -> NDArray[Any]:
        """Return each unit's entry of an argument that has one for each row.

        One for each unit is taken too, if the units first appear in their sorted order.
        """
        rows, units = self.codes.size, self.labels.size
        if len(column) == units and (np.diff(self._firsts) > 0).all():
            return column
        if len(column) != rows:
            raise InputError(
                f"{name} has {len(column):,} entries. With groups, give one for each of the "
                f"{rows:,} rows, which is the same on all of a unit's."
            )
        keys = numbered(column, np.arange(rows), name) if column.dtype.hasobject else column
        firsts = keys[self._firsts][self.codes]
        if (others := np.flatnonzero((keys != firsts) & (firsts == firsts))).size:
            unit = self.codes[others[0]]
            raise InputError(
                f"{name} must be the same on all rows of a unit, but unit {self.labels[unit]} has "
                f"{column[self._firsts[unit]]} in row {self._firsts[unit]} and "
                f"{column[others[0]]} in row {others[0]}."
            )
        return column[self._firsts]
