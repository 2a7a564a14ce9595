"""The matrices and vectors of the scenarios, dense or sparse, multiplied many at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, IntArray, on_cores, real_numbers

_CHUNK_ENTRIES = 2**18  # Too few for the BLAS's threads, which would compete with ours.


class Scenarios:
    """N pairs (M, q). The matrices are stacked to (N n, n); a dense array is not copied."""

    def __init__(self, matrices: Any, vectors: Any) -> None:
        self.q = _real(vectors, "q")
        self._stacked, shape = _stack(matrices)
        if len(shape) != 3 or shape[1] != shape[2] or 0 in shape:
            raise InputError(f"M must hold N >= 1 square matrices, shape (N, n, n), not {shape}.")
        if self.q.shape != shape[:2]:
            raise InputError(
                f"q must have shape {shape[:2]} to match M {shape}, not {self.q.shape}."
            )
        self.size, self.n = self.q.shape
        self._norms: tuple[Array, Array] | None = None
        # A sum that is not finite betrays such an entry, without an array of the data's size.
        with np.errstate(all="ignore"):
            sums = {"q": self.q, "M": self.residuals(np.ones(self.n))}
        for name, entries in sums.items():
            if (bad := np.flatnonzero(~np.isfinite(entries))).size:
                scenario, row = divmod(bad[0], self.n)
                raise InputError(
                    f"{name} has a NaN or infinite entry in scenario {scenario}, row {row}."
                )

    def __getstate__(self) -> dict[str, Any]:  # What a run has worked out is no part of them.
        return vars(self) | {"_norms": None}

    def residuals(self, x: Array) -> Array:
        """Return ``M @ x + q`` for every scenario, one per row."""

        def of_chunk(first: int) -> Array:
            matrices, q = self.chunk(first, min(first + self.chunk_size, self.size), None)
            return np.asarray(matrices.dot(x).reshape(q.shape) + q)

        return np.vstack(on_cores(of_chunk, range(0, self.size, self.chunk_size)))

    @property
    def chunk_size(self) -> int:
        """How many scenarios fit the cache together."""
        return max(_CHUNK_ENTRIES * self.size // max(int(self._stacked.size), self.q.size), 1)

    def chunks(self, start: int, stop: int, order: IntArray | None) -> Iterator[tuple[Any, Array]]:
        """Yield stacked matrices and their vectors that fit the cache, for these positions."""
        for first in range(start, stop, self.chunk_size):
            yield self.chunk(first, min(first + self.chunk_size, stop), order)

    def chunk(self, first: int, last: int, order: IntArray | None) -> tuple[Any, Array]:
        """Return one of those."""
        n = self.n
        if order is None:
            return self._stacked[first * n : last * n], self.q[first:last]
        which = order[first:last]
        if isinstance(self._stacked, np.ndarray):
            return self._stacked.reshape(-1, n, n).take(which, 0).reshape(-1, n), self.q[which]
        return self._stacked[(which[:, None] * n + np.arange(n)).ravel()], self.q[which]

    def norms(self) -> tuple[Array, Array]:
        """Return each scenario's largest row norm of ``M - I``, and the Frobenius norm of M."""
        if self._norms is None:
            stacked, rows = self._stacked, np.arange(self.size * self.n)
            if isinstance(stacked, np.ndarray):
                squares = np.einsum("ij,ij->i", stacked, stacked)
            else:
                squares = stacked.multiply(stacked) @ np.ones(self.n)
            shifted = squares - 2 * np.ravel(stacked[rows, rows % self.n]) + 1
            largest = np.maximum(shifted, 0).reshape(-1, self.n).max(axis=1)
            self._norms = np.sqrt(largest), np.sqrt(squares.reshape(-1, self.n).sum(axis=1))
        return self._norms


def added_rows(matrices: Any, weights: Array, axis: int) -> Array:
    """Add a chunk's weighted rows over its scenarios, on `axis` 0, or within each, on axis 1."""
    count, n = weights.shape
    if isinstance(matrices, np.ndarray):
        rule = "ki,kij->kj" if axis else "ki,kij->ij"
        return np.asarray(np.einsum(rule, weights, matrices.reshape(count, n, n)))
    entries, sums = matrices.tocoo(), np.zeros((count if axis else n, n))
    places = np.divmod(entries.row, n)
    np.add.at(sums, (places[1 - axis], entries.col), weights[places] * entries.data)
    return sums


def _real(data: Any, name: str) -> Array:
    try:
        return np.asarray(real_numbers(data), order="C")
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must hold real numbers, in one shape for all scenarios."
        ) from None


def _stack(matrices: Any) -> tuple[Any, tuple[int, ...]]:
    if hasattr(matrices, "tocsr"):
        raise InputError("M must be a list of sparse matrices, one per scenario, not a single one.")
    if not (isinstance(matrices, list | tuple) and any(hasattr(m, "tocsr") for m in matrices)):
        dense = _real(matrices, "M")
        return dense.reshape(
            -1, dense.shape[-1]
        ) if dense.size and dense.ndim else dense, dense.shape
    from scipy import sparse

    blocks = [sparse.csr_array(matrix) for matrix in matrices]
    for j, block in enumerate(blocks):
        if block.shape != blocks[0].shape or block.dtype.kind not in "fiub":
            raise InputError(
                f"M[{j}] must be real and of shape {blocks[0].shape}, "
                f"not {block.dtype} of shape {block.shape}."
            )
    stacked = sparse.csr_array(sparse.vstack(blocks)).astype(np.float64)
    return stacked, (len(blocks), *blocks[0].shape)
