"""Stored draws: rows picked at random for a partial sample, and read in place for the full one.

A chunk is a read-only view, or else a private copy.
"""

import bisect
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from vssframe._kernel.arrays import IntArray
from vssframe._kernel.context import Context
from vssframe._kernel.point import random_generator
from vssframe._problems.draws.generated import Span
from vssframe._problems.draws.table import Table

# One row in so many is kept in the main stream's order, and one in so many is shuffled at first.
_KEPT_SHARE, _FIRST_SHARE = 7, 5
_LEAST_BYTES_KEPT, _MOST_BYTES_KEPT = 2**19, 2**28
_SPARSE_GROWTH = 4


class Rows(ABC):
    """A stream of the first `size` rows of a `table`."""

    def __init__(self, table: Table, size: int) -> None:
        self.table, self.size = table, size

    @abstractmethod
    def index(self, start: int, stop: int) -> IntArray:
        """Return the table's row for each of draws ``start:stop``."""

    @abstractmethod
    def read(self, start: int, stop: int) -> Any:
        """Return draws ``start:stop``. Any thread may do so."""

    def take(self, start: int, stop: int) -> Any:
        """Do the same, for the run's own thread."""
        return self.read(start, stop)

    def rows_of(self, spans: Sequence[Span]) -> IntArray:
        """Return the table's rows for these spans."""
        return np.concatenate([self.index(*span) for span in spans])

    def excerpt(self, spans: Sequence[Span]) -> "Excerpt":
        """Return a copy of these spans alone, to send to a worker."""
        return Excerpt(spans, Table(self.table.rows(self.rows_of(spans))))


class InPlace(Rows):
    """The rows in the order in which they are stored."""

    def index(self, start: int, stop: int) -> IntArray:
        """Return the numbers themselves."""
        return np.arange(start, stop)

    def read(self, start: int, stop: int) -> Any:
        """Return consecutive rows."""
        return self.table.view(start, stop)

    def excerpt(self, spans: Sequence[Span]) -> "Excerpt":
        """Keep to the order in which the entries are stored, as `read` does."""
        return Excerpt(spans, self.table.cut(spans).unnamed())


class Shuffled(Rows):
    """The rows in a random order, so that any prefix is a fair sample."""

    def __init__(self, whole: InPlace, seed: int, stream: int, context: Context) -> None:
        super().__init__(whole.table, whole.size)
        self.whole, self.stream, self._context = whole, stream, context
        self._rng = random_generator(seed, stream)
        self._order: IntArray | None = None
        self._first: Table | None = None
        width, share = self.table.bytes_per_row(), math.ceil(self.size / _KEPT_SHARE)
        most = min(max(share, _LEAST_BYTES_KEPT // width), _MOST_BYTES_KEPT // width, self.size)
        self._filled, self._most_kept = 0, 0 if self.table.lazy_chunks else most

    def index(self, start: int, stop: int) -> IntArray:
        """Shuffle on first use. While samples stay small, only a part of the rows needs a place."""
        rng, size = self._rng, self.size
        if self._context.in_order and not self.stream:
            return np.arange(start, min(stop, size))
        if self._order is None and self._context.stays_small:
            self._order = rng.choice(size, size // _FIRST_SHARE, replace=False)
        elif self._order is None:
            self._order = rng.permutation(size)
        if stop > self._order.size:
            is_left = np.ones(size, bool)
            is_left[self._order] = False
            self._order = np.concatenate([self._order, rng.permutation(np.flatnonzero(is_left))])
        return self._order[start:stop]

    def read(self, start: int, stop: int) -> Any:
        """Pick the rows."""
        return self.table.rows(self.index(start, stop))

    def take(self, start: int, stop: int) -> Any:
        """Keep the main stream's first rows, since picking is slower than slicing."""
        if self.stream or stop > self._most_kept or start > self._filled:
            return self.read(start, stop)
        if stop > self._filled:
            self._keep(stop)
        assert self._first is not None
        return self._first.view(start, stop)

    def _keep(self, stop: int) -> None:
        """Fill room for them. Sparse rows have to be joined, so they come many at a time."""
        first, table = self._first, self.table
        if room := first if first and first.size > self._filled else table.empty(self._most_kept):
            table.copy_rows(self.index(self._filled, stop), room, self._filled)
            self._first = room
        else:
            stop = min(max(stop, _SPARSE_GROWTH * self._filled), self._most_kept)
            new = table.picked(self.index(self._filled, stop))
            self._first = first.joined([new]) if first else new
        self._filled = stop


class Excerpt:
    """Some ascending spans of a stream of stored draws, which may have `claimed` more bytes."""

    def __init__(self, spans: Sequence[Span], table: Table, claimed: int = 0) -> None:
        self.table, self._claimed = table, claimed
        self._starts = [start for start, _ in spans]
        self._rows = [0, *itertools.accumulate(stop - start for start, stop in spans)]

    def __sizeof__(self) -> int:  # A cluster plans its memory by this.
        return max(self.table.nbytes, self._claimed)

    def take(self, start: int, stop: int) -> Any:
        """Return draws ``start:stop``, which lie within one span."""
        span = bisect.bisect_right(self._starts, start) - 1
        first = self._rows[span] + start - self._starts[span]
        return self.table.view(first, first + stop - start)


class Lent:
    """Some spans for a worker. They are copied only as they are sent to another process."""

    __name__ = "shard"  # A cluster names its tasks by their functions.

    def __init__(self, rows: Rows, spans: Sequence[Span]) -> None:
        self._rows, self._spans, self.take = rows, spans, rows.read
        rows.index(*spans[-1])  # So that no two threads shuffle.

    def __call__(self) -> Excerpt:
        return self._rows.excerpt(self._spans)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Sent, (self(),)


class _Sent:
    """What a `Lent` is on arrival."""

    def __init__(self, excerpt: Excerpt) -> None:
        self._excerpt, self.take = excerpt, excerpt.take

    def __call__(self) -> Excerpt:
        return self._excerpt
