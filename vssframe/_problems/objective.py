"""A user's functions and draws, opened for one run."""

import weakref
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import NDArray

from vssframe._execution.workers import Cluster
from vssframe._kernel.arrays import Array
from vssframe._kernel.box import Box
from vssframe._kernel.context import Context, DifferenceSteps, Memo, Meter
from vssframe._kernel.problem import Evaluation, Objective
from vssframe._problems.differences import Stencil
from vssframe._problems.draws import Draws, GeneratedDraws, Replications, Span, StoredDraws
from vssframe._problems.job import Chunking, Job, Request
from vssframe._problems.mean import GradientSums, ReducedEvaluation, Reduction
from vssframe._problems.memory import memory, require_memory, require_room_for_values
from vssframe._problems.sharing import OnCluster, on_pool
from vssframe._problems.stored import DataSet
from vssframe._problems.values import Segment
from vssframe._problems.weights import WeightedEvaluation

_GENERATOR_BYTES = 1024
_MOST_BYTES_KEPT = 2**29  # Of each stream of generated draws.


class _Place(NamedTuple):
    """Where an evaluation is, with the steps and the chunking of the time when it was made."""

    x: Array
    stream: int
    smoothing: float
    draws: Draws
    steps: DifferenceSteps | None
    chunking: Chunking


