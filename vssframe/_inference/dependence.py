"""Which rows may depend on each other, and the covariance of a mean that follows from it.

References: Cameron, Gelbach and Miller, Journal of Business and Economic Statistics 29 (2011)
238-249, for two ways of clustering; Newey and West, Econometrica 55 (1987) 703-708, for lags.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.errors import InputError
from vssframe._kernel.options import Allowed
from vssframe._kernel.problem import Objective, Problem
from vssframe._problems.groups import Groups
from vssframe._problems.labels import label_column, labels_of, numbered, shared_labels

_LAGS = Allowed(int, ((">=", 0),), optional=True)


@attrs.frozen(eq=False)
class _Grouping:
    """The number of each row's group, which is below `count`, and the `sign` of its variance."""

    codes: IntArray
    count: int
    sign: float = 1.0

    @classmethod
    def of(cls, keys: IntArray, used: IntArray, sign: float = 1.0) -> "_Grouping":
        codes = np.zeros(keys.size, np.intp)
        distinct, codes[used] = np.unique(keys[used], return_inverse=True)
        return cls(codes, distinct.size, sign)


@attrs.frozen(eq=False)
class Dependence:
    """How the `size` draws of a sample depend on each other. Rows have the user's numbers.

    ``rows()`` gives each draw's row. A row with a count stands for so many independent ones.
    """

    size: int
    rows: Callable[[], IntArray]
    counts: Array | None = None
    lags: int | None = None
    _groupings: tuple[_Grouping, ...] = ()

    @classmethod
    def of(
        cls, problem: Problem, objective: Objective, size: int, cluster: Any, lags: int | None
    ) -> "Dependence":
        """Read the arguments `cluster` and `lags`, for the first `size` draws of `objective`."""
        lags, counts = _LAGS.check("lags", lags), problem.counts
        if cluster is None and lags is None and counts is None:
            return cls.plain(size)
        name = "lags" if cluster is None else "cluster"
        if cluster is not None and lags is not None:
            raise InputError("Give cluster or lags, not both. Rows of a cluster may have any lags.")
        if not problem.fixed_data and problem.rows_given is None:
            raise InputError(f"{name} needs a fixed data set. Generated draws are independent.")
        columns = [] if cluster is None else _columns(cluster, problem)
        given = problem.rows_given or (columns[0].size if columns else size)
        try:
            for count in (*(column.size for column in columns), given):
                drawn = objective.in_draw_order(np.arange(count))
        except InputError as error:
            raise InputError(f"cluster must be one label per row, but {error}.") from None
        if drawn is None:
            raise InputError(
                f"{name} cannot be used with a {type(problem).__name__}, which does not say "
                "which row each draw is."
            )
        groupings = _groupings(columns, drawn)
        if lags is not None:
            if counts is not None:
                raise InputError("lags cannot be used with counts, whose rows have no order.")
            if lags >= given:
                raise InputError(f"lags is {lags:,}, but the sample has only {given:,} rows.")
            groupings = (_Grouping(np.arange(given), given),)
        return cls(size, lambda: drawn, counts, lags, groupings)

    @classmethod
    def plain(cls, size: int) -> "Dependence":
        """Return that of so many independent draws."""
        return cls(size, lambda: np.arange(size))

    @classmethod
    def of_codes(cls, codes: IntArray) -> "Dependence":
        """Return one way of clustering, from an integer for each of the rows 0, 1, 2 and so on."""
        rows = np.arange(len(codes))
        return cls(rows.size, lambda: rows, groupings=_groupings([np.asarray(codes)], rows))

    @property
    def is_independent(self) -> bool:
        """Whether no row depends on another."""
        return not self._groupings

    @property
    def clusters(self) -> list[int]:
        """The number of clusters in each way of clustering."""
        return [] if self.lags is not None else [one.count for one in self._groupings[:2]]

    @property
    def freedom(self) -> float:
        """The degrees of freedom of Student's t, which are infinite without clusters."""
        return min(self.clusters, default=math.inf) - 1

    @property
    def freedom_of_mean(self) -> float:
        """Those for the interval of one mean, which are finite for independent rows too."""
        return min(self.freedom, max(self.observations - 1, 1))

    @functools.cached_property
    def observations(self) -> float:
        """How many the draws stand for."""
        return self.size if self.counts is None else float(self.counts[self.rows()].sum())

    def digest(self) -> str:
        """Return a fingerprint of the clusters and the lags, for `Problem.checkpoint_facts`."""
        from vssframe._identity.fingerprint import digest_of  # It is slow to import.

        return digest_of([self.lags, *(one.codes for one in self._groupings)])

    def units(self, rows: IntArray) -> IntArray:
        """Return a number for each row. Those with the same one are resampled together."""
        if self.lags is not None:
            return rows // (self.lags + 1)
        if not self._groupings:
            return rows
        return max(self._groupings[:2], key=lambda one: one.count).codes[rows]

    def of_mean(self, draws: Array, parameters: int = 1) -> Array:
        """Return the covariance matrix of the mean of one row of numbers per draw."""
        shares = (draws - draws.mean(axis=0)) / len(draws)
        return self.of_sum([(self.rows(), shares)], parameters)

    def of_sum(self, blocks: Iterable[tuple[IntArray, Array]], parameters: int = 1) -> Array:
        """Do the same for a sum of terms of mean 0, which come as some rows with their terms.

        The factors for small samples are those of Stata and statsmodels.
        """
        total: Any = 0.0
        sums: list[Array] = []
        for rows, terms in blocks:
            if self.is_independent:
                own = terms if self.counts is None else terms / np.sqrt(self.counts[rows])[:, None]
                total = total + own.T @ own
            sums = sums or [np.zeros((terms.shape[1], one.count)) for one in self._groupings]
            for grouping, columns in zip(self._groupings, sums, strict=True):
                codes = grouping.codes[rows]
                for column, added in zip(columns, terms.T, strict=True):
                    np.add.at(column, codes, added)
        size = self.observations
        if self.lags is not None:  # The products of moving sums have Bartlett's weights.
            total = _products_of_moving_sums(sums[0], self.lags + 1) / (self.lags + 1)
        if not self.clusters:
            return np.asarray(total * size / max(size - 1, 1))
        for grouping, columns in zip(self._groupings, sums, strict=True):
            total += grouping.sign * grouping.count / (grouping.count - 1) * (columns @ columns.T)
        return np.asarray(total * (size - 1) / max(size - parameters, 1))


