"""Incremental evaluation of a plain sample mean.

One number per draw is kept for the value and one for the gradient's norm, so every smaller
prefix is answered without the problem. Gradients are summed as they arrive; the sums are kept
at the sizes that were asked for.
"""

from abc import abstractmethod
from collections.abc import Iterator

import attrs
import numpy as np

from vssframe._problem import Evaluation, Uncertainty
from vssframe._types import Array, IntArray

_NOTHING: Array = np.empty(0)


@attrs.frozen(eq=False)
class Batch:
    """What a problem computed for `size` consecutive draws.

    `values` has shape ``(size,)``. `gradients` has shape ``(size, n)``, or ``(n,)`` for their mean.
    """

    size: int
    values: Array | None = None
    gradients: Array | None = None


def _extended(known: Array, start: int, parts: list[Array]) -> Array:
    """Append to `known` what is new in `parts`, which begin at draw `start`."""
    if not parts or start > known.size:
        return known
    new = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return np.concatenate((known, new[known.size - start :])) if known.size else new


def _uncertainty_of_mean(draws: Array, sizes: IntArray) -> Uncertainty:
    # Centring on a draw that every prefix holds avoids cancellation at a large mean,
    # and makes the variance of equal draws exactly zero.
    centred = draws[: sizes[-1]] - draws[0]
    if sizes.size == 1 and (size := centred.size) > 1:  # Every iteration comes this way.
        centred -= np.add.reduce(centred) / size
        return Uncertainty(sizes, np.array([centred.dot(centred) / (size * (size - 1))]))
    sums, squares = np.cumsum(centred)[sizes - 1], np.cumsum(centred * centred)[sizes - 1]
    variance = np.maximum(squares - sums * sums / sizes, 0.0) / np.maximum(sizes - 1, 1) / sizes
    if sizes[0] == 1:
        variance[0] = np.inf
    return Uncertainty(sizes, variance)


class MeanEvaluation(Evaluation):
    """An `Evaluation` of a mean over draws. A subclass supplies `batches` only."""

    def __init__(self) -> None:
        self._values = _NOTHING
        self._gradient_norms = _NOTHING
        self._gradient_sums: dict[int, Array] = {}

    @abstractmethod
    def batches(self, start: int, stop: int, gradient: bool) -> Iterator[Batch]:
        """Charge the meter for draws ``start:stop``, then evaluate them in order.

        Each batch holds gradients if `gradient` is true and values otherwise. It may hold both.
        The kernel keeps the values array, so it must not be written to again.
        """

    def value(self, size: int) -> float:
        """Return the mean of the first `size` values."""
        if size > self._values.size:
            self._evaluate(self._values.size, size, gradient=False)
        return float(np.add.reduce(self._values[:size])) / size

    def gradient(self, size: int) -> Array:
        """Return the mean of the first `size` gradients."""
        if size not in self._gradient_sums:
            start = max((cut for cut in self._gradient_sums if cut < size), default=0)
            self._evaluate(start, size, gradient=True)
        return self._gradient_sums[size] / size

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Return the sample variance over the size: infinite for a single draw."""
        if sizes[-1] > self._values.size:
            self._evaluate(self._values.size, int(sizes[-1]), gradient=False)
        return _uncertainty_of_mean(self._values, sizes)

    def gradient_uncertainty(self, size: int) -> Uncertainty:
        """Return the same for the draws' gradient norms; zero if only means were supplied."""
        self.gradient(size)
        if size > self._gradient_norms.size:
            return super().gradient_uncertainty(size)
        return _uncertainty_of_mean(self._gradient_norms, np.array([size]))

    def _evaluate(self, start: int, stop: int, gradient: bool) -> None:
        values: list[Array] = []
        norms: list[Array] = []
        total = self._gradient_sums.get(start)
        for batch in self.batches(start, stop, gradient):
            if batch.values is not None:
                values.append(batch.values)
            if (gradients := batch.gradients) is None:
                continue
            if gradients.ndim == 1:
                part = gradients * batch.size
            else:
                part = np.ones(batch.size) @ gradients
                norms.append(np.sqrt(np.einsum("ij,ij->i", gradients, gradients)))
            if total is not None:
                total = total + part
            elif start == 0:
                total = part
        self._values = _extended(self._values, start, values)
        self._gradient_norms = _extended(self._gradient_norms, start, norms)
        if total is not None and batch.gradients is not None:
            self._gradient_sums[stop] = total
