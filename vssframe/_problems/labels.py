"""The labels of pandas, which say how entries pair up where their positions would mislead."""

import itertools
from collections.abc import Mapping
from typing import Any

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
