"""Groups of rows that may depend on each other, though not on the rows of other groups."""

from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.errors import InputError
from vssframe._kernel.open_problem import OpenProblem
from vssframe._problems.labels import labels_of, shared_labels


@attrs.frozen(eq=False)
class Clusters:
    """For each draw of the main stream, the number of its cluster, below `count`."""

    codes: IntArray
    count: int

    def sums(self, per_draw: Array) -> Array:
        """Add up one number per draw within each cluster."""
        return np.asarray(np.bincount(self.codes, per_draw, self.count), np.float64)

    def factor(self, parameters: int) -> float:
        """Return the small-sample factor of a variance, as in Stata and statsmodels."""
        rows = self.codes.size
        return self.count / (self.count - 1) * (rows - 1) / max(rows - parameters, 1)


def covariance_of_mean(clusters: Clusters | None, rows: Array, parameters: int = 1) -> Array:
    """Return the covariance matrix of the mean of one row per draw."""
    shares, size = (rows - rows.mean(axis=0)) / len(rows), len(rows)
    if clusters is None:
        return np.asarray(shares.T @ shares * size / max(size - 1, 1))
    sums = np.array([clusters.sums(column) for column in shares.T])
    return np.asarray(sums @ sums.T * clusters.factor(parameters))


def clusters_of(labels: Any, opened: OpenProblem) -> Clusters:
    """Read the argument `cluster`: one label per row of the problem's data."""
    if not opened.problem.fixed_data:
        raise InputError("cluster needs a fixed data set. Generated draws are independent.")
    shared_labels({"the sample": opened.problem.row_labels, "cluster": labels_of(labels)})
    if hasattr(type(labels), "filled"):
        labels = np.where(labels.mask, None, labels.astype(object))
    # A list is kept as objects, or NumPy would turn a NaN among strings into a label.
    array = np.asarray(labels, None if hasattr(labels, "dtype") else object)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        found = f"shape {array.shape}" if array.ndim else repr(labels)
        raise InputError(f"cluster must be one label per row, such as df['firm'], not {found}.")
    try:
        rows = opened.objective.in_draw_order(np.arange(array.size))
    except InputError as error:
        raise InputError(f"cluster must be one label per row, but {error}.") from None
    if rows is None:
        raise InputError(
            f"cluster cannot be used with a {type(opened.problem).__name__}, which does not say "
            "which row each draw is."
        )
    numbers: dict[Any, int] = {}
    try:
        codes = np.array([numbers.setdefault(one, len(numbers)) for one in array[rows].tolist()])
    except TypeError as error:
        raise InputError(f"cluster must hold labels such as numbers or text: {error}.") from None
    if missing := [number for label, number in numbers.items() if _is_missing(label)]:
        raise InputError(f"cluster has no label for row {rows[np.isin(codes, missing)].min()}.")
    if len(numbers) < 2:
        raise InputError("cluster must have at least two different labels.")
    return Clusters(codes, len(numbers))


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # The NA of pandas is neither equal nor unequal.
        return True
