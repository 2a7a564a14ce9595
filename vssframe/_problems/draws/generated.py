"""Draws that are made: by a generator, or as one random stream per replication.

A seed, a stream and a position decide a draw, whatever order the draws are requested in and
whichever process makes them. Each generator has its own spawn key under the seed's
`numpy.random.SeedSequence`, so no two of them overlap.
"""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeAlias

import attrs
import numpy as np

from vssframe._kernel.errors import InputError
from vssframe._kernel.point import random_generator
from vssframe._memory import memory_test, require_memory
from vssframe._problems.draws.table import Table

_FIRST_BLOCK = 32
_LARGEST_BLOCK = 8192
_FROM_RNG = "Take all its randomness from rng."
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
        self._room, self._filled, self._fits = room, 0, memory_test()
        self._repeats: bool | None = None
        self._uses_rng = False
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
            if first <= start and stop <= first + block.size:
                return block.lent(start - first, stop - first)
            pieces.append(block.span(max(start - first, 0), stop - first))
            first += block.size
        head, *rest = map(Table, pieces)
        return block.named(head.form.pack(head.joined(rest).columns))

    def block(self, start: int) -> Table:
        """Return the block that begins at draw `start`."""
        if block := self._kept.get(start) or self._latest.get(start):
            return block
        block = self._made(start)
        filled = self._filled + block.nbytes
        if filled > self._room or not self._fits(_MEMORY_SHARE * filled):
            if self._repeats is None:
                self._repeats = block.digest() is not None and self._is_made_again(block, start)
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

    def require_new_blocks(self) -> None:
        """Raise if a block repeats the one before. Constant ones leave that to longer blocks."""
        last, start = self.block(0), _FIRST_BLOCK
        while start < min(self._n_max, 2 * _LARGEST_BLOCK):
            block = self.block(start)
            repeated = list(_repeated_columns(last, block))
            if any(self._is_telling(column) for column in repeated):
                raise InputError(
                    "draw(rng, size) returns the same numbers for another rng, so the sample would "
                    f"repeat its first draws many times. {_FROM_RNG} It must not seed a generator "
                    "of its own. For a fixed set of points, give them as the sample."
                )
            if self._uses_rng or not repeated:
                return
            last, start = block, start + block.size

    def require_the_same_everywhere(self) -> None:
        """Raise unless another process would make the same draws."""
        if not self._is_made_again(self.block(0), 0):
            raise InputError(
                "draw(rng, size) returns other numbers for the same rng, so each worker would have "
                f"a sample of its own. {_FROM_RNG}"
            )

    def _is_telling(self, column: Any) -> bool:
        """Return whether a column that came twice is no constant, nor a design beside the draws."""
        count = np.unique(column).size
        is_in_order = (column[1:] >= column[:-1]).all() or (column[1:] <= column[:-1]).all()
        return count > _FIRST_BLOCK // 2 and not is_in_order if self._uses_rng else count > 1

    def _is_made_again(self, block: Table, start: int) -> bool:
        return block.digest() == self._made(start).digest()

    def _made(self, start: int) -> Table:
        size = min(max(start, _FIRST_BLOCK), _LARGEST_BLOCK, self._n_max - start)
        rng = random_generator(self._seed, self._stream, start)
        unused = rng.bit_generator.state
        block = Table(self._draw(rng, size), "the result of draw(rng, size)").computed()
        self._uses_rng |= rng.bit_generator.state != unused
        if block.size != size:
            raise InputError(
                f"draw(rng, {size}) returned {block.size} draws. The draws belong on axis 0."
            )
        return block.copied()  # In case `draw` fills one buffer again.


def _repeated_columns(first: Table, second: Table) -> Iterator[Any]:
    """Yield each column of numbers with which both blocks begin alike."""
    if (size := min(first.size, second.size)) < _FIRST_BLOCK:
        return  # So few may be alike by chance.
    for a, b in zip(first.columns, second.columns, strict=False):
        if isinstance(a, np.ndarray) and a.dtype.kind in "biuf" and a.shape[1:] == b.shape[1:]:
            a, b = a[:size].reshape(size, -1), b[:size].reshape(size, -1)
            yield from a[:, (a == b).all(axis=0)].T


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
