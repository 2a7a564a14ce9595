"""The logit and the nested logit of one situation's utilities.

In a likelihood, utilities are differences from the chosen alternative's, which has no row.
"""

from collections.abc import Callable, Iterator
from typing import Any

from vssframe_mixedlogit._kernels._lanes import exp, in_any_lane, log, maximum
from vssframe_mixedlogit._kernels._tastes import Tastes
from vssframe_mixedlogit._kernels._tracing import WHOLE, Scratch, lanes, span, variable, when

_LARGE_UTILITY = 30.0
_LOWEST = -1e308


def logit(rows: tuple[Any, Any], values: Any, top: Any, on_shift: Callable[[Any], Any]) -> Any:
    """Turn the rows' utilities into probabilities, and return the choice's times ``exp(shift)``.

    `top` is the largest utility, or 0. If that could overflow, it is the shift.
    """
    denominator = variable(lanes(1.0))
    with when(in_any_lane(top > _LARGE_UTILITY)):
        on_shift(top)
        denominator.set(exp(-top))
        for row in span(*rows):
            values[row] -= top
    for row in span(*rows):
        values[row] = odds = exp(values[row])
        denominator += odds
    inverse = 1.0 / denominator
    for row in span(*rows):
        values[row] *= inverse
    return inverse


class Nests:
    """Within a nest, utilities are divided by its lambda. A model without nests has only nest 0.

    For each nest on offer, `logs` is the log of the sum of those utilities' exponentials, `means`
    is their expectation, and `shares` is its probability.
    """

    def __init__(self, tastes: Tastes, room: Scratch) -> None:
        self._tastes, self._count = tastes, tastes.model.lambdas.size
        self._offered = room.take(self._count).of(WHOLE)
        self._sums, self.logs, self.means, self.shares = (room.take(self._count) for _ in range(4))

    def of(self, row: Any) -> Any:
        """Return a row's nest."""
        return self._tastes.table.nests[row] if self._tastes.form.nested else 0

    def lambda_of(self, nest: Any) -> Any:
        """Return a nest's lambda."""
        value, column = self._tastes.like_slot(1.0), self._tastes.model.lambdas[nest]
        with when(column >= 0):
            value.set(self._tastes.theta[column])
        return value

    def offered(self) -> Iterator[Any]:
        """Loop over the nests that have an alternative here."""
        for nest in span(self._count):
            with when(self._offered[nest] > 0):
                yield nest

    def split(self, rows: tuple[Any, Any], values: Any, chosen: Any = None) -> Any:
        """Turn the rows' utilities into probabilities within their nests, and return the logsum.

        The nest that is `chosen` has a further alternative of utility 0.
        """
        tops, sums, means, shares = self.logs, self._sums, self.means, self.shares
        for nest in span(self._count):
            self._offered[nest], tops[nest], sums[nest], means[nest] = 0, _LOWEST, 0.0, 0.0
        if chosen is not None:
            self._offered[chosen], tops[chosen] = 1, 0.0
        for row in span(*rows):
            nest = self.of(row)
            values[row] *= 1.0 / self.lambda_of(nest)
            self._offered[nest], tops[nest] = 1, maximum(tops[nest], values[row])
        if chosen is not None:
            sums[chosen] = exp(-tops[chosen])
        for row in span(*rows):
            nest, utility = self.of(row), values[row]
            values[row] = odds = exp(utility - tops[nest])
            sums[nest] += odds
            means[nest] += odds * utility
        top, denominator = variable(lanes(_LOWEST)), variable(lanes(0.0))
        for nest in self.offered():
            self.logs[nest] = tops[nest] + log(sums[nest]) + 0.0 * sums[nest]  # Passes on a NaN.
            sums[nest] = 1.0 / sums[nest]
            means[nest] *= sums[nest]
            shares[nest] = self.lambda_of(nest) * self.logs[nest]
            top.set(maximum(top, shares[nest]))
        for nest in self.offered():
            shares[nest] = exp(shares[nest] - top)
            denominator += shares[nest]
        inverse = 1.0 / denominator
        for nest in self.offered():
            shares[nest] *= inverse
        for row in span(*rows):
            values[row] *= sums[self.of(row)]
        return top + log(denominator) + 0.0 * denominator

    def choose(self, rows: tuple[Any, Any], values: Any, chosen: Any) -> Any:
        """Return the choice's log-probability. The rows' utilities become minus its slopes."""
        logsum, own = self.split(rows, values, chosen), self.lambda_of(chosen)
        share = self.shares[chosen]
        self.shares[chosen] = share + (1.0 / own - 1.0)
        for row in span(*rows):
            values[row] *= self.shares[self.of(row)]
        self.shares[chosen] = share
        return (own - 1.0) * self.logs[chosen] - logsum

    def add_scores(self, chosen: Any, count: Any, scores: Any) -> None:
        """Add the slopes of that log-probability by the lambdas, `count` times."""
        for nest in self.offered():
            column = self._tastes.model.lambdas[nest]
            with when(column >= 0):
                entropy = self.logs[nest] - self.means[nest]
                scores[column] -= count * self.shares[nest] * entropy
                with when(nest == chosen):
                    scores[column] += count * (entropy + self.means[nest] / self.lambda_of(nest))
