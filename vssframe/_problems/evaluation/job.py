"""The unit of work on a user's problem, which is the same here and on any worker.

A stream is cut into at most 128 blocks, by its length alone. The draws that a request
needs from one block are evaluated in cache-sized chunks and then reduced. Workers may share the
blocks among them in any way without changing a bit of the result.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from vssframe._geometry.differences import Stencil
from vssframe._kernel.arrays import Array
from vssframe._problems.draws.generated import Draw, Draws, GeneratedDraws, Replications, Span
from vssframe._problems.draws.table import Table
from vssframe._problems.evaluation.chunking import Chunking
from vssframe._problems.evaluation.failures import Watch
from vssframe._problems.evaluation.functions import UserFunctions, VectorFunctions
from vssframe._problems.evaluation.mean import Batch, Reduction, Scatter, reduced
from vssframe._problems.evaluation.values import Segment

_WORKER_MEMORY = 2**26
_NARROW = 8  # NumPy is slow along a last axis so short.


@attrs.define(eq=False)
class Request:
    """What to evaluate on some draws. `first` numbers replications that cannot be replayed.

    A `hessian` is summed in place of the gradient, as one long row. `width` is the length of a
    draw's vector, once that is known.
    """

    x: Array
    smoothing: float
    seed: int
    stream: int
    first: int | None
    gradient: bool
    stencil: Stencil | None
    covariance: Scatter
    chunking: Chunking
    hessian: bool = False
    width: int = 0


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

    def __call__(self, first: Any, *rest: Any) -> Any:
        """Do a worker's task: a request, or else a function of this job, with its arguments."""
        return first(self, *rest) if callable(first) else self._reductions(first, *rest)

    def _reductions(
        self, request: Request, spans: Sequence[Span], draws: Draws | None
    ) -> list[Reduction]:
        """Only stored `draws` are sent; the others are made here."""
        draws = draws or self.draws(request)
        reductions = [self.reduction(request, draws, span) for span in spans]
        for reduction in reductions:
            if (sums := reduction.gradients) is not None:
                sums.norms = [Segment.of_moments(norms.moments()) for norms in sums.norms]
        return reductions

    def reduction(self, request: Request, draws: Draws, span: Span) -> Reduction:
        """Evaluate and reduce the draws of one span."""
        if not isinstance(draws, Replications):
            found = batches(self.functions, request, draws, *span)
            return reduced(
                found, request.covariance, not isinstance(self.functions, VectorFunctions)
            )
        watch = Watch(draws, self.max_failure_rate > 0, self.functions)
        found = batches(watch.functions(), request, draws, *span)
        name = "jac" if request.gradient and callable(self.functions.jac) else "fun"
        reduction = reduced(watch.checked(found, span[0], request.x, name), request.covariance)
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


def batches(
    functions: UserFunctions, request: Request, draws: Draws, start: int, stop: int
) -> Iterator[Batch]:
    """Evaluate draws ``start:stop``, a chunk at a time."""
    for a, b, length in request.chunking.calls(start, stop):
        if length == b - a:
            yield _batch(functions, request, partial(draws.take, a, b), length)
            continue
        repeated = partial(Table(draws.take(a, b)).rows, np.arange(length) % (b - a))
        batch = _batch(functions, request, repeated, length)
        values, gradients = batch.values, batch.gradients
        yield Batch(
            b - a,
            values if values is None else values[: b - a].copy(),
            gradients if gradients is None or gradients.ndim == 1 else gradients[: b - a],
        )


def _batch(functions: UserFunctions, request: Request, take: Callable[[], Any], size: int) -> Batch:
    if isinstance(functions, VectorFunctions):
        return _vector_batch(functions, request, take, size)
    x, mu = request.x, request.smoothing
    if request.hessian:
        return Batch(size, None, functions.hessian(x, take(), size, mu))
    if functions.jac is True and request.stencil is None:
        return Batch(size, *functions.both(x, take(), size, mu))

    def values(y: Array) -> Array:
        if functions.jac is True:
            return functions.both(y, take(), size, mu)[0]
        return functions.values(y, take(), size, mu)

    if not request.gradient:
        return Batch(size, values(x))
    if request.stencil is None:
        return Batch(size, None, functions.gradients(x, take(), size, mu))
    return Batch(size, None, request.stencil.gradients(values))


def _vector_batch(
    functions: VectorFunctions, request: Request, take: Callable[[], Any], size: int
) -> Batch:
    """Return rows as values, or as gradients to have them summed. A Jacobian is one long row."""
    x, width = request.x, request.width
    if not request.gradient:
        rows = functions.rows(x, take(), size, width)
        if not request.covariance:
            return Batch(size, rows.copy())
        return Batch(size, None, np.asfortranarray(rows) if rows.shape[1] <= _NARROW else rows)

    def mean(rows: Array) -> Array:
        return rows[0] if len(rows) == 1 else np.asarray(np.einsum("ij->j", rows) / len(rows))

    if (stencil := request.stencil) is None:
        found = functions.jacobians(x, take(), size, width)
        return Batch(size, None, mean(found) if functions.vectorized else found)
    # Each replication keeps a row of its own, so that one which fails can be named.
    reduce, shape = (mean, (width,)) if functions.vectorized else (np.ravel, (size, width))
    first: list[Array] = []

    def changes(y: Array) -> Array:
        """Subtract before summing, so that a large mean does not round the differences."""
        rows = functions.rows(y, take(), size, width)
        first[:] = first or [np.where(np.isfinite(rows), rows, 0.0)]
        return reduce(rows - first[0])

    found = stencil.gradients(changes)
    return Batch(size, None, found.reshape(*shape[:-1], -1))
