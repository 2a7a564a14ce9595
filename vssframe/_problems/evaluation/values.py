"""One number per draw, held in segments that can be summed where they were computed.

A segment is reduced in the same way in every process, and segments are merged in the order of
their draws, so a statistic does not depend on who evaluated what. The numbers themselves are
needed only for a sample that ends inside a segment, and may stay on a worker until then.

References: Rump, Ogita and Oishi, SIAM Journal on Scientific Computing 31 (2008) 189-224, for the
sum; Chan, Golub and LeVeque, The American Statistician 37 (1983) 242-247, for the variance.
"""

import bisect
import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from vssframe._kernel.arrays import Array, IntArray

_FEW = 8
_HANDFUL = 64
_STRIP = 8192  # So many stay in the cache.
_UNTHREADED = 256  # BLAS may split a longer product among threads, which changes its rounding.

# The count, the first number, the mean's distance from it, and the squares about the mean.
# Centring on a number avoids cancellation at a large mean, and gives equal numbers variance 0.
Moments: TypeAlias = tuple[int, float, float, float]


def _squares(numbers: Array) -> float:
    if numbers.size <= _UNTHREADED:
        return float(numbers.dot(numbers))
    return float(np.einsum("i,i", numbers, numbers))


def _terms(numbers: Array) -> list[float]:
    if numbers.size > _STRIP:
        strips = [_terms(numbers[k : k + _STRIP]) for k in range(0, numbers.size, _STRIP)]
        return _terms(np.concatenate(strips))
    if not (bound := math.sqrt(numbers.dot(numbers) * numbers.size)) < math.inf:
        return [float(np.add.reduce(numbers))]
    pivot = math.ldexp(2.0, math.frexp(bound)[1])
    leading = numbers + pivot
    leading -= pivot  # Multiples of one small power of two, whose sum is exact.
    exact = float(np.add.reduce(leading))
    leading -= numbers
    return [exact, -float(np.add.reduce(leading))]


def _merged(a: Moments, b: Moments) -> Moments:
    size = a[0] + b[0]
    gap = (b[1] - a[1]) + (b[2] - a[2])
    return size, a[1], a[2] + gap * b[0] / size, a[3] + b[3] + gap * gap * a[0] * b[0] / size


class Segment:
    """The numbers of consecutive draws. `numbers` is the array, a way to fetch it, or None."""

    __slots__ = ("_moments", "_terms", "numbers", "size")

    def __init__(self, numbers: Array) -> None:
        self.numbers: Array | Callable[[], Array] | None = numbers
        self.size = numbers.size
        self._terms: list[float] | None = None
        self._moments: Moments | None = None

    @classmethod
    def of_moments(cls, moments: Moments, terms: list[float] | None = None) -> "Segment":
        """Return a segment that is known by its statistics alone."""
        segment = cls.__new__(cls)
        segment.numbers, segment.size = None, moments[0]
        segment._moments, segment._terms = moments, terms  # noqa: SLF001
        return segment

    def array(self) -> Array:
        """Return the numbers."""
        if callable(self.numbers):
            self.numbers = self.numbers()
        assert self.numbers is not None
        return self.numbers

    def head(self, count: int) -> Array:
        """Return the first numbers."""
        return self.array()[:count]

    def terms(self) -> list[float]:
        """Return a few numbers with the same sum, to about twice the working precision."""
        if self._terms is None:
            numbers = self.array()
            self._terms = numbers.tolist() if self.size <= _HANDFUL else _terms(numbers)
        return self._terms

    def moments(self) -> Moments:
        """Return what the variance is made from."""
        if self._moments is None:
            numbers = self.array()
            first = float(numbers[0])
            if self.size <= _FEW:  # Python is quicker than NumPy here.
                few = [number - first for number in numbers.tolist()]
                offset = sum(few) / self.size
                squares = sum([(one - offset) * (one - offset) for one in few])
            else:
                centred = numbers - first
                offset = float(np.add.reduce(centred)) / self.size
                centred -= offset
                squares = _squares(centred)
            self._moments = self.size, first, offset, squares
        return self._moments


