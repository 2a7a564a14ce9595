"""Each person's weight and cluster."""

import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, IntArray
from vssframe_mixedlogit._data._columns import column, labels, refuse_rows
from vssframe_mixedlogit._data._rows import Rows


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
