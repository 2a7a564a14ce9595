"""A fitted model applied to a table: probabilities, shares, elasticities and logsums."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vssframe.plugin import Array, require_memory
from vssframe_mixedlogit._data._choices import available_alternatives
from vssframe_mixedlogit._data._columns import column
from vssframe_mixedlogit._data._rows import Rows
from vssframe_mixedlogit._data._slopes import Slopes
from vssframe_mixedlogit._data._weights import weights_if_given
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._classes import priors
from vssframe_mixedlogit._estimation._estimates import Estimates
from vssframe_mixedlogit._estimation._simulator import Simulator
from vssframe_mixedlogit._kernels._probabilities import (
    LOGSUM,
    PROBABILITY,
    RESPONSE,
    sum_probabilities,
)
from vssframe_mixedlogit._results._statistics import errors_of
from vssframe_mixedlogit._specification._terms import Terms


class Prediction:
    """A fit, data and draws. See the methods of `Fit` for what each result means."""

    def __init__(self, fit: Estimates, terms: Terms, rows: Rows, draws: Draws) -> None:
        self._fit, self._terms, self._rows = fit, terms, rows
        self._theta = np.array(fit.params, float)
        choices, self._kept = available_alternatives(rows, terms)
        self._simulator = Simulator(choices, terms, draws, fit.seed)

    def probabilities(self) -> "pd.Series[float] | pd.DataFrame":
        """Return every row's probability, which is 0 where it is unavailable."""
        rows, values = self._rows, np.zeros(self._rows.origin.size)
        values[self._kept] = self._means(self._theta)[:, PROBABILITY]
        if rows.model.alternatives:
            return pd.DataFrame(values.reshape(len(rows.table), -1), rows.table.index, rows.labels)
        return pd.Series(values, rows.table.index, name="probability")

    def logsums(self) -> "pd.Series[float]":
        """Return each situation's, in the order of the table."""
        rows, model = self._rows, self._rows.model
        values = np.zeros(rows.situations)
        values[rows.situation[self._kept]] = self._means(self._theta)[:, LOGSUM]
        firsts = np.sort(np.unique(rows.situation, return_index=True)[1])
        table = rows.table.iloc[rows.origin[firsts]]
        if not model.alternatives:
            keys = dict.fromkeys(filter(None, (model.panel, model.situation)))
            table = table.set_index([column(table, key) for key in keys])
        return pd.Series(values[rows.situation[firsts]], table.index, name="logsum")

    def shares(self, errors: bool) -> "pd.Series[float] | pd.DataFrame":
        """Return the alternatives' shares."""

        def shares(theta: Array) -> Array:
            totals = self._totals(theta)[PROBABILITY]
            return np.asarray(totals / totals.sum())

        series = pd.Series(shares(self._theta), self._rows.labels, name="share")
        return self._with_errors(series, shares) if errors else series

    def elasticities(self, attribute: str, errors: bool) -> pd.DataFrame:
        """Return the shares' elasticities. They are NaN for an alternative never available."""
        rows, count = self._rows, len(self._rows.alternatives)
        what = f"Elasticities between {count:,} alternatives"
        require_memory(16 * count**2, what, "Check the column that labels the alternatives.")
        slopes = Slopes(rows, self._terms)
        axes = (
            rows.labels.rename("share of"),
            slopes.changes(attribute)[0].rename(f"{attribute} of"),
        )

        def elasticities(theta: Array) -> Array:
            matrix, shares = np.zeros((count, len(axes[1]))), self._totals(theta)[PROBABILITY]
            for changed, moves in enumerate(slopes.changes(attribute)[1]):
                for k, change in moves:
                    matrix[:, changed] += self._totals(theta, k, change[self._kept])[RESPONSE]
            return np.asarray(matrix / np.where(shares > 0, shares, np.nan)[:, None])

        values = elasticities(self._theta)
        if not errors:
            return pd.DataFrame(values, *axes)
        series = pd.Series(values.ravel(), pd.MultiIndex.from_product(axes), name="elasticity")
        return self._with_errors(series, lambda theta: elasticities(theta).ravel())

    def _with_errors(
        self, values: "pd.Series[float]", function: Callable[[Array], Array]
    ) -> pd.DataFrame:
        return values.to_frame().assign(std_error=errors_of(function, self._fit, self._terms))

    @cached_property
    def _weights(self) -> Array:
        return weights_if_given(self._rows)[self._rows.person[self._kept]]

    def _totals(self, theta: Array, k: int = 0, change: Array | None = None) -> Array:
        """Sum the kernel's results over each alternative's rows, by their weights."""
        rows, kept = self._rows, self._kept
        weighted = self._means(theta, k, change).T * self._weights
        return np.array(
            [np.bincount(rows.alternative[kept], v, len(rows.labels)) for v in weighted]
        )

    def _means(self, theta: Array, k: int = 0, change: Array | None = None) -> Array:
        simulator, out = self._simulator, np.zeros((self._kept.size, 3))
        values, count = simulator.values(theta), simulator.draws.count
        is_mixture = self._terms.classes > 1
        weights = (
            priors(self._terms, values) if is_mixture else np.ones(len(simulator.spans))
        ) / count
        along = np.zeros(len(out)) if change is None else change

        def kernel(some: range, arguments: tuple[Any, ...], scratch: Array) -> None:
            sum_probabilities(
                simulator.form._replace(abreast=1),
                *arguments,
                weights[some.start : some.stop],
                k,
                along,
                scratch,
                out,
            )

        simulator.run(kernel, values, range(count))
        return out
