"""How a stream is cut: into blocks for the workers, and those into chunks for the user's function.

A function under ``jax.jit`` is compiled anew for each shape. It gets chunks of two lengths only.
Fewer draws are repeated evenly to fill one, which leaves their mean as it is.
"""

import math
from collections.abc import Iterator

import attrs

from vssframe._problems.draws.generated import Span
from vssframe._problems.draws.table import Table
from vssframe._problems.evaluation.functions import UserFunctions

_MOST_BLOCKS = 128
_CHUNK_BYTES, _WIDE_BYTES, _RARE_BYTES = 2**20, 2**23, 2**28
_GENERATOR_BYTES = 1024
_SMALLEST_CHUNK, _LEAST_JITTED, _LARGEST_CHUNK, _LARGEST_SPARSE_CHUNK = 16, 256, 8192, 32768
_SHORTS_PER_CHUNK, _CHUNKS_PER_SAMPLE = 16, 16


@attrs.frozen
class Chunking:
    """The most draws in one call and in one block, and the `short` length if there are only two."""

    chunk: int
    block: int
    short: int = 0

    @classmethod
    def of(
        cls, size: int, rows: Table | None, dimension: int, functions: UserFunctions
    ) -> "Chunking":
        """Plan a stream of `size` such `rows`. Only a vectorised function needs whole chunks."""
        most = max(_most_rows(rows, 8 * dimension), _SMALLEST_CHUNK)
        if functions.is_jitted:  # Repeated draws must stay a small part of the work.
            most = min(most, max(size // _CHUNKS_PER_SAMPLE, _LEAST_JITTED))
        chunk = functions.chunk_size or power_of_two(most)
        short = power_of_two(max(chunk // _SHORTS_PER_CHUNK, 1)) if functions.is_jitted else 0
        unit = chunk if functions.vectorized else 1
        return cls(chunk, unit * math.ceil(size / (_MOST_BLOCKS * unit)), short)

    def spans(self, start: int, stop: int) -> list[Span]:
        """Cut draws ``start:stop`` at the edges of the blocks."""
        second = start - start % self.block + self.block
        if stop <= second:
            return [(start, stop)]
        edges = [start, *range(second, stop, self.block), stop]
        return list(zip(edges, edges[1:], strict=False))  # noqa: RUF007

    def calls(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        """Yield the draws of each call, and the length that they are to fill."""
        while start < stop:
            count = length = min(stop - start, self.chunk)
            if self.short and count < self.chunk:
                count, length = power_of_two(count), self.chunk
                if count <= 2 * self.short or length % count:
                    count, length = min(count, self.short), self.short
            yield start, start + count, length
            start += count


def _most_rows(rows: Table | None, gradient_bytes: int) -> int:
    """Fit the cache, unless the rows are so wide that the BLAS can have enough for its threads.

    A call on sparse rows is dear, and hardly ever returns a gradient for each of them.
    """
    width = _GENERATOR_BYTES if rows is None else rows.bytes_per_row()
    if rows is not None and rows.is_sparse:
        return min(_WIDE_BYTES // width, _RARE_BYTES // gradient_bytes, _LARGEST_SPARSE_CHUNK)
    if 2 * width * _LARGEST_CHUNK >= _WIDE_BYTES:
        return min(_WIDE_BYTES // max(width, gradient_bytes), _LARGEST_CHUNK)
    about = int(_CHUNK_BYTES * math.sqrt(2))  # It is rounded down to a power of two.
    return min(about // max(width, gradient_bytes), _LARGEST_CHUNK)


def power_of_two(most: int) -> int:
    """Return the largest that is not above `most`. Such lengths keep the shapes of chunks few."""
    return 1 << most.bit_length() - 1
