"""Cutting a chunk into pieces of two fixed lengths, since JAX compiles anew for each shape."""

from collections.abc import Iterator
from typing import Any

import numpy as np

_SHORT, _LONG = 1024, 65536
_LONG_BYTES = 2**24
_LEAST = 16
_LONGS_PER_CHUNK = 4


def long_length(arrays: list[Any]) -> int:
    """Return the length of a piece of a large chunk of such rows: a power of two."""
    width = sum(8 * int(np.prod(np.shape(array)[1:])) for array in arrays)
    return 1 << min(max(_LONG_BYTES // max(width, 1), _LEAST), _LONG).bit_length() - 1


def chunk_size(arrays: list[Any]) -> int:
    """Return how many such rows to ask for at once: enough pieces to share among the cores."""
    return _LONGS_PER_CHUNK * long_length(arrays)


def short_length(long: int) -> int:
    """Return that of the other pieces."""
    return min(_SHORT, long // _LEAST)


def pieces(arrays: list[Any], long: int, only_short: bool) -> Iterator[tuple[list[Any], int]]:
    """Yield each piece with its count of draws. Copies of its first draw fill one that is short."""
    start, size = 0, len(arrays[0])
    while start < size:
        length = short_length(long) if only_short or size - start <= long // 2 else long
        piece = [array[start : start + length] for array in arrays]
        if (count := len(piece[0])) < length:
            rows = np.arange(length)
            rows[count:] = 0
            piece = [array.take(rows, 0) for array in piece]
        yield piece, count
        start += length
