"""Labels: of pandas, which pair entries where positions would mislead, and of groups of rows."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vssframe._kernel.arrays import IntArray
from vssframe._kernel.errors import InputError


def labels_of(data: Any) -> Any:
    """Return the index of a Series or a frame of pandas, or None."""
    is_pandas = hasattr(type(data), "iloc") and not hasattr(type(data), "__dask_graph__")
    return data.index if is_pandas else None


def shared_labels(indexes: Mapping[str, Any]) -> Any:
    """Return the first of some indexes by name, or raise if their labels are in different orders.

    Labels that merely differ, as those of a lagged series do, leave the pairing to the positions.
    """
    known = {name: index for name, index in indexes.items() if index is not None}
    for (name, first), (other_name, other) in itertools.pairwise(known.items()):
        if not first.equals(other) and _are_in_other_orders(first, other):
            raise InputError(
                f"The labels of {other_name} are in another order than those of {name}, and "
                "entries are paired by position. To pair them by label, use reindex or take both "
                "from one data frame. If the positions are right, pass to_numpy()."
            )
    return next(iter(known.values()), None)


def require_order(labels: Any, keys: tuple[Any, ...], name: str) -> None:
    """Raise if the `labels` of an argument are the `keys` of the start in another order."""
    if labels is not None and keys:
        import pandas as pd

        shared_labels({"x0": pd.Index(keys), name: labels})


def _are_in_other_orders(first: Any, second: Any) -> bool:
    if first.nlevels != second.nlevels:
        return False
    a, b = first[first.isin(second)], second[second.isin(first)]
    if a.equals(b):
        return False
    are_the_same_labels = a.value_counts().to_dict() == b.value_counts().to_dict()
    return bool(are_the_same_labels or not a.unique().equals(b.unique()))


def label_column(column: Any, name: str, example: str) -> NDArray[Any]:
    """Return the argument `name` as an array with one label per row."""
    if hasattr(type(column), "filled"):
        column = np.where(column.mask, None, column.astype(object))
    # A list is kept as objects, or NumPy would turn a NaN among strings into a label.
    array = np.asarray(column, None if hasattr(column, "dtype") else object)
    if array.ndim != 1:
        found = f"shape {array.shape}" if array.ndim else repr(column)
        raise InputError(f"{name} must be one label per row, such as {example}, not {found}.")
    return array


def numbered(labels: NDArray[Any], used: IntArray, name: str) -> IntArray:
    """Return the same number for the `used` rows that have the same label."""
    if labels.dtype.kind in "iub":
        return labels.astype(np.intp)
    numbers: dict[Any, int] = {}
    keys = np.zeros(labels.size, np.intp)
    try:
        keys[used] = [numbers.setdefault(one, len(numbers)) for one in labels[used].tolist()]
    except TypeError as error:
        raise InputError(f"{name} must hold labels such as numbers or text: {error}.") from None
    if missing := [number for label, number in numbers.items() if _is_missing(label)]:
        row = used[np.isin(keys[used], missing)].min()
        raise InputError(f"{name} has no label for row {row}.")
    return keys


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # The NA of pandas is neither equal nor unequal.
        return True
