"""Which rows each resample has, and how that changes its slopes.

Reference: Owen and Eckles, Annals of Applied Statistics 6 (2012) 895-927.
"""

import math
from typing import Any

import numpy as np

from vssframe._geometry.lines import root_of
from vssframe._geometry.terms import Terms
from vssframe._inference.dependence import Dependence
from vssframe._kernel.arrays import Array, IntArray

_ROWS_AT_ONCE = 8192


class Halves:
    """The weights of the rows in so many `resamples`, after one that has each row once.

    Each keeps one row in two, or in ``2**halvings``. Clusters go together, unless they are fewer
    than `fewest`. A row with a count varies less.
    """

    def __init__(
        self, whole: Terms, dependence: Dependence, resamples: int, fewest: int, halvings: int
    ) -> None:
        self._whole, self._rng, self._count = whole, np.random.default_rng(0), resamples + 1
        rows = dependence.rows()
        self._units, self._counts = dependence.units(rows), None
        if dependence.is_independent or self._units.max() < fewest:
            self._units = np.arange(whole.size)
            self._counts = None if dependence.counts is None else dependence.counts[rows]
        shape = self._units.max() + 1, math.ceil(self._count / 8)
        self._bits, self._weight = np.full(shape, 255, np.uint8), np.float32(2**halvings)
        for _ in range(halvings):
            self._bits &= self._rng.integers(256, size=shape, dtype=np.uint8)
        self._sums: Any = 0.0

    def add(self, some: slice, slopes: Array) -> None:
        """Take in the slopes of some of the whole sample's draws."""
        first, masses = some.start or 0, np.broadcast_to(self._whole.masses, self._whole.size)
        for start in range(0, len(slopes), _ROWS_AT_ONCE):
            block = slopes[start : start + _ROWS_AT_ONCE]
            draws = first + start + np.arange(len(block))
            self._sums += self._changes(draws) @ np.column_stack([block, masses[draws]])

    def shifts(self, slopes: Array, covariance: Array) -> Array:
        """Return how each resample's slopes differ from the sample's."""
        if self._whole.per_draw:
            return np.asarray((self._sums[:, :-1] - self._sums[:, -1:] * slopes) / self._whole.size)
        normals = self._rng.standard_normal((self._count - 1, len(slopes)))
        return np.vstack([0 * slopes, normals @ root_of(covariance)])

    def weights(self, part: Terms) -> Array:
        """Return each resample's for the terms of `part`."""
        if part.draws is None:
            return np.ones((self._count, 1), np.float32)
        return 1 + self._changes(part.draws)

    def _changes(self, draws: IntArray) -> Array:
        bits = np.unpackbits(self._bits[self._units[draws]], axis=1, count=self._count)
        changes = bits.T * self._weight - 1
        changes[0] = 0
        return np.asarray(
            changes if self._counts is None else changes / np.sqrt(self._counts[draws])
        )
