"""The smoothed residual of the scenarios at one x, and its exact gradient.

With ``r = M x + q``, a scenario's value is the squared norm of the smoothed ``min(x, r)``, (5) to
(9). That min's derivative is ``t`` in r and ``1 - t`` in x, so the gradient is one transposed
product over all scenarios, and no Jacobian is formed.
"""

import math
from collections.abc import Iterator

import numpy as np

from vssframe.plugin import Array, Batch, IntArray, MeanEvaluation, Meter
from vssframe_slcp._scenarios import Scenarios


def smoothed_min(a: Array, b: Array, smoothing: float) -> tuple[Array, Array]:
    """Return the Chen-Mangasarian smoothing (5) of ``min(a, b)``, and its derivative in b."""
    if smoothing == 0:
        return np.minimum(a, b), np.heaviside(a - b, 0.5)
    share = np.clip((a - b) / smoothing + 0.5, 0.0, 1.0)
    return np.minimum(a, b) - smoothing / 2 * np.minimum(share, 1 - share) ** 2, share


class Residuals:
    """``M x + q`` for a growing prefix of a stream. Every smoothing at this x shares it."""

    def __init__(self, scenarios: Scenarios, order: IntArray | None, x: Array) -> None:
        self.scenarios, self._order, self.x = scenarios, order, x
        self._known = np.empty((0, x.size))

    def which(self, start: int, stop: int) -> slice | IntArray:
        """Return the scenarios at these positions of the stream."""
        return slice(start, stop) if self._order is None else self._order[start:stop]

    def rows(self, start: int, stop: int) -> Array:
        """Return the residuals at these positions."""
        if stop > len(self._known):
            new = self.scenarios.residuals(self.x, self.which(len(self._known), stop))
            self._known = np.concatenate((self._known, new)) if len(self._known) else new
        return self._known[start:stop]


class LcpEvaluation(MeanEvaluation):
    """The mean squared residual at one x and smoothing."""

    def __init__(self, residuals: Residuals, smoothing: float, meter: Meter) -> None:
        super().__init__()
        self._residuals, self._smoothing, self._meter = residuals, smoothing, meter

    def batches(self, start: int, stop: int, gradient: bool) -> Iterator[Batch]:
        """Evaluate scenarios ``start:stop`` together."""
        residuals, count = self._residuals, stop - start
        self._meter.charge(values=0 if gradient else count, gradients=count if gradient else 0)
        minimum, share = smoothed_min(residuals.x, residuals.rows(start, stop), self._smoothing)
        if not gradient:
            yield Batch(count, values=np.einsum("ij,ij->i", minimum, minimum))
            return
        through_r = minimum * share
        total = residuals.scenarios.pull_back(through_r, residuals.which(start, stop))
        yield Batch(count, gradients=2 * (total + (minimum - through_r).sum(axis=0)) / count)

    def smoothing_threshold(self, distance: float) -> float:
        """Return a smoothing that keeps the gradient within `distance` of a generalised one.

        This is Lemma 3 over all scenarios, and (12). Each scenario's delta is half of the largest
        allowed. The Frobenius norm stands in for the spectral one, which can only lower the result.
        """
        residuals = self._residuals
        x, root = residuals.x, math.sqrt(residuals.x.size)
        everything = residuals.which(0, residuals.scenarios.size)
        r = residuals.rows(0, residuals.scenarios.size)
        row_norm, matrix_norm = (norm[everything] for norm in residuals.scenarios.norms())
        nearest_kink = np.where(x == r, np.inf, np.abs(x - r)).min(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            delta = distance / (4 * np.linalg.norm(np.minimum(x, r), axis=1))
            excess = root * row_norm - 2 * delta
            lemma = np.where(excess > 0, 2 * root * row_norm * nearest_kink / excess, 1.0)
        return float(min(lemma.min(), distance / (root * (2 + matrix_norm.max()))))