class Reordered(Segment):
    """Numbers that were computed in another order. ``places(k)`` finds the first k in `parts`.

    Every part but the last has the same size.
    """

    __slots__ = ("_parts", "_places")

    def __init__(self, parts: list[Segment], places: Callable[[int], IntArray]) -> None:
        self._parts, self._places, self.size = parts, places, sum(part.size for part in parts)
        self.numbers = self._terms = self._moments = None

    def array(self) -> Array:
        """Return the numbers, which are put in order only now."""
        if self.numbers is None:
            self.numbers = self.head(self.size)
        return super().array()

    def head(self, count: int) -> Array:
        """Return the first numbers. For a few, the rest stay as they are."""
        if self.numbers is not None:
            return super().head(count)
        places = self._places(count)
        if count > _HANDFUL:
            return np.concatenate([part.array() for part in self._parts])[places]
        homes, within = np.divmod(places, self._parts[0].size)
        return np.array([self._parts[i].array()[j] for i, j in zip(homes, within, strict=True)])

    def terms(self) -> list[float]:
        """Return those of every part."""
        return [term for part in self._parts for term in part.terms()]

    def moments(self) -> Moments:
        """Merge those of the parts."""
        return functools.reduce(_merged, [part.moments() for part in self._parts])


def mean_of(segments: Sequence[Segment], size: int) -> float:
    """Return that of their `size` numbers, however these are cut."""
    terms: list[float] = []
    for segment in segments:
        terms += segment.terms()
    try:
        return math.fsum(terms) / size
    except (OverflowError, ValueError):  # Infinities of both signs, or too large a sum.
        return sum(terms) / size


def variance_of_mean(segments: Sequence[Segment]) -> Array:
    """Return the sample variance over the size, as an array of one: infinite for one draw."""
    return _variance(functools.reduce(_merged, [segment.moments() for segment in segments]))


def _variance(moments: Moments) -> Array:
    size = moments[0]
    return np.array([moments[3] / (size * (size - 1)) if size > 1 else np.inf])


class DrawValues:
    """The numbers of the first `size` draws of a stream."""

    __slots__ = ("_ends", "_merged", "_segments", "size")

    def __init__(self) -> None:
        self.size = 0
        self._segments: list[Segment] = []
        self._ends: list[int] = []
        self._merged: tuple[int, Moments] | None = None  # Of that many segments.

    def add(self, start: int, segment: Segment) -> None:
        """Append what is new in a segment that begins at draw `start`."""
        if start <= self.size < start + segment.size:
            if isinstance(segment, Reordered):  # It has every draw, and is dear to cut.
                self.size, self._segments, self._ends, self._merged = 0, [], [], None
            elif start < self.size:
                segment = Segment(segment.array()[self.size - start :])
            self.size += segment.size
            self._segments.append(segment)
            self._ends.append(self.size)

    def mean(self, size: int) -> float:
        """Return the mean of the first `size` numbers, however they came in."""
        return mean_of(self._prefix(size), size)

    def array(self, size: int) -> Array:
        """Return a copy of the first `size` numbers."""
        return np.concatenate([segment.array() for segment in self._prefix(size)])

    def variances(self, sizes: IntArray) -> Array:
        """Return the variance of the mean at each of `sizes`, which ascend."""
        segments = self._prefix(int(sizes[-1]))
        if sizes.size == 1 and sizes[0] == self.size:  # A growing sample merges only what is new.
            count, moments = self._merged or (1, segments[0].moments())
            for segment in segments[count:]:
                moments = _merged(moments, segment.moments())
            self._merged = len(segments), moments
            return _variance(moments)
        if sizes.size == 1:
            return variance_of_mean(segments)
        centred = np.concatenate([segment.array() for segment in segments])
        centred -= centred[0]
        sums, squares = np.cumsum(centred)[sizes - 1], np.cumsum(centred * centred)[sizes - 1]
        variance = np.maximum(squares - sums * sums / sizes, 0.0) / np.maximum(sizes - 1, 1) / sizes
        if sizes[0] == 1:
            variance[0] = np.inf
        return np.asarray(variance)

    def _prefix(self, size: int) -> list[Segment]:
        if size == self.size:
            return self._segments
        last = bisect.bisect_left(self._ends, size)
        segments = self._segments[: last + 1]
        if excess := self._ends[last] - size:
            segments[last] = Segment(segments[last].head(segments[last].size - excess))
        return segments
