"""The mean of a function that gives each draw a vector, on any sample that a user can state.

It uses the job of a plain mean. Rows come back whole where that has values, or are summed with
their outer products where it has gradients. A Jacobian is summed as one long gradient.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.context import Meter
from vssframe._kernel.problem import Evaluation, Uncertainty
from vssframe._problems.evaluation.job import Request
from vssframe._problems.evaluation.mean import (
    Batch,
    GradientSums,
    Reduction,
    Scatter,
    reduced,
    summed,
)
from vssframe._problems.objective import Place, UserObjective

_MOST_ROWS_KEPT = 2**14  # Those of a vectorised function. More are evaluated again if wanted.
_CANCELLED = 1e-6  # A variance that is so small a share of its summands has lost too many digits.


class VectorEvaluation(Evaluation):
    """The mean of a vector at one x. As an objective, it is the mean of the first entry."""

    def __init__(
        self, reduce: Callable[[int, int, bool, bool], list[Reduction]], most_rows: float
    ) -> None:
        self._reduce, self._most_rows = reduce, most_rows
        self._rows: list[Array] = []
        self._known = 0  # The number of those rows.
        self._sums: dict[int, GradientSums] = {}
        self._jacobians: dict[int, GradientSums] = {}

    def mean(self, size: int) -> Array:
        """Return the mean of the first `size` draws' vectors."""
        return np.asarray(self._summed(size).total / size)

    def covariance(self, size: int) -> Array:
        """Return the covariance matrix of one draw's vector, with `size` as the divisor."""
        scatter = self._summed(size).scatter
        assert scatter is not None
        return scatter / size

    def jacobian(self, size: int) -> Array:
        """Return that of `mean`, with one row per entry."""
        width = self._summed(size).total.size
        total = self._summed(size, gradient=True).total
        return np.asarray(total.reshape(width, -1) / size)

    def rows(self, size: int) -> Array:
        """Return each draw's vector. For a large sample, that takes a pass of its own.

        With weights it is the weighted mean plus the draw's influence, as in `covariance` too.
        """
        return self._between(0, size)

    def linearised(self, sizes: IntArray, value: float, slopes: Array) -> Uncertainty:
        """Apply the delta method to a function with this `value` and `slopes` at the last mean.

        A draw's value is the function's plus that draw's influence on it.
        """
        last = int(sizes[-1])
        spread = float(slopes @ self.covariance(last) @ slopes) * last / max(last - 1, 1)
        variance = np.where((sizes > 1) & (spread == spread), abs(spread) / sizes, np.inf)
        return Uncertainty(
            sizes, variance, values=lambda: value + (self.rows(last) - self.mean(last)) @ slopes
        )

    def value(self, size: int) -> float:
        """Return the mean of the first entry."""
        return float(self.mean(size)[0])

    def gradient(self, size: int) -> Array:
        """Return its gradient."""
        return np.asarray(self.jacobian(size)[0])

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Return its sampling error."""
        mean = self.mean(int(sizes[-1]))
        return self.linearised(sizes, mean[0], np.eye(1, mean.size)[0])

    def _between(self, start: int, stop: int) -> Array:
        """Return some rows. They are joined only if they do not all come from the last request."""
        if stop > self._known:
            parts = self._reduce(self._known, stop, False, False)
            self._rows.append(np.concatenate([r.values.array() for r in parts if r.values]))
            self._known = stop
        if start < (first := self._known - len(self._rows[-1])):
            self._rows, first = [np.concatenate(self._rows)], 0
        return self._rows[-1][start - first : stop - first]

    def _summed(self, size: int, gradient: bool = False) -> GradientSums:
        """Return the sums of the rows or of their Jacobians. Those of a smaller size are reused."""
        known = self._jacobians if gradient else self._sums
        if size not in known:
            start = max([cut for cut in known if cut < size], default=0)
            if gradient or size > max(self._most_rows, self._known):
                parts = self._reduce(start, size, gradient, not gradient)
            else:
                rows = Batch(size - start, None, self._between(start, size))
                parts = [reduced([rows], True, False)]
            new = summed(parts)
            assert new is not None
            known[size] = known[start] + new if start and not parts[0].anew else new
        return known[size]


class _WeightedMeans(VectorEvaluation):
    """The means of weighted vectors over that of the weights, which is the last of the `products`.

    A draw's row is the ratio plus that draw's influence on it, as in a `WeightedEvaluation`.
    """

    def __init__(self, products: VectorEvaluation) -> None:
        self._products = products

    def mean(self, size: int) -> Array:
        return np.asarray(self._products.mean(size)[:-1] / self._weight(size))

    def covariance(self, size: int) -> Array:
        mean, joint = self.mean(size), self._products.covariance(size)
        gaps = np.column_stack([np.eye(mean.size), -mean])
        found = gaps @ joint @ gaps.T
        if (np.diag(found) < _CANCELLED * np.diag(joint)[:-1]).any():
            influences = self.rows(size) - mean
            return np.asarray(influences.T @ influences / size)
        return np.asarray(found / self._weight(size) ** 2)

    def jacobian(self, size: int) -> Array:
        return np.asarray(self._products.jacobian(size)[:-1] / self._weight(size))

    def rows(self, size: int) -> Array:
        rows, mean = self._products.rows(size), self.mean(size)
        return np.asarray(mean + (rows[:, :-1] - rows[:, -1:] * mean) / self._weight(size))

    def _weight(self, size: int) -> float:
        return float(self._products.mean(size)[-1])


class VectorObjective(UserObjective):
    """A vector function and its draws, opened for one run."""

    _width = 0

    def at(self, x: Array, stream: int, smoothing: float) -> VectorEvaluation:
        """Return the lazy evaluation at `x`."""
        place = self._place(x, stream, 0.0)

        def reduce(start: int, stop: int, gradient: bool, sums: bool) -> list[Reduction]:
            found = list(self._reductions(place, start, stop, gradient, sums, gradient or sums))
            if not self._width and found[0].values:
                self._width = found[0].values.array().shape[1]
            elif not self._width and found[0].gradients:
                self._width = found[0].gradients.total.size
            return found

        evaluation = VectorEvaluation(reduce, _MOST_ROWS_KEPT if self.takes_chunks else np.inf)
        self._register(evaluation, place)
        return evaluation if self._weights(place.draws) is None else _WeightedMeans(evaluation)

    def _means(self, evaluation: Any) -> list[Callable[[int], Any]]:
        return [evaluation.mean, evaluation.jacobian]

    def _fetches_values(self) -> bool:
        return True

    def _charged(
        self, meter: Meter, place: Place, start: int, stop: int, gradient: bool, covariance: Scatter
    ) -> Request:
        sums = covariance and self.takes_chunks
        request = super()._charged(meter, place, start, stop, gradient, sums)
        request.width = self._width
        return request
