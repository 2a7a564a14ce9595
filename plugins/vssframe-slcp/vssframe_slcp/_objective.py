"""The problem opened for a run, which sweeps its scenarios here or on workers."""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from vssframe import InputError
from vssframe.plugin import Array, Context, Evaluation, Meter, Objective, Workers
from vssframe_slcp._residual import Chunks, LcpEvaluation, Stream

AS_STORED = -1  # The stream of stored scenarios in their own order.


class Sweeper:
    """The last streams that ``stream(seed, number)`` made, and a worker's job on them."""

    def __init__(self, stream: Callable[[int, int], Stream]) -> None:
        self._make, self._lock = stream, threading.Lock()
        self.stream = functools.lru_cache(maxsize=2)(stream)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweeper, (self._make,)

    def __call__(self, seed: int, number: int, x: Array, smoothing: float, *span: Any) -> Chunks:
        """Sweep a span of a stream."""
        with self._lock:  # Or each thread would draw all the scenarios.
            stream = self.stream(seed, number)
        return stream.sweep(x, smoothing, *span)


class OpenLcp(Objective):
    """The streams of one seed."""

    def __init__(
        self, stream: Callable[[int, int], Stream], is_stored: bool, seed: int, meter: Meter
    ) -> None:
        self._is_stored, self._main = is_stored, 0
        self._sweeper, self._seed, self._meter = Sweeper(stream), seed, meter
        self._workers: Workers | None = None

    def worker_job(self) -> Sweeper:
        """Return the job, which takes stored scenarios or the sampler with it."""
        return self._sweeper

    def begin_run(self, context: Context) -> None:
        """Take the workers. A checkpoint that was begun on unshuffled scenarios stays on them."""
        self._workers, facts = context.workers, context.recorded_facts
        if self._is_stored and facts is not None and "shuffled" not in facts:
            self._main = AS_STORED

    def in_draw_order(self, per_row: NDArray[Any]) -> NDArray[Any] | None:
        """Return one entry per stored scenario, as the main stream visits them."""
        if not self._is_stored:
            return None
        main = self._sweeper.stream(self._seed, self._main)
        if len(per_row) != main.scenarios.size:
            raise InputError(f"there are {len(per_row):,} for {main.scenarios.size:,} scenarios")
        return per_row if main.order is None else per_row[main.order]

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        """Return the lazy evaluation at `x`."""
        drawn = self._sweeper.stream(self._seed, stream := stream or self._main)
        sweep = functools.partial(drawn.sweep, x, smoothing)
        if self._workers is not None:
            place = self._seed, stream, x, smoothing
            sweep = functools.partial(_shared, self._workers, place, drawn.scenarios.chunk_size)
        return LcpEvaluation(drawn, x, smoothing, sweep, self._meter)

    def expect_values(self, wanted: Sequence[tuple[Evaluation, int]]) -> None:
        """Spare these the gradient's product."""
        for evaluation, _ in wanted:
            if isinstance(evaluation, LcpEvaluation):
                evaluation.expects_gradient = False


def _shared(
    workers: Workers, place: tuple[Any, ...], chunk: int, start: int, stop: int, *flags: bool
) -> Chunks:
    """Give each worker whole chunks, so that they are those of a sweep in one piece."""
    share = chunk * math.ceil((stop - start) / (chunk * workers.slots()))
    tasks = [
        (*place, first, min(first + share, stop), *flags) for first in range(start, stop, share)
    ]
    done = dict(workers.map(tasks))
    return [result for i in range(len(tasks)) for result in done[i]]
