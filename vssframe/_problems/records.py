"""Stored data, for a plugin's problem that does not take its rows as draws."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vssframe._kernel.arrays import IntArray
from vssframe._problems.draws.frames import read_frames
from vssframe._problems.draws.table import Table, row_labels
from vssframe._problems.evaluation.weights import checked_weights
from vssframe._problems.groups import Groups
from vssframe._problems.labels import labels_of, shared_labels
from vssframe._problems.stored import DataSet


class Records:
    """Rows in any form that `Expectation` stores, with its `weights` and `counts`.

    Errors call them `name`. Each row is a unit, unless `groups` has a label for each row. Units of
    weight 0 are left out, and the others are numbered from 0.

    Attributes
    ----------
    size, masses
        The number of units in use, and each one's weight times its count, with a mean of 1.
    sizes, rows
        How many rows each of those has, and all of them.
    rows_given, counts, labels, groups
        For a `Problem`'s `rows_given`, `counts`, `row_labels` and `groups`.
    """

    def __init__(
        self, data: Any, name: str, weights: Any = None, counts: Any = None, groups: Any = None
    ) -> None:
        read = read_frames(data)[0]
        self._table, labels = Table(read, name).computed(), row_labels(read, name)
        self._gives_names = read is not data  # Whoever reads a frame also names its columns.
        stated, units = {"weights": weights, "counts": counts}, self._table.size
        beside = {key: labels_of(one) for key, one in (stated | {"groups": groups}).items()}
        self.groups = None if groups is None else Groups(groups, units)
        if self.groups is not None:
            units = self.groups.labels.size
            for key, one in stated.items():
                if one is not None:
                    stated[key] = self.groups.per_unit(checked_weights(one, np.size(one), key), key)
        self._used = used = DataSet(np.arange(units), None, *stated.values())
        self.size, self.rows_given, self.counts = used.size, used.rows_given, used.counts
        self.masses = (
            np.ones(used.size) if used.weights is None else used.weights / used.mean_weight
        )
        self.labels = shared_labels({name: labels} | beside)
        self._units = self.in_use(np.arange(units))
        self.sizes = self.in_use(np.ones(units, int) if self.groups is None else self.groups.sizes)
        self.rows = int(self.sizes.sum())

    def in_use(self, per_row: NDArray[Any]) -> NDArray[Any]:
        """Return, of one entry per unit as given, those in use, for `Objective.in_draw_order`."""
        return self._used.entries(per_row, np.arange(self.size))

    def take(self, index: IntArray, within: IntArray | int = 0) -> Any:
        """Return a copy of one row of each of these units, in the form of the data as given."""
        rows = self._table.rows(self._rows(index, within))
        return self._table.named(rows) if self._gives_names else rows

    def described(self, row: int, within: int = 0) -> str:
        """Return a sentence on a row at which a function is not finite, for `Objective.fault`."""
        return self._table.described(int(self._rows(row, within)), self.labels)

    def digest(self) -> str | None:
        """Return a fingerprint of the rows and any groups; None for arrays of objects."""
        rows = self._table.digest()
        if rows is None or self.groups is None:
            return rows
        return f"{rows} {Table(self.groups.codes).digest()}"

    def checkpoint_facts(self) -> dict[str, Any]:
        """Return that and one of any weights and counts, for `Problem.checkpoint_facts`."""
        facts = {"data": self.digest()}
        if self._used.weights is not None:
            counts = () if self.counts is None else (self.in_use(self.counts),)
            facts["weights"] = Table((self._units, self._used.weights, *counts)).digest()
        return facts

    def _rows(self, index: Any, within: Any) -> Any:
        units, groups = self._units[index], self.groups
        return units if groups is None else groups.order[groups.starts[units] + within]
