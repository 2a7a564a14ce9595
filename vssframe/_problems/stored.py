"""A user's data set: the rows that count, and their weights."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.errors import InputError
from vssframe._kernel.options import COUNT
from vssframe._problems.draws.form import Form
from vssframe._problems.draws.table import Table
from vssframe._problems.evaluation.weights import checked_weights


class DataSet:
    """The first `n_max` rows of `sample`, without those of weight 0.

    The full sample is the first `size` rows of `table`, whose last array is the `weights` if there
    are any.
    """

    def __init__(self, sample: Any, n_max: int | None, weights: Any) -> None:
        table = self.table = Table(sample, "the sample")
        self.form, self._given = table.form, table.size
        self.size: int = COUNT.check("n_max", table.size if n_max is None else n_max)
        if self.size > table.size:
            raise InputError(f"n_max is {n_max}, but the sample has only {table.size} draws.")
        self.has_frame = any(hasattr(part, "columns") for part in Form.of(sample)[1])
        self.weights: Array | None = None
        self.mean_weight = 1.0
        self._kept: IntArray | None = None
        if weights is not None:
            shares = checked_weights(weights, table.size, self.size)
            self._kept = np.flatnonzero(shares)
            self.size, self.weights = self._kept.size, shares[self._kept]
            self.mean_weight, columns = float(self.weights.mean()), table.columns
            if self.size < table.size:
                columns = [column[self._kept] for column in columns]
            self.table = Table((*columns, self.weights))

    def entries(self, per_row: NDArray[Any], order: IntArray) -> NDArray[Any]:
        """Return, of one entry per row as the user gave them, those of the table's rows `order`."""
        if len(per_row) != self._given:
            raise InputError(f"there are {len(per_row):,} for the sample's {self._given:,} rows")
        return per_row[order if self._kept is None else self._kept[order]]
