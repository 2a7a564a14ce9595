"""A user's functions and draws, opened for one run."""

import bisect
import contextlib
import copy
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from vssframe._execution.workers import Cluster
from vssframe._geometry.differences import Stencil
from vssframe._geometry.terms import Terms
from vssframe._kernel.arrays import Array
from vssframe._kernel.box import Box
from vssframe._kernel.context import BudgetSpent, Context, DifferenceSteps, Memo, Meter
from vssframe._kernel.point import Point
from vssframe._kernel.problem import Evaluation, Objective
from vssframe._memory import require_memory
from vssframe._problems.distributed.sharing import OnCluster, on_pool, values_on_pool
from vssframe._problems.draws.generated import Draws, GeneratedDraws, Replications, Span
from vssframe._problems.draws.rows import InPlace, Rows, Shuffled
from vssframe._problems.evaluation.chunking import Chunking
from vssframe._problems.evaluation.failures import SkippingEvaluation
from vssframe._problems.evaluation.functions import UserFunctions
from vssframe._problems.evaluation.job import Job, Request
from vssframe._problems.evaluation.mean import ReducedEvaluation, Reduction, Scatter, summed
from vssframe._problems.evaluation.memo import keep, recalled
from vssframe._problems.evaluation.probes import probed
from vssframe._problems.evaluation.values import Reordered
from vssframe._problems.evaluation.weights import WeightedEvaluation
from vssframe._problems.stored import DataSet
from vssframe._problems.terms import Dealt, UserTerms

_BYTES_PER_DRAW = 32  # A value at each of the few points that a solver holds.
_SMALL_BYTES = 2**21  # Such data is put in the order of its rows once, which suits any function.
_MOST_BYTES_KEPT = 2**29  # Of each stream of generated draws.


@attrs.define(eq=False)
class Place:
    """Where an evaluation is, with the steps and the chunking of the time when it was made."""

    x: Array
    stream: int
    smoothing: float
    draws: Draws
    steps: DifferenceSteps | None
    chunking: Chunking
    known: int = 0  # The number of draws whose values have been evaluated.


