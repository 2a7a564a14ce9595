"""Standard normal draws for each unit: one scrambled Sobol sequence, shifted digitally for each."""

import threading

import numpy as np

from vssframe.plugin import Array, sobol_points

BLOCK = 128
_MOST_BYTES_KEPT = 2**28


class Normals:
    """The draws of one stream. The first blocks are kept, and any others made when needed."""

    def __init__(self, seed: int, stream: int, units: int, count: int, dimension: int) -> None:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream,)))
        self._shifts = rng.integers(2**32, size=(units, 1, dimension), dtype=np.uint32)
        self._points = sobol_points(dimension, count, rng.bit_generator).T
        self._blocks_kept = _MOST_BYTES_KEPT // (8 * BLOCK * self._shifts.size)
        self._kept: dict[int, Array] = {}
        self._lock = threading.Lock()

    def take(self, units: slice, start: int, stop: int) -> Array:
        """Return a copy of draws ``start:stop``, which lie in one block."""
        block, first = start // BLOCK, start - start % BLOCK
        if block >= self._blocks_kept:
            return self._made(units, start, stop)
        with self._lock:
            if block not in self._kept:
                self._kept[block] = self._made(slice(None), first, first + BLOCK)
        return self._kept[block][units, start - first : stop - first].copy()

    def _made(self, units: slice, start: int, stop: int) -> Array:
        from scipy.special import ndtri

        fractions = ((self._points[start:stop] ^ self._shifts[units]) + 0.5) / 2**32
        return np.asarray(ndtri(fractions, out=fractions))
