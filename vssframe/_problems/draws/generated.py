"""Draws that are made: by a generator, or as one random stream per replication.

Every source hands out private copies, so a function that writes to its argument harms nothing.
A seed, a stream and a position decide a draw, whatever order the draws are requested in and
whichever process makes them. Each generator has its own spawn key under the seed's
`numpy.random.SeedSequence`, so no two of them overlap.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import attrs
import numpy as np

from vssframe._execution.memory import has_memory, require_memory
from vssframe._kernel.errors import InputError
from vssframe._kernel.point import random_generator
from vssframe._problems.draws.table import Table

_FIRST_BLOCK = 32
_LARGEST_BLOCK = 8192
_MEMORY_SHARE = 16  # One part in so many.

Draw: TypeAlias = Callable[["np.random.Generator", int], Any]
Span: TypeAlias = tuple[int, int]


class Draws(Protocol):
    """One stream of draws."""

    def take(self, start: int, stop: int) -> Any:
        """Return draws ``start:stop`` in the form that the user's function receives."""


class GeneratedDraws:
    """Draws made on first use, in blocks that each have their own generator.

    Blocks are kept until they fill `room` bytes, or their share of the memory. Further ones are
    made again when needed, unless they would then be other draws.
    """

    def __init__(self, draw: Draw, n_max: int, seed: int, stream: int, room: int) -> None:
        self._draw, self._n_max, self._seed, self._stream = draw, n_max, seed, stream
        self._room, self._filled = room, 0
        self._repeats: bool | None = None
        self._kept: dict[int, Table] = {}
        self._latest: dict[int, Table] = {}

    def take(self, start: int, stop: int) -> Any:
        """Return draws ``start:stop``."""
        if start >= _LARGEST_BLOCK:
            first = start - start % _LARGEST_BLOCK
        else:
            first = 0 if start < _FIRST_BLOCK else 1 << (start.bit_length() - 1)
        pieces = []
        while first < stop:
            block = self.block(first)
            pieces.append(block.span(max(start - first, 0), stop - first))
            first += block.size
        if len(pieces) == 1:
            return pieces[0]
        head, *rest = map(Table, pieces)
        joined = head.joined(rest)
        return joined.form.pack(joined.columns)

    def block(self, start: int) -> Table:
        """Return the block that begins at draw `start`."""
        if block := self._kept.get(start) or self._latest.get(start):
            return block
        block = self._made(start)
        filled = self._filled + block.nbytes
        if filled > self._room or not has_memory(_MEMORY_SHARE * filled):
            if self._repeats is None:
                digest = block.digest()
                self._repeats = digest is not None and digest == self._made(start).digest()
            if self._repeats:  # The last two stay, since a chunk may lie across their edge.
                self._latest = dict(list(self._latest.items())[-1:]) | {start: block}
                return block
            require_memory(
                self._filled * 5 // 4,  # With some room for the rest of the run.
                "Keeping the draws, since draw(rng, size) does not give the same numbers again,",
                "Take all its randomness from rng, or lower n_max.",
            )
        self._kept[start] = block
        self._filled += block.nbytes
        return block

    def require_room(self, size: int) -> None:
        """Raise unless the blocks of a sample of `size` fit in memory, a few at a time."""
        count = min(1 << (size - 1).bit_length() >> 1, _LARGEST_BLOCK)
        needed = 2 * count * self.block(0).bytes_per_row()
        remedy = "Lower n_max, or make the draws smaller."
        require_memory(needed, f"Making {count:,} of these draws at a time", remedy)

    def _made(self, start: int) -> Table:
        size = min(max(start, _FIRST_BLOCK), _LARGEST_BLOCK, self._n_max - start)
        rng = random_generator(self._seed, self._stream, start)
        block = Table(self._draw(rng, size), "the result of draw(rng, size)").computed()
        if block.size != size:
            raise InputError(
                f"draw(rng, {size}) returned {block.size} draws. The draws belong on axis 0."
            )
        return Table(block.span(0, size))  # A copy, in case `draw` fills one buffer again.


@attrs.frozen
class Replications:
    """One random generator per replication, numbered from `first`."""

    seed: int
    stream: int
    first: int = 0

    def take(self, start: int, stop: int) -> list["np.random.Generator"]:
        """Return the generators of replications ``start:stop``."""
        return [
            random_generator(self.seed, self.stream, self.first + i) for i in range(start, stop)
        ]
