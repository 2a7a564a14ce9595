"""A fitted model applied to a table: probabilities, shares, elasticities and people's tastes."""

import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, require_memory
from vssframe_mixedlogit._data._choices import (
    Choices,
    available_alternatives,
    differences_from_chosen,
    weights_if_given,
)
from vssframe_mixedlogit._data._rows import rows_of
from vssframe_mixedlogit._data._slopes import Slopes
from vssframe_mixedlogit._draws._placement import POSTERIOR
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._posteriors import placed_in_any_units
from vssframe_mixedlogit._kernels._likelihood import MOMENTS, WEIGHT
from vssframe_mixedlogit._kernels._probabilities import scratch_lanes, sum_probabilities
from vssframe_mixedlogit._kernels._simd import WIDTH, workspace
from vssframe_mixedlogit._kernels._threads import in_parallel
from vssframe_mixedlogit._specification._links import of_people
from vssframe_mixedlogit._specification._terms import Terms


class Prediction:
    """Parameters, data and draws. See the methods of `Fit` for what each result means."""

    def __init__(
        self, terms: Terms, params: Array, data: object, draws: object, sequence: str, seed: int
    ) -> None:
        self._terms, self._theta, self._seed = terms, params, seed
        self._rows = rows = rows_of(data, terms.specification, terms.survey)
        self._draws = Draws.requested(draws, sequence, rows.appearance(), terms.variates)

    def probabilities(self) -> "pd.Series[float] | pd.DataFrame":
        """Return every row's probability, which is 0 where it is unavailable."""
        rows = self._rows
        choices, kept = available_alternatives(rows, self._terms)
        values = np.zeros(rows.origin.size)
        values[kept] = self._mean_probabilities(choices, 0, np.zeros(kept.size))[:, 0]
        if rows.model.alternatives:
            return pd.DataFrame(values.reshape(len(rows.table), -1), rows.table.index, rows.labels)
        return pd.Series(values, rows.table.index, name="probability")

    def shares(self) -> "pd.Series[float]":
        """Return the alternatives' shares."""
        rows = self._rows
        weighted = self._weights() * self.probabilities().to_numpy().ravel()
        totals = np.bincount(rows.alternative, weighted)
        return pd.Series(totals / totals.sum(), rows.labels, name="share")

    def elasticities(self, attribute: str) -> pd.DataFrame:
        """Return the shares' elasticities. They are NaN for an alternative never available."""
        rows, terms = self._rows, self._terms
        count = len(rows.alternatives)
        what = f"Elasticities between {count:,} alternatives"
        require_memory(16 * count**2, what, "Check the column that labels the alternatives.")
        choices, kept = available_alternatives(rows, terms)
        alternative, weights = rows.alternative[kept], self._weights()[kept]
        labels, changes = Slopes(rows, terms).changes(attribute)

        def totals(column: int, change: Array) -> Array:
            both = self._mean_probabilities(choices, column, change).T
            return np.array([np.bincount(alternative, weights * v, count) for v in both])

        matrix, shares = np.zeros((count, len(labels))), None
        for changed, moves in enumerate(changes):
            for k, change in moves:
                shares, response = totals(k, change[kept])
                matrix[:, changed] += response
        if shares is None:  # Nothing moves.
            shares = totals(0, np.zeros(kept.size))[0]
        matrix /= np.where(shares > 0, shares, np.nan)[:, None]
        return pd.DataFrame(
            matrix, rows.labels.rename("share of"), labels.rename(f"{attribute} of")
        )

    def conditional(self, placement: str) -> pd.DataFrame:
        """Return each person's conditional means and deviations, in the order of their labels."""
        terms = self._terms
        if not terms.random:
            raise InputError("The model has no random coefficient, so people do not differ.")
        choices = differences_from_chosen(self._rows, terms)
        # New data follows the fit's placement as far as the default would.
        draws = self._draws.with_placement(
            None if placement == POSTERIOR else placement, choices.situations
        )
        simulator, theta, scales = placed_in_any_units(
            choices, terms, draws, self._seed, self._theta
        )
        sums = simulator.sums(theta, range(draws.count), task=MOMENTS)
        means, squares = np.hsplit(sums[:, -2 * terms.random :] / sums[:, [WEIGHT]], 2)
        deviations = np.sqrt(np.maximum(squares - means**2, 0.0))
        names = terms.names[terms.fixed : len(terms.columns)]
        return pd.DataFrame(
            np.hstack((means, deviations)) / np.tile(scales[terms.fixed :], 2),
            self._rows.people,
            [*names, *(f"sd.{name}" for name in names)],
        )

    def _weights(self) -> Array:
        return weights_if_given(self._rows)[self._rows.person]

    def _mean_probabilities(self, choices: Choices, column: int, change: Array) -> Array:
        terms, count = self._terms, self._draws.count
        source = self._draws.stream(self._seed, 0)
        values = terms.links.values(self._theta, choices.traits)
        out = np.zeros((len(choices.attributes), 2))

        def run(people: range) -> None:
            scratch = workspace(scratch_lanes(choices.most_rows, len(terms.columns), terms.random))
            for block in source.blocks(people, 0, count, values):
                starts = choices.person_starts[block.people.start : block.people.stop + 1]
                sum_probabilities(
                    choices.attributes, choices.situation_starts, starts, terms.structure,
                    of_people(values, block.people), terms.random, terms.price, block.draws,
                    block.edges, count, column, change, scratch, out,
                )  # fmt: skip

        in_parallel(run, choices.rows_before * max(count, WIDTH))
        return out / count
