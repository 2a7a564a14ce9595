"""The smoothed residual of the scenarios at one x, and its exact gradient.

With ``r = M x + q``, a scenario's value is the squared norm of the smoothed ``min(x, r)``, (5) to
(9). That min's derivative is ``t`` in r and ``1 - t`` in x, so the gradient is one transposed
product over the scenarios, and no Jacobian is formed. Large problems are bound by memory speed, so
that product is made while the matrices are still in the cache, in case the gradient is wanted.
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from vssframe.plugin import Array, Batch, IntArray, MeanEvaluation, Meter
from vssframe_slcp._scenarios import Scenarios


def smoothed_min(a: Array, b: Array, smoothing: float) -> tuple[Array, Array]:
    """Return the Chen-Mangasarian smoothing (5) of ``min(a, b)``, and its derivative in b."""
    if smoothing == 0:
        return np.minimum(a, b), np.heaviside(a - b, 0.5)
    share = np.clip((a - b) / smoothing + 0.5, 0.0, 1.0)
    return np.minimum(a, b) - smoothing / 2 * np.minimum(share, 1 - share) ** 2, share


@attrs.frozen(eq=False)
class Stream:
    """Scenarios, and the order to take them in; None is the order given."""

    scenarios: Scenarios
    order: IntArray | None = None


class LcpEvaluation(MeanEvaluation):
    """The mean squared residual at one x and smoothing."""

    def __init__(self, stream: Stream, x: Array, smoothing: float, meter: Meter) -> None:
        super().__init__()
        self._stream, self._x, self._smoothing, self._meter = stream, x, smoothing, meter
        self._ready: dict[int, tuple[int, Array]] = {}

    def batches(self, start: int, stop: int, gradient: bool) -> Iterator[Batch]:
        """Evaluate scenarios ``start:stop``. A gradient is charged only when it is asked for."""
        count = stop - start
        self._meter.charge(values=0 if gradient else count, gradients=count if gradient else 0)
        if not gradient:
            values, mean = self._sweep(start, stop)
            self._ready[start] = stop, mean
            yield Batch(count, values=values)
        while gradient and start < stop:
            if start in self._ready and self._ready[start][0] <= stop:
                end, mean = self._ready[start]
            else:
                end, mean = stop, self._sweep(start, stop)[1]
            yield Batch(end - start, gradients=mean)
            start = end

    def _sweep(self, start: int, stop: int) -> tuple[Array, Array]:
        """Return the values and the mean gradient, reading each matrix from memory once."""
        x, values, total = self._x, [], np.zeros(self._x.size)
        for matrices, q in self._stream.scenarios.chunks(start, stop, self._stream.order):
            minimum, share = smoothed_min(x, (matrices @ x).reshape(q.shape) + q, self._smoothing)
            values.append(np.einsum("ij,ij->i", minimum, minimum))
            through_r = minimum * share
            total += matrices.T @ through_r.ravel() + (minimum - through_r).sum(axis=0)
        return np.concatenate(values), 2 * total / (stop - start)

    def smoothing_threshold(self, distance: float) -> float:
        """Return a smoothing that keeps the gradient within `distance` of a generalised one.

        This is Lemma 3 over all scenarios, and (12). Each scenario's delta is half of the largest
        allowed. The Frobenius norm stands in for the spectral one, which can only lower the result.
        """
        x, root, scenarios = self._x, math.sqrt(self._x.size), self._stream.scenarios
        r, (row_norm, matrix_norm) = scenarios.residuals(x), scenarios.norms()
        nearest_kink = np.where(x == r, np.inf, np.abs(x - r)).min(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            delta = distance / (4 * np.linalg.norm(np.minimum(x, r), axis=1))
            excess = root * row_norm - 2 * delta
            lemma = np.where(excess > 0, 2 * root * row_norm * nearest_kink / excess, 1.0)
        return float(min(lemma.min(), distance / (root * (2 + matrix_norm.max()))))
