"""The draws of a fit, in the layout that the kernel reads."""

from collections.abc import Iterator
from typing import Any, Protocol

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array
from vssframe_mixedlogit._lanes import WIDTH
from vssframe_mixedlogit._normals import fill_normals, quantile_polynomial
from vssframe_mixedlogit._threads import in_parallel

SEQUENCES = ("sobol", "pseudo")

_MOST_KEPT = 2**24  # Numbers, so 128 MiB. Beyond it, draws are made again at each evaluation.
_BLOCK = 2**16


@attrs.frozen(eq=False)
class Block:
    """The draws of `people`: one run per person and coefficient, `stride` entries apart."""

    people: range
    draws: Array
    stride: int


class Stream(Protocol):
    """One stream of draws for all people."""

    def blocks(self, people: range, start: int, stop: int) -> Iterator[Block]:
        """Yield draws ``start:stop`` of `people`. A block is valid until the next is asked for."""


def _padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


@attrs.frozen(eq=False)
class _Kept:
    flat: Array
    random: int
    stride: int

    def blocks(self, people: range, start: int, stop: int) -> Iterator[Block]:
        yield Block(
            people, self.flat[people.start * self.random * self.stride + start :], self.stride
        )


class _Generated:
    def __init__(
        self, shape: tuple[int, int, int], sequence: str, rng: np.random.Generator
    ) -> None:
        people, count, random = shape
        self._keys = rng.integers(2**64, size=(people, random), dtype=np.uint64)
        self._points = np.empty((random, 0), dtype=np.uint32)
        if sequence == "sobol" and random:
            from scipy.stats import qmc

            engine = qmc.Sobol(random, bits=32, seed=rng)
            points = engine.random_base2((count + WIDTH).bit_length())
            self._points = np.ascontiguousarray(points.T * 2.0**32, dtype=np.uint32)

    def fill(self, people: range, start: int, stride: int, out: Array) -> None:
        keys = self._keys[people.start : people.stop]
        fill_normals(self._points, keys, start, stride, quantile_polynomial(), out)

    def blocks(self, people: range, start: int, stop: int) -> Iterator[Block]:
        stride = _padded(stop - start)
        per_person = max(stride * self._keys.shape[1], 1)
        together = max(_BLOCK // per_person, 1)
        buffer = np.empty(together * per_person)
        for first in range(0, len(people), together):
            part = people[first : first + together]
            self.fill(part, start, stride, buffer)
            yield Block(part, buffer, stride)


@attrs.frozen(eq=False)
class Draws:
    """Where a fit's draws come from: a named sequence, or the user's array.

    `shape` is people, draws, random coefficients.
    """

    shape: tuple[int, int, int]
    source: str | Array

    @classmethod
    def requested(cls, draws: Any, sequence: str, people: int, random: int) -> "Draws":
        """Check the `draws` and `sequence` arguments of a fit."""
        if sequence not in SEQUENCES:
            raise InputError(f"sequence must be one of {SEQUENCES}, not {sequence!r}.")
        if isinstance(draws, int | np.integer) and not isinstance(draws, bool) and draws >= 1:
            return cls((people, int(draws) if random else 1, random), sequence)
        given = np.asarray(draws)
        if given.ndim == 0 or given.dtype.kind not in "fiu":
            raise InputError(f"draws must be a count of 1 or more or an array, not {draws!r}.")
        if given.ndim != 3 or given.shape[::2] != (people, random) or given.shape[1] == 0:
            raise InputError(
                f"draws must have shape ({people}, R, {random}): people, draws, random "
                f"coefficients. It has shape {given.shape}."
            )
        if not np.isfinite(given).all():
            raise InputError("draws must be finite, but holds NaN or infinity.")
        return cls((people, given.shape[1], random), given)

    def stream(self, seed: int, stream: int) -> Stream:
        """Open a stream. For a given array, every stream but 0 is a reordering of its draws."""
        people, count, random = self.shape
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream,)))
        stride = _padded(count)
        size = people * random * stride
        if not isinstance(self.source, str):
            flat = np.zeros(size + WIDTH)
            ordered = self.source[:, rng.permutation(count)] if stream else self.source
            flat[:size].reshape(people, random, stride)[..., :count] = ordered.transpose(0, 2, 1)
            return _Kept(flat, random, stride)
        generated = _Generated(self.shape, self.source, rng)
        if stream or size > _MOST_KEPT:
            return generated
        flat = np.zeros(size + WIDTH)
        in_parallel(
            lambda part: generated.fill(part, 0, stride, flat[part.start * random * stride :]),
            np.arange(people + 1) * random * stride,
        )
        return _Kept(flat, random, stride)
