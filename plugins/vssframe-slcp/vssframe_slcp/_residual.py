"""The smoothed residual of the scenarios at one x, and its exact gradient.

With ``r = M x + q``, a scenario's value is the squared norm of the smoothed ``min(x, r)``, (5) to
(9). That min's derivative is ``t`` in r and ``1 - t`` in x, so the gradient is one transposed
product over the scenarios, and no Jacobian is formed. Large problems are bound by memory speed, so
that product is made while the matrices are still in the cache, in case the gradient is wanted.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import attrs
import numpy as np

from vssframe.plugin import Array, Batch, IntArray, MeanEvaluation, Meter, on_cores
from vssframe_slcp._scenarios import Scenarios, added_rows

Chunks: TypeAlias = list[tuple[Array, Array | float]]

_FEW = 32


def smoothed_min(a: Array, b: Array, smoothing: float) -> tuple[Array, Array]:
    """Return the Chen-Mangasarian smoothing (5) of ``min(a, b)``, and its derivative in b."""
    if smoothing == 0:
        return np.minimum(a, b), np.sign(a - b) / 2 + 0.5
    share = np.clip((a - b) / smoothing + 0.5, 0.0, 1.0)
    return np.minimum(a, b) - smoothing / 2 * np.minimum(share, 1 - share) ** 2, share


@attrs.frozen(eq=False)
class Stream:
    """Scenarios, and the order to take them in; None is the order given."""

    scenarios: Scenarios
    order: IntArray | None = None

    def sweep(
        self, x: Array, smoothing: float, start: int, stop: int, in_place: bool, gradient: bool
    ) -> Chunks:
        """Return each chunk's values, and half its summed `gradient` or 0. A matrix is read once.

        A sweep that is `in_place` takes the scenarios as they are stored, which spares a copy.
        """
        scenarios, order = self.scenarios, None if in_place else self.order

        def swept(first: int) -> tuple[Array, Array | float]:
            matrices, q = scenarios.chunk(first, min(first + scenarios.chunk_size, stop), order)
            minimum, share = smoothed_min(x, matrices.dot(x).reshape(q.shape) + q, smoothing)
            values = np.einsum("ij,ij->i", minimum, minimum)
            if not gradient:
                return values, 0.0
            through_r = minimum * share
            return values, matrices.T.dot(through_r.ravel()) + (minimum - through_r).sum(axis=0)

        return on_cores(swept, range(start, stop, scenarios.chunk_size))


class LcpEvaluation(MeanEvaluation):
    """The mean squared residual at one x, whose ``sweep`` of the stream may run on workers."""

    expects_gradient = True

    def __init__(
        self,
        stream: Stream,
        x: Array,
        smoothing: float,
        sweep: Callable[[int, int, bool, bool], Chunks],
        meter: Meter,
    ) -> None:
        super().__init__()
        self._scenarios, self._order = stream.scenarios, stream.order
        self._x, self._smoothing, self._chunks, self._meter = x, smoothing, sweep, meter
        self._ready: dict[int, tuple[int, Array, Array]] = {}

    def batches(self, start: int, stop: int, gradient: bool) -> Iterator[Batch]:
        """Evaluate scenarios ``start:stop``. A sweep gives both, and each is charged when read."""
        count = stop - start
        self._meter.charge(values=0 if gradient else count, gradients=count if gradient else 0)
        while start < stop:
            if start in self._ready and self._ready[start][0] <= stop:
                end, values, mean = self._ready[start]
            elif gradient or self.expects_gradient:
                end, values, mean = self._ready[start] = stop, *self._sweep(start, stop, True)
            else:
                end, values, mean = stop, *self._sweep(start, stop, False)
            yield Batch(end - start, None, mean) if gradient else Batch(end - start, values)
            start = end

    def _sweep(self, start: int, stop: int, gradient: bool) -> tuple[Array, Array]:
        """Return the values and the mean gradient. Chunks add up in order, whoever swept them."""
        in_place = stop - start == self._scenarios.size
        parts, halves = zip(*self._chunks(start, stop, in_place, gradient), strict=True)
        values = np.concatenate(parts)
        if in_place and self._order is not None:
            values = values[self._order]
        return values, 2 * sum(halves, np.zeros(self._x.size)) / (stop - start)

    def draw_gradients(self, size: int) -> Array:
        """Return each scenario's."""
        self._meter.charge(gradients=size)
        halves = [
            added_rows(matrices, minimum * share, 1) + minimum * (1 - share)
            for matrices, minimum, share in self._minima(size)
        ]
        return 2 * np.vstack(halves)

    def hessian(self, size: int) -> Array:
        """Return the exact one, to which the kinks add only where they are smoothed."""
        n = self._x.size
        self._meter.charge(gradients=n * size)
        half = np.zeros((n, n))
        for matrices, minimum, share in self._minima(size):
            bend = -minimum * ((share > 0) & (share < 1)) / (self._smoothing or math.inf)
            used = np.flatnonzero(weights := (share**2 + bend).ravel())
            half += (rows := matrices[used]).T @ (rows * weights[used, None])
            mixed = added_rows(matrices, share * (1 - share) - bend, 0)
            half += mixed + mixed.T + np.diag(((1 - share) ** 2 + bend).sum(axis=0))
        return 2 * half / size

    def _minima(self, size: int) -> Iterator[tuple[Any, Array, Array]]:
        for matrices, q in self._scenarios.chunks(0, size, self._order):
            r = (matrices @ self._x).reshape(q.shape) + q
            yield matrices, *smoothed_min(self._x, r, self._smoothing)

    def squared_q(self) -> float:
        """Return the mean squared norm of q."""
        return float(np.vdot(self._scenarios.q, self._scenarios.q)) / self._scenarios.size

    def columns(self) -> Array:
        """Return the mean square of each column of the Jacobian, from few scenarios if they can."""
        x, scenarios, squares = self._x, self._scenarios, np.zeros(self._x.size)
        for size in (min(scenarios.size, _FEW), scenarios.size):
            if not squares.all():
                self._meter.charge(size)
                for matrices, q in scenarios.chunks(0, size, self._order):
                    by_r = (matrices @ x).reshape(q.shape) + q < x
                    squares += (1.0 * by_r.ravel() @ (matrices * matrices) + (~by_r).sum(0)) / size
        return squares

    def largest_share(self) -> float:
        """Return the largest ``min(x, r)`` as a share of the largest x, or of the largest q."""
        x, scenarios = self._x, self._scenarios
        self._meter.charge(scenarios.size)
        r = scenarios.residuals(x)
        shares = np.abs(np.minimum(x, r)) / np.where(r < x, np.abs(scenarios.q).max(), x.max())
        return float(np.fmax.reduce(shares, axis=None, initial=0.0))

    def smoothing_threshold(self, distance: float) -> float:
        """Return a smoothing that keeps the gradient within `distance` of a generalised one.

        This is Lemma 3 over all scenarios, and (12). Each scenario's delta is half of the largest
        allowed. The Frobenius norm stands in for the spectral one, which can only lower the result.
        """
        x, root, scenarios = self._x, math.sqrt(self._x.size), self._scenarios
        r, (row_norm, matrix_norm) = scenarios.residuals(x), scenarios.norms()
        nearest_kink = np.where(x == r, np.inf, np.abs(x - r)).min(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            delta = distance / (4 * np.linalg.norm(np.minimum(x, r), axis=1))
            excess = root * row_norm - 2 * delta
            lemma = np.where(excess > 0, 2 * root * row_norm * nearest_kink / excess, 1.0)
        return float(min(lemma.min(), distance / (root * (2 + matrix_norm.max()))))