def _products_of_moving_sums(series: Array, width: int) -> Array:
    moving = np.empty((len(series), series.shape[1] + width - 1))
    for one, sums in zip(series, moving, strict=True):
        running = np.cumsum(np.pad(one, (width, width - 1)))
        sums[:] = running[width:] - running[:-width]
    return np.asarray(moving @ moving.T)


def _groupings(columns: list[NDArray[Any]], used: IntArray) -> tuple[_Grouping, ...]:
    ways = [_Grouping.of(numbered(labels, used, "cluster"), used) for labels in columns]
    if any(way.count < 2 for way in ways):
        raise InputError("cluster must have at least two different labels.")
    if len(ways) == 2:
        ways.append(_Grouping.of(ways[0].codes * ways[1].count + ways[1].codes, used, -1.0))
    return tuple(ways)


def _columns(cluster: Any, problem: Problem) -> list[Any]:
    """Return each way of clustering, from a column, a pair of them, or a table."""
    columns = [cluster]
    if isinstance(cluster, tuple | list) and 0 < len(cluster) <= 2:
        columns = list(cluster) if all(np.ndim(one) == 1 for one in cluster) else columns
    elif getattr(cluster, "shape", ())[1:] in ((1,), (2,)):
        names = getattr(cluster, "column_names", getattr(cluster, "columns", None))  # Arrow's.
        columns = list(cluster.T) if names is None else [cluster[name] for name in names]
    ways = zip(("cluster", "the second cluster"), map(labels_of, columns), strict=False)
    shared_labels({"the sample": problem.row_labels, **dict(ways)})
    found = [label_column(one, "cluster", "df['firm'], or two") for one in columns]
    if isinstance(problem.groups, Groups):
        return [problem.groups.per_unit(one, "cluster") for one in found]
    return found
