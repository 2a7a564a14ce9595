"""Stored data, for a plugin's problem that does not take its rows as draws."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vssframe._kernel.arrays import IntArray
from vssframe._problems.draws.frames import read_frames
from vssframe._problems.draws.table import Table, row_labels
from vssframe._problems.labels import labels_of, shared_labels
from vssframe._problems.stored import DataSet


class Records:
    """Rows in any form that `Expectation` stores, with its `weights` and `counts`.

    Errors call them `name`. Those of weight 0 are left out, and the others are numbered from 0.

    Attributes
    ----------
    size, masses
        The number of rows in use, and each one's weight times its count, with a mean of 1.
    rows_given, counts, labels
        For a `Problem`'s `rows_given`, `counts` and `row_labels`.
    """

    def __init__(self, data: Any, name: str, weights: Any = None, counts: Any = None) -> None:
        read = read_frames(data)[0]
        self._table, labels = Table(read, name).computed(), row_labels(read, name)
        self._gives_names = read is not data  # Whoever reads a frame also names its columns.
        self._used = used = DataSet(np.arange(self._table.size), None, weights, counts)
        self.size, self.rows_given, self.counts = used.size, used.rows_given, used.counts
        self.masses = (
            np.ones(used.size) if used.weights is None else used.weights / used.mean_weight
        )
        self.labels = shared_labels(
            {name: labels, "weights": labels_of(weights), "counts": labels_of(counts)}
        )
        self._rows = self.in_use(np.arange(self.rows_given))

    def in_use(self, per_row: NDArray[Any]) -> NDArray[Any]:
        """Return, of one entry per row as given, those in use, for `Objective.in_draw_order`."""
        return self._used.entries(per_row, np.arange(self.size))

    def take(self, index: IntArray) -> Any:
        """Return a copy of these rows, in the form in which the data was given."""
        rows = self._table.rows(self._rows[index])
        return self._table.named(rows) if self._gives_names else rows

    def described(self, row: int) -> str:
        """Return a sentence on a row at which a function is not finite, for `Objective.fault`."""
        return self._table.described(int(self._rows[row]), self.labels)

    def digest(self) -> str | None:
        """Return a fingerprint of the rows; None for arrays of objects."""
        return self._table.digest()

    def checkpoint_facts(self) -> dict[str, Any]:
        """Return that and one of any weights and counts, for `Problem.checkpoint_facts`."""
        facts = {"data": self.digest()}
        if self._used.weights is not None:
            counts = () if self.counts is None else (self.in_use(self.counts),)
            facts["weights"] = Table((self._rows, self._used.weights, *counts)).digest()
        return facts