class UserObjective(Objective):
    """Keeps the main stream, and any other for as long as an evaluation uses it."""

    def __init__(
        self, job: Job, data: DataSet | None, replay: bool, box: Box | None, seed: int, meter: Meter
    ) -> None:
        self._job, self._data, self._replay, self._box = job, data, replay, box
        self._table = None if data is None else data.table
        self.takes_chunks = job.functions.vectorized
        self.can_difference = replay
        self._seed, self._meter = seed, meter
        self.difference_steps = DifferenceSteps() if job.functions.jac is None else None
        self._context = Context(full_size=job.n_max)
        self._cluster: Cluster | None = None
        self._on_cluster: OnCluster | None = None
        self._streams: weakref.WeakValueDictionary[int, Draws] = weakref.WeakValueDictionary()
        self._main = self._stream(0)
        self._rows = self._main.block(0) if isinstance(self._main, GeneratedDraws) else self._table
        self._chunkings: dict[int, Chunking] = {}
        self._fits = 0
        self._places: weakref.WeakKeyDictionary[Evaluation, Place] = weakref.WeakKeyDictionary()
        self._ahead: dict[tuple[Any, ...], Reduction] = {}

    def worker_job(self) -> Job:
        """Return the functions, with the means to make any draws that are not stored."""
        return self._job

    def begin_run(self, context: Context) -> None:
        """Keep the context. Without a cluster, a Dask array is computed into memory."""
        self._context, facts = context, context.recorded_facts
        if self._data is not None and facts is not None and "random_part" not in facts:
            self._data = self._data.with_first_rows()
            self._table = self._data.table
        if isinstance(self._main, GeneratedDraws):
            self._main.require_new_blocks()
            if context.workers and not isinstance(context.workers.executor, ThreadPoolExecutor):
                self._main.require_the_same_everywhere()
        if context.workers is not None and isinstance(context.workers.executor, Cluster):
            self._cluster = context.workers.executor
        elif self._table is not None and self._table.lazy_chunks:
            remedy = "With a vssframe_dask.DaskExecutor as executor, it stays on the workers."
            require_memory(self._table.nbytes, "The sample", remedy)
            self._table = self._table.computed()
        if self._table is not None and self._table.nbytes <= _SMALL_BYTES:
            self._table = self._table.by_rows()
        expect = getattr(self._job.functions.fun, "expect_rows", None)
        if expect is not None and self._table is not None and not self._table.lazy_chunks:
            expect(partial(self._table.view, 0, self._job.n_max))
        if isinstance(self._main, Shuffled):
            self._streams.clear()
            self._main = self._stream(0)

    def end_run(self) -> None:
        """Let a cluster's workers drop the job and the data."""
        self._on_cluster = None

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        """Return the lazy evaluation at `x`."""
        place = self._place(x, stream, smoothing)
        reduce, rate = partial(self._reductions, place), self._job.max_failure_rate
        covariance, hessian = self._scatter, partial(self._hessian, place)
        evaluation: Evaluation = ReducedEvaluation(reduce, covariance, hessian)
        if rate:
            evaluation = SkippingEvaluation(reduce, rate, self._job.n_max)
        self._register(evaluation, place)
        if (weights := self._weights(place.draws)) is None:
            return evaluation
        return WeightedEvaluation(evaluation, weights, partial(self._mean_weight, weights))

    def expect_values(self, wanted: Sequence[tuple[Evaluation, int]]) -> None:
        """Have the workers run all the replications that the budget will cover."""
        if (workers := self._context.workers) is None:
            return
        meter, covariance = copy.copy(self._meter), self._scatter
        due: dict[tuple[Any, ...], tuple[Request, Span]] = {}
        with contextlib.suppress(BudgetSpent):
            for evaluation, size in wanted:
                if (place := self._places.get(evaluation)) and place.known < size:
                    request = self._charged(meter, place, place.known, size, False, covariance)
                    spans = request.chunking.spans(place.known, size)
                    known = self._recalled(request, spans)
                    due |= {_key(request, s): (request, s) for s in spans if s not in known}
        tasks, self._ahead = list(due.values()), {}
        for i, reduction in values_on_pool(workers, tasks):
            self._keep(*tasks[i], reduction)
            self._ahead[_key(*tasks[i])] = reduction

    def at_each(
        self, name: str, xs: Array, stream: int, smoothing: float, sizes: Sequence[int]
    ) -> Array | None:
        """Call a plain vectorised function directly, if the draws fit one chunk."""
        functions, chunking, size = self._job.functions, self._chunking(), sizes[-1]
        is_plain = type(functions) is UserFunctions and functions.jac is not True
        is_direct = self.takes_chunks and self._context.workers is None and not chunking.short
        if not (is_plain and is_direct and size <= chunking.chunk and size < self._job.n_max):
            return None
        if name == "gradient" and (self.difference_steps or self._scatter):
            return None
        draws = self._stream(stream) if stream else self._main
        return probed(functions, draws, self._meter, name, xs, smoothing, sizes)

    def in_draw_order(self, per_row: NDArray[Any]) -> NDArray[Any] | None:
        """Return the entries of the stored rows that count, as the main stream visits them."""
        if self._data is None or not isinstance(self._main, Shuffled):
            return None
        return self._data.entries(per_row, self._main.index(0, self._main.size))

    def fault(self, x: Array, stream: int, smoothing: float, size: int) -> str:
        """Find the first of the draws with which the mean stops being finite."""
        draws = self._stream(stream)
        if self._data is None or not isinstance(draws, Shuffled):
            return ""
        for mean in self._means(self.at(x, stream, smoothing)):
            if (draw := _first_not_finite(mean, size)) is not None:
                return self._data.described(int(draws.index(draw, draw + 1)[0]))
        return ""

    def terms(self, point: Point) -> Terms:
        """Return the point's terms. Those that need more than a plain sum go through points."""
        place = self._place(point.x, point.sample.stream, point.smoothing)
        is_shuffled = self._table is not None and not self._context.in_order
        if is_shuffled or self._job.max_failure_rate or not self._replay:
            return Terms(point)
        where = place.x, place.smoothing, self._seed, place.stream
        request = Request(*where, None, False, None, False, place.chunking)
        source: Any = place.draws if self._table is None else self._table.unnamed()
        if self._cluster is not None and isinstance(place.draws, Rows):
            self._on_cluster = self._on_cluster or OnCluster(self._cluster, self._job)
            source = Dealt(self._on_cluster, self._on_cluster.shards(place.draws, request), source)
        weights = None if self._data is None else self._data.weights
        return UserTerms(point, self._job, request, source, weights, self._context.workers)

    @property
    def _scatter(self) -> Scatter:
        return self._context.covariance or ("diagonal" if self._context.variances else False)

    def _means(self, evaluation: Any) -> list[Callable[[int], Any]]:
        return [evaluation.value, evaluation.gradient]

    def _place(self, x: Array, stream: int, smoothing: float) -> Place:
        draws = self._stream(stream) if stream else self._main
        return Place(x, stream, smoothing, draws, self.difference_steps, self._chunking())

    def _register(self, evaluation: Evaluation, place: Place) -> None:
        """Note where it is, if `expect_values` may have workers begin on it."""
        if self._context.workers is not None and self._splits_finely(place.draws):
            self._places[evaluation] = place

    def _weights(self, draws: Draws) -> Callable[[int], Array] | None:
        """Return how to get the weights of a stream's first draws, if they have any."""
        if self._data is None or (weights := self._data.weights) is None:
            return None
        assert isinstance(draws, Shuffled)
        return lambda size: weights[draws.index(0, size)]

    def _mean_weight(self, weights: Callable[[int], Array], size: int) -> float:
        assert self._data is not None
        return self._data.mean_weight if size == self._data.size else float(weights(size).mean())

    def _chunking(self) -> Chunking:
        """Cut the streams for the present full size. Stored draws keep the places they have."""
        size = self._context.full_size if self._table is None else self._job.n_max
        if size not in self._chunkings:
            if self._context.unlimited:
                self._require_room(size)
            self._chunkings[size] = Chunking.of(
                size, self._rows, self._meter.dimension, self._job.functions
            )
        return self._chunkings[size]

    def _require_room(self, size: int) -> None:
        """Raise unless a sample of this size can be evaluated. A cluster plans its own memory."""
        if size > self._fits and self._cluster is None:
            require_memory(
                size * _BYTES_PER_DRAW,
                f"The values of {size:,} draws",
                "Lower n_max (in validate, sample_size), or let the stopping test 'x-accuracy' "
                "find the size that is needed.",
            )
            if isinstance(self._main, GeneratedDraws):
                self._main.require_room(size)
            self._fits = size

    def _reductions(
        self,
        place: Place,
        start: int,
        stop: int,
        gradient: bool,
        covariance: Scatter,
        any_order: bool = True,
    ) -> Iterable[Reduction]:
        """Charge for draws ``start:stop``, and evaluate those that a checkpoint does not have."""
        meter = self._meter
        if any_order and self._reads_in_place(start, stop) and isinstance(place.draws, Shuffled):
            request = self._charged(meter, place, 0, stop, gradient, covariance)
            return [self._in_place(request, place.draws)]
        request = self._charged(meter, place, start, stop, gradient, covariance)
        self._require_room(stop)  # After the budget, which may end the run more gently.
        spans = request.chunking.spans(start, stop)
        if self.takes_chunks:  # It has no memo, and no failures.
            return self._in_turn(request, spans, place.draws)
        draws = place.draws if request.first is None else self._job.draws(request)
        found = self._recalled(request, spans)
        if self._ahead:
            keys = {span: _key(request, span) for span in spans}
            found |= {s: self._ahead.pop(key) for s, key in keys.items() if key in self._ahead}
        if missing := [span for span in spans if span not in found]:
            for span, reduction in self._evaluated(request, missing, draws):
                self._keep(request, span, reduction, self._weights(draws))
                found[span] = reduction
        for span in spans:
            for _, failure in sorted(found[span].failures.items()):
                meter.failures, meter.last_failure = meter.failures + 1, failure
        if not gradient:
            place.known = stop
        return [found[span] for span in spans]

    def _reads_in_place(self, start: int, stop: int) -> bool:
        """Return whether to read all the stored rows in order, in place of draws ``start:stop``."""
        most_repeated = stop // 2 if self._context.stays_small else 0
        return stop == self._job.n_max and self.takes_chunks and start <= most_repeated

    def _in_place(self, request: Request, draws: Shuffled) -> Reduction:
        self._require_room(draws.size)
        spans = request.chunking.spans(0, draws.size)
        segments, sums = [], None
        for part in self._in_turn(request, spans, draws.whole):
            segments += [part.values] if part.values else []
            sums = sums + part.gradients if sums and part.gradients else part.gradients
        values = Reordered(segments, partial(draws.index, 0)) if segments else None
        return Reduction(values, sums, anew=True)

    def _hessian(self, place: Place, size: int) -> Array:
        """Charge as for the n gradients that would measure it."""
        n, draws = place.x.size, place.draws
        self._meter.charge(0, n * size)
        where = place.x, place.smoothing, self._seed, place.stream
        request = Request(*where, None, True, None, False, place.chunking, hessian=True)
        sums = summed(self._in_turn(request, request.chunking.spans(0, size), draws))
        assert sums is not None
        return sums.total.reshape(n, n) / size

    def _in_turn(self, request: Request, spans: list[Span], draws: Draws) -> Iterable[Reduction]:
        """Evaluate each span only when it is read, so that few of their sums are held at once."""
        if self._context.workers is None:
            return map(partial(self._job.reduction, request, draws), spans)
        found = dict(self._evaluated(request, spans, draws))
        return [found[span] for span in spans]

    @property
    def _memo(self) -> Memo | None:
        """A vectorised function is quicker to evaluate again than its draws are to record."""
        return None if self.takes_chunks else self._context.memo

    def _recalled(self, request: Request, spans: list[Span]) -> dict[Span, Reduction]:
        return {} if self._memo is None else recalled(self._memo, request, spans)

    def _keep(
        self,
        request: Request,
        span: Span,
        reduction: Reduction,
        weights: Callable[[int], Array] | None = None,
    ) -> None:
        if self._memo is not None:
            keep(self._memo, request, span, reduction, weights)

    def _charged(
        self, meter: Meter, place: Place, start: int, stop: int, gradient: bool, covariance: Scatter
    ) -> Request:
        count, stencil = stop - start, None
        # The draws charged so far number the replications that must never be repeated.
        first = None if self._replay else meter.nfev + meter.njev - start
        is_joined = self._job.functions.jac is True
        if place.steps is not None and (gradient or is_joined):
            stencil = Stencil.around(place.x, place.steps, self._box)
        calls = count * stencil.evaluations if stencil and gradient else count
        if is_joined or stencil or not gradient:
            meter.charge(calls, calls * is_joined)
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
        self, request: Request, spans: list[Span], draws: Draws
    ) -> Iterator[tuple[Span, Reduction]]:
        if self._cluster is not None:
            self._on_cluster = self._on_cluster or OnCluster(self._cluster, self._job)
            return self._on_cluster.reductions(request, spans, draws, self._fetches_values())
        if (workers := self._context.workers) is None:
            return ((span, self._job.reduction(request, draws, span)) for span in spans)
        if request.gradient or not self._splits_finely(draws):
            return on_pool(workers, request, spans, draws)
        found = values_on_pool(workers, [(request, span) for span in spans])
        return ((spans[i], reduction) for i, reduction in found)

    def _fetches_values(self) -> bool:
        return self._memo is not None

    def _splits_finely(self, draws: Draws) -> bool:
        """Return whether values are replications that come without gradients to be summed."""
        return isinstance(draws, Replications) and self._job.functions.jac is not True

    def _stream(self, stream: int) -> Draws:
        draws = self._streams.get(stream)
        if draws is None:
            if self._table is not None:
                whole = InPlace(self._table, self._job.n_max)
                draws = Shuffled(whole, self._seed, stream, self._context)
            elif self._job.draw is not None:
                draws = GeneratedDraws(
                    self._job.draw, self._job.n_max, self._seed, stream, _MOST_BYTES_KEPT
                )
            else:
                draws = Replications(self._seed, stream)
            self._streams[stream] = draws
        return draws


def _first_not_finite(mean: Callable[[int], Any], size: int) -> int | None:
    def is_bad(count: int) -> bool:
        return not np.isfinite(mean(count)).all()

    return bisect.bisect_left(range(1, size), True, key=is_bad) if is_bad(size) else None


def _key(request: Request, span: Span) -> tuple[Any, ...]:
    return request.x.tobytes(), request.stream, request.first, request.gradient, span
