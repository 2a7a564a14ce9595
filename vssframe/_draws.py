"""Where draws come from: stored data, a generator, or one random stream per replication.

Every source hands out private copies, so a function that writes to its argument harms nothing.
A seed, a stream and a position decide a draw, whatever order the draws are requested in.
"""

import itertools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from vssframe._errors import InputError
from vssframe._types import IntArray

_FIRST_BLOCK = 32
_LARGEST_BLOCK = 8192

Draw = Callable[[np.random.Generator, int], Any]


class Draws(Protocol):
    """One stream of draws."""

    def take(self, start: int, stop: int) -> Any:
        """Return draws ``start:stop`` in the form that the user's function receives."""

    def bytes_per_draw(self) -> int:
        """Return roughly how much memory one draw takes."""


def generator(seed: int, *key: int) -> np.random.Generator:
    """Return the random generator that `key` names under `seed`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


class Table:
    """An array, or a tuple of arrays, with the draws on axis 0."""

    def __init__(self, data: Any, label: str) -> None:
        self._is_tuple = isinstance(data, tuple)
        self._columns = [_as_column(part, label) for part in (data if self._is_tuple else [data])]
        lengths = [column.shape[0] for column in self._columns]
        if len(set(lengths)) > 1:
            raise InputError(f"The arrays of {label} differ in length: {lengths}.")
        self.size: int = lengths[0] if lengths else 0
        if self.size == 0:
            raise InputError(f"There are no draws in {label}: it is empty.")

    def rows(self, index: IntArray) -> Any:
        """Return a copy of the given rows."""
        return self._pack(
            [c.take(index, 0) if isinstance(c, np.ndarray) else c[index] for c in self._columns]
        )

    def bytes_per_row(self) -> int:
        """Return the memory that an average row takes."""
        return sum(c.size * c.dtype.itemsize for c in self._columns) // self.size or 1

    def joined(self, others: list["Table"]) -> "Table":
        """Return a table of these rows followed by those of `others`."""
        try:
            columns = zip(self._columns, *(other._columns for other in others), strict=True)
            return Table(self._pack([np.concatenate(parts) for parts in columns]), "the sample")
        except ValueError:
            raise InputError(
                "draw(rng, size) must return dense arrays whose rows have one shape in every call."
            ) from None

    def _pack(self, columns: list[Any]) -> Any:
        return tuple(columns) if self._is_tuple else columns[0]


def _as_column(data: Any, label: str) -> Any:
    if hasattr(data, "tocsr"):
        return data.tocsr()
    try:
        column = np.asarray(data)
    except ValueError:
        raise InputError(
            f"The rows of {label} differ in shape. Give several arrays as a tuple, not a list."
        ) from None
    if column.ndim == 0:
        raise InputError(
            f"Expected arrays with the draws on axis 0 in {label}, but found a "
            f"{type(data).__name__}."
        )
    return column


class StoredDraws:
    """The first `size` rows of a table in a random order, so that any prefix is a fair sample."""

    def __init__(self, table: Table, size: int, seed: int, stream: int) -> None:
        self._table = table
        self._order = generator(seed, stream).permutation(size)

    def take(self, start: int, stop: int) -> Any:
        """Return draws ``start:stop``."""
        return self._table.rows(self._order[start:stop])

    def bytes_per_draw(self) -> int:
        """Return the size of a row."""
        return self._table.bytes_per_row()


class GeneratedDraws:
    """Draws made on first use, in blocks that each have their own generator, and then kept."""

    def __init__(self, draw: Draw, n_max: int, seed: int, stream: int) -> None:
        self._draw, self._n_max, self._seed, self._stream = draw, n_max, seed, stream
        self._table = self._block(0)

    def take(self, start: int, stop: int) -> Any:
        """Return draws ``start:stop``."""
        size, blocks = self._table.size, []
        if size < stop:
            # Growing by a quarter at least keeps the copying linear in the final size.
            while size < min(max(stop, 1.25 * self._table.size), self._n_max):
                blocks.append(self._block(size))
                size += blocks[-1].size
            self._table = self._table.joined(blocks)
        return self._table.rows(np.arange(start, stop))

    def bytes_per_draw(self) -> int:
        """Return the size of a row."""
        return self._table.bytes_per_row()

    def _block(self, start: int) -> Table:
        size = min(max(start, _FIRST_BLOCK), _LARGEST_BLOCK, self._n_max - start)
        rng = generator(self._seed, self._stream, start)
        block = Table(self._draw(rng, size), "the result of draw(rng, size)")
        if block.size != size:
            raise InputError(
                f"draw(rng, {size}) returned {block.size} draws. The draws belong on axis 0."
            )
        # A copy, in case `draw` fills one buffer again and again.
        return Table(block.rows(np.arange(size)), "the sample")


class Replications:
    """One random generator per replication; with a `counter`, none is ever repeated."""

    def __init__(self, seed: int, stream: int, counter: "itertools.count[int] | None") -> None:
        self._seed, self._stream, self._counter = seed, stream, counter

    def take(self, start: int, stop: int) -> list[np.random.Generator]:
        """Return the generators of replications ``start:stop``."""
        if self._counter is not None:
            return [generator(self._seed, 0, next(self._counter)) for _ in range(start, stop)]
        return [generator(self._seed, self._stream, i) for i in range(start, stop)]

    def bytes_per_draw(self) -> int:
        """Return roughly the size of a generator."""
        return 1024


def as_draw_function(sample: Any) -> Draw | None:
    """Return ``draw(rng, size)`` for a SciPy distribution or a callable, and None for data."""
    if hasattr(sample, "icdf"):
        return lambda rng, size: sample.sample(size, rng=rng)
    if not hasattr(sample, "rvs"):
        return sample if callable(sample) else None
    # A univariate distribution with array parameters must be told the shape of one draw.
    shape = np.shape(sample.support()[0]) if hasattr(sample, "dist") else ()
    # Multivariate distributions drop axis 0 when asked for a single draw.
    return lambda rng, size: sample.rvs(size=(max(size, 2), *shape), random_state=rng)[:size]