class UserObjective(Objective):
    """Keeps the main stream, and any other for as long as an evaluation uses it."""

    def __init__(
        self, job: Job, data: DataSet | None, replay: bool, box: Box | None, seed: int, meter: Meter
    ) -> None:
        self._job, self._data, self._replay, self._box = job, data, replay, box
        self._table = None if data is None else data.table
        self.vectorized = job.functions.vectorized
        self._seed, self._meter = seed, meter
        self.difference_steps = DifferenceSteps() if job.functions.jac is None else None
        self._context = Context(full_size=job.n_max)
        self._cluster: Cluster | None = None
        self._on_cluster: OnCluster | None = None
        self._streams: weakref.WeakValueDictionary[int, Draws] = weakref.WeakValueDictionary()
        self._room = min(_MOST_BYTES_KEPT, memory() // 16)
        self._main = self._stream(0)
        rows = self._main.block(0) if isinstance(self._main, GeneratedDraws) else self._table
        self._bytes_per_draw = _GENERATOR_BYTES if rows is None else rows.bytes_per_row()
        self._chunkings: dict[int, Chunking] = {}
        self._fits = 0

    def worker_job(self) -> Job:
        """Return the functions, with the means to make any draws that are not stored."""
        return self._job

    def begin_run(self, context: Context) -> None:
        """Keep the context. Without a cluster, a Dask array is computed into memory."""
        self._context = context
        if context.workers is not None and isinstance(context.workers.executor, Cluster):
            self._cluster = context.workers.executor
        elif isinstance(self._main, StoredDraws) and self._main.table.lazy_chunks:
            remedy = "With a vssframe_dask.DaskExecutor as executor, it stays on the workers."
            require_memory(self._main.table.nbytes, "The sample", remedy)
            self._table = self._main.table = self._main.table.computed()

    def end_run(self) -> None:
        """Let a cluster's workers drop the job and the data."""
        self._on_cluster = None

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        """Return the lazy evaluation at `x`."""
        draws = self._stream(stream) if stream else self._main
        place = _Place(x, stream, smoothing, draws, self.difference_steps, self._chunking())
        mean = ReducedEvaluation(partial(self._reductions, place), self._context.covariance)
        return (
            mean if (weights := self._weights(draws)) is None else WeightedEvaluation(mean, weights)
        )

    def in_draw_order(self, per_row: NDArray[Any]) -> NDArray[Any] | None:
        """Return the entries of the stored rows that count, as the main stream visits them."""
        if self._data is None or not isinstance(self._main, StoredDraws):
            return None
        return self._data.entries(per_row, self._main.order)

    def _weights(self, draws: Draws) -> Callable[[int], Array] | None:
        """Return how to get the weights of a stream's first draws, if they have any."""
        if self._data is None or (weights := self._data.weights) is None:
            return None
        assert isinstance(draws, StoredDraws)
        return lambda size: weights[draws.order[:size]]

    def _chunking(self) -> Chunking:
        """Cut the streams for the present full size. Stored draws keep the places they have."""
        size = self._context.full_size if self._table is None else self._job.n_max
        if size not in self._chunkings:
            if self._context.unlimited:
                self._require_room(size)
            width = self._bytes_per_draw + 8 * self._meter.dimension
            self._chunkings[size] = Chunking.of(size, width, self.vectorized)
        return self._chunkings[size]

    def _require_room(self, size: int) -> None:
        """Raise unless a sample of this size can be evaluated. A cluster plans its own memory."""
        if size > self._fits and self._cluster is None:
            require_room_for_values(size)
            if isinstance(self._main, GeneratedDraws):
                self._main.require_room(size)
            self._fits = size

    def _reductions(
        self, place: _Place, start: int, stop: int, gradient: bool, covariance: bool
    ) -> list[Reduction]:
        """Charge for draws ``start:stop``, and evaluate those that a checkpoint does not have."""
        request = self._charged(place, start, stop, gradient, covariance)
        self._require_room(stop)  # After the budget, which may end the run more gently.
        spans = request.chunking.spans(start, stop)
        draws = place.draws if request.first is None else self._job.draws(request)
        # A vectorised function is quicker to evaluate again than its draws are to record.
        memo = None if self.vectorized else self._context.memo
        if memo is None and self._context.workers is None:
            return [self._job.reduction(request, draws, span) for span in spans]
        found = {} if memo is None else _recalled(memo, request, spans)
        if missing := [span for span in spans if span not in found]:
            for span, reduction in self._evaluated(request, missing, draws, memo is not None):
                found[span] = reduction
                if memo is not None:
                    content = _content(request, span, reduction)
                    if "x" in content and (weights := self._weights(draws)):
                        content["weight"] = float(weights(1)[0])
                    memo.keep(_memo_request(request), span, content)
        return [found[span] for span in spans]

    def _charged(
        self, place: _Place, start: int, stop: int, gradient: bool, covariance: bool
    ) -> Request:
        meter, count, stencil = self._meter, stop - start, None
        # The draws charged so far number the replications that must never be repeated.
        first = None if self._replay else meter.nfev + meter.njev - start
        if self._job.functions.jac is True:
            meter.charge(count, count)
        elif not gradient:
            meter.charge(count)
        elif place.steps is not None:
            stencil = Stencil.around(place.x, place.steps, self._box)
            meter.charge(count * stencil.evaluations)
        else:
            meter.charge(0, count)
        return Request(
            place.x,
            place.smoothing,
            self._seed,
            place.stream,
            first,
            gradient,
            stencil,
            covariance,
            place.chunking,
        )

    def _evaluated(
        self, request: Request, spans: list[Span], draws: Draws, recording: bool
    ) -> Iterator[tuple[Span, Reduction]]:
        if self._cluster is not None:
            self._on_cluster = self._on_cluster or OnCluster(self._cluster, self._job, self._main)
            return self._on_cluster.reductions(request, spans, draws, fetch_values=recording)
        if self._context.workers is not None:
            return on_pool(self._context.workers, request, spans, draws)
        return ((span, self._job.reduction(request, draws, span)) for span in spans)

    def _stream(self, stream: int) -> Draws:
        draws = self._streams.get(stream)
        if draws is None:
            if self._table is not None:
                draws = StoredDraws(self._table, self._job.n_max, self._seed, stream)
            elif self._job.draw is not None:
                draws = GeneratedDraws(
                    self._job.draw, self._job.n_max, self._seed, stream, self._room
                )
            else:
                draws = Replications(self._seed, stream)
            self._streams[stream] = draws
        return draws


def _memo_request(r: Request) -> tuple[Any, ...]:
    stencil = () if r.stencil is None else (r.stencil.first, r.stencil.second)
    return r.x, r.stream, float(r.smoothing), r.first, r.gradient, r.covariance, *stencil


def _content(request: Request, span: Span, reduction: Reduction) -> dict[str, Any]:
    content: dict[str, Any] = {}
    if reduction.values is not None:
        content["values"] = reduction.values.array()
        if span[0] == 0:
            content |= {"x": request.x, "stream": request.stream, "smoothing": request.smoothing}
    if (sums := reduction.gradients) is not None:
        norms = [segment.moments() for segment in sums.norms]
        content |= {"total": sums.total, "norms": norms, "scatter": sums.scatter}
    return content


def _recalled(memo: Memo, request: Request, spans: list[Span]) -> dict[Span, Reduction]:
    key = _memo_request(request)
    return {span: _reduction(kept, span) for span in spans if (kept := memo.recall(key, span))}


def _reduction(content: Mapping[str, Any], span: Span) -> Reduction:
    sums = None
    if "total" in content:
        norms = [Segment.of_moments(tuple(moments)) for moments in content["norms"]]
        sums = GradientSums(span[1] - span[0], content["total"], norms, content["scatter"])
    return Reduction(Segment(content["values"]) if "values" in content else None, sums)
