"""The unit of work on a user's problem, which is the same here and on any worker.

A stream is cut into at most `MOST_BLOCKS` blocks, by its length alone. The draws that a request
needs from one block are evaluated in cache-sized chunks and then reduced. Workers may share the
blocks among them in any way without changing a bit of the result.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import attrs

from vssframe._kernel.arrays import Array
from vssframe._problems.differences import Stencil
from vssframe._problems.draws import Draw, Draws, GeneratedDraws, Replications, Span
from vssframe._problems.failures import Watch
from vssframe._problems.functions import UserFunctions
from vssframe._problems.mean import Batch, Reduction, reduced
from vssframe._problems.values import Segment

MOST_BLOCKS = 128

_CHUNK_BYTES = 2**19
_SMALLEST_CHUNK = 16
_LARGEST_CHUNK = 8192
_WORKER_MEMORY = 2**26


@attrs.frozen
class Chunking:
    """The most draws in one call of the user's function, and in one block."""

    chunk: int
    block: int

    @classmethod
    def of(cls, size: int, bytes_per_draw: int, vectorized: bool) -> "Chunking":
        """Plan a stream of `size` draws. Only a vectorised function needs whole chunks."""
        chunk = min(max(_CHUNK_BYTES // bytes_per_draw, _SMALLEST_CHUNK), _LARGEST_CHUNK)
        return cls(chunk, max(math.ceil(size / MOST_BLOCKS), chunk if vectorized else 1))

    def spans(self, start: int, stop: int) -> list[Span]:
        """Cut draws ``start:stop`` at the edges of the blocks."""
        second = start - start % self.block + self.block
        if stop <= second:
            return [(start, stop)]
        edges = [start, *range(second, stop, self.block), stop]
        return list(zip(edges, edges[1:], strict=False))  # noqa: RUF007


@attrs.define(eq=False)
class Request:
    """What to evaluate on some draws. `first` numbers replications that cannot be replayed."""

    x: Array
    smoothing: float
    seed: int
    stream: int
    first: int | None
    gradient: bool
    stencil: Stencil | None
    covariance: bool
    chunking: Chunking


class Job:
    """A user's functions, with the means to make any draws that are not stored."""

    def __init__(
        self, functions: UserFunctions, draw: Draw | None, n_max: int, max_failure_rate: float
    ) -> None:
        self.functions, self.draw, self.n_max = functions, draw, n_max
        self.max_failure_rate = max_failure_rate
        self._latest: tuple[Any, GeneratedDraws] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.functions, self.draw, self.n_max, self.max_failure_rate)

    def __call__(
        self, request: Request, spans: Sequence[Span], draws: Draws | None
    ) -> list[Reduction]:
        """Do a worker's task. Only stored `draws` are sent; the others are made here."""
        draws = draws or self.draws(request)
        reductions = [self.reduction(request, draws, span) for span in spans]
        for reduction in reductions:
            if (sums := reduction.gradients) is not None:
                sums.norms = [Segment.of_moments(norms.moments()) for norms in sums.norms]
        return reductions

    def reduction(self, request: Request, draws: Draws, span: Span) -> Reduction:
        """Evaluate and reduce the draws of one span."""
        if not isinstance(draws, Replications):
            return reduced(_batches(self.functions, request, draws, *span), request.covariance)
        watch = Watch(draws, skips=self.max_failure_rate > 0)
        batches = _batches(watch.around(self.functions), request, draws, *span)
        name = "jac" if request.gradient and callable(self.functions.jac) else "fun"
        reduction = reduced(watch.checked(batches, span[0], request.x, name), request.covariance)
        return attrs.evolve(reduction, failures=watch.failures)

    def draws(self, request: Request) -> Draws:
        """Return the request's stream, which is not one of stored draws."""
        if request.first is not None:
            return Replications(request.seed, 0, request.first)
        if self.draw is None:
            return Replications(request.seed, request.stream)
        key, latest = (request.seed, request.stream), self._latest
        if latest is None or latest[0] != key:
            latest = key, GeneratedDraws(self.draw, self.n_max, *key, _WORKER_MEMORY)
            self._latest = latest
        return latest[1]


def _batches(
    functions: UserFunctions, request: Request, draws: Draws, start: int, stop: int
) -> Iterator[Batch]:
    x, mu = request.x, request.smoothing

    def values_at(a: int, b: int, x: Array) -> Array:
        return functions.values(x, draws.take(a, b), b - a, mu)

    for a in range(start, stop, request.chunking.chunk):
        b = min(a + request.chunking.chunk, stop)
        if functions.jac is True:
            yield Batch(b - a, *functions.both(x, draws.take(a, b), b - a, mu))
        elif not request.gradient:
            yield Batch(b - a, values_at(a, b, x))
        elif request.stencil is None:
            yield Batch(b - a, None, functions.gradients(x, draws.take(a, b), b - a, mu))
        else:
            yield Batch(b - a, None, request.stencil.gradients(partial(values_at, a, b), b - a))
