"""A user's data set: the rows that count, and their weights."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.errors import InputError
from vssframe._kernel.options import COUNT
from vssframe._problems.draws.frames import read_frames
from vssframe._problems.draws.table import Table, row_labels
from vssframe._problems.evaluation.weights import checked_weights
from vssframe._problems.labels import labels_of, shared_labels


class DataSet:
    """`n_max` rows of `sample`, the same random ones in every run, without those of weight 0.

    The full sample is the first `size` rows of `table`, whose last array is the `weights` if there
    are any. They are in proportion to the product of the user's weights and `counts`, and the
    latter has one for each row as given. `by_name` wraps a function that is to read the sample's
    data frames.
    """

    def __init__(self, sample: Any, n_max: int | None, weights: Any, counts: Any = None) -> None:
        sample, self.by_name = read_frames(sample)
        self._given = given = Table(sample, "the sample")
        self.form, self.labels = given.form, row_labels(sample, "the sample")
        self.rows_given = given.size
        self._n_max: int = COUNT.check("n_max", given.size if n_max is None else n_max)
        if self._n_max > given.size:
            raise InputError(f"n_max is {n_max}, but the sample has only {given.size} draws.")
        stated = {"weights": weights, "counts": counts}
        read = {k: checked_weights(v, given.size, k) for k, v in stated.items() if v is not None}
        self.labels = shared_labels(
            {"the sample": self.labels} | {name: labels_of(stated[name]) for name in read}
        )
        self.counts = read.get("counts")
        self._weights: Array | None = np.prod(list(read.values()), axis=0) if read else None
        self.is_part, part = self._n_max < given.size, None
        if self.is_part:
            part = np.sort(np.random.default_rng(0).choice(given.size, self._n_max, replace=False))
        self._keep(part)

    def with_first_rows(self) -> "DataSet":
        """Return the one that has the first `n_max` rows, as some checkpoints were begun on."""
        if not self.is_part:
            return self
        other = copy.copy(self)
        other._keep(None)  # noqa: SLF001
        return other

    def entries(self, per_row: NDArray[Any], order: IntArray) -> NDArray[Any]:
        """Return, of one entry per row as the user gave them, those of the table's rows `order`."""
        if len(per_row) != (given := self._given.size):
            raise InputError(f"there are {len(per_row):,} for the sample's {given:,} rows")
        return per_row[order if self._kept is None else self._kept[order]]

    def described(self, row: int) -> str:
        """Return a sentence on the table's `row`, on which a function is not finite."""
        row = row if self._kept is None else int(self._kept[row])
        return self._given.described(row, self.labels)

    def _keep(self, rows: IntArray | None) -> None:
        self.table, self.size, self.mean_weight = self._given, self._n_max, 1.0
        self.weights: Array | None = None
        if self._weights is not None:
            rows = np.arange(self.size) if rows is None else rows
            if not (rows := rows[self._weights[rows] > 0]).size:
                raise InputError("The weights or counts are all 0, so there is no mean.")
            self.weights = shares = self._weights[rows] / self._weights[rows].max()
            self.size, self.mean_weight = rows.size, float(shares.mean())
        self._kept, columns = rows, self.table.columns
        if rows is not None and self.size < self._given.size:
            columns = [column[rows] for column in columns]
            self.table = Table(self.form.pack(columns))
        if self.weights is not None:
            self.table = Table((*columns, self.weights))
