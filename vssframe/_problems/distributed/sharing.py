"""Sharing the blocks of a request among workers."""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from typing import Any

import attrs
import numpy as np

from vssframe._execution.workers import Cluster, call, for_workers, same
from vssframe._kernel.arrays import Array
from vssframe._kernel.context import Workers
from vssframe._problems.distributed.shards import Shards
from vssframe._problems.draws.generated import Draws, Span
from vssframe._problems.draws.rows import InPlace, Lent, Rows
from vssframe._problems.evaluation.chunking import Chunking
from vssframe._problems.evaluation.job import Job, Request
from vssframe._problems.evaluation.mean import Reduction
from vssframe._problems.evaluation.values import Segment


def on_pool(
    workers: Workers, request: Request, spans: Sequence[Span], draws: Draws
) -> Iterator[tuple[Span, Reduction]]:
    """Yield each span's reduction as it arrives. A task carries the stored draws that it needs."""
    hands = list(_dealt(spans, request.chunking.block, workers.slots()).values())
    tasks = [
        (request, hand, Lent(draws, hand) if isinstance(draws, Rows) else None) for hand in hands
    ]
    for i, reductions in workers.map(tasks):
        yield from zip(hands[i], reductions, strict=True)


def values_on_pool(
    workers: Workers, wanted: Sequence[tuple[Request, Span]]
) -> Iterator[tuple[int, Reduction]]:
    """Yield each span's index and values, of replications, once they are complete.

    Values are joined without rounding, so a span may be cut as finely as the workers need.
    """
    most = math.ceil(sum(stop - start for _, (start, stop) in wanted) / workers.slots())
    hands: dict[tuple[int, int], list[tuple[int, Span]]] = defaultdict(list)
    for i, (request, (start, stop)) in enumerate(wanted):
        for cut in Chunking(most, most).spans(start, stop):
            hands[id(request), cut[0] // most].append((i, cut))
    dealt = list(hands.values())
    due = Counter(i for hand in dealt for i, _ in hand)
    tasks = [(wanted[hand[0][0]][0], [cut for _, cut in hand], None) for hand in dealt]
    pieces: dict[int, dict[Span, Reduction]] = defaultdict(dict)
    for k, reductions in workers.map(tasks):
        for (i, cut), reduction in zip(dealt[k], reductions, strict=True):
            pieces[i][cut] = reduction
            if len(pieces[i]) == due[i]:
                yield i, _joined([piece for _, piece in sorted(pieces.pop(i).items())])


def _joined(pieces: list[Reduction]) -> Reduction:
    values = np.concatenate([piece.values.array() for piece in pieces if piece.values])
    failures = {at: text for piece in pieces for at, text in piece.failures.items()}
    return Reduction(Segment(values), None, failures)


class OnCluster:
    """A run on a `Cluster`. The job, stored draws and each draw's value stay on its workers."""

    def __init__(self, cluster: Cluster, job: Job) -> None:
        self._cluster, self._job = cluster, for_workers(job, cluster)
        self._copies: dict[int, Any] = {}
        self._shards: Shards | None = None
        self._slots = cluster.slots()

    def reductions(
        self, request: Request, spans: Sequence[Span], draws: Draws, fetch_values: bool
    ) -> Iterator[tuple[Span, Reduction]]:
        """Evaluate the spans, and yield each one's reduction as it arrives."""
        cluster, tasks, self._slots = self._cluster, {}, self._cluster.slots()
        hands = len(self.shards(draws, request).shards) if isinstance(draws, Rows) else self._slots
        for slot, hand in _dealt(spans, request.chunking.block, hands).items():
            rows = (
                self.shards(draws, request).draws(draws, slot, hand)
                if isinstance(draws, Rows)
                else None
            )
            held = self._held(slot, (request, hand), rows)
            tasks[cluster.submit(same if fetch_values else _summaries, held)] = hand, held
        try:
            for future in as_completed(tasks):
                yield from self._with_values(*tasks[future], future.result())
        finally:
            for future in tasks:
                future.cancel()

    def shards(self, rows: Rows, request: Request) -> Shards:
        """Return those of the stored draws, which are dealt on first use."""
        if self._shards is None:
            self._shards = Shards(self._cluster, InPlace(rows.table, rows.size), request.chunking)
        return self._shards

    def on_blocks(self, shards: Shards, tasks: dict[int, tuple[Any, ...]]) -> list[Any]:
        """Return what the job makes of each block's task, with its shard as a last argument."""
        homes = [block % len(shards.shards) for block in tasks]
        held = [
            self._held(k, task, shards.shards[k])
            for k, task in zip(homes, tasks.values(), strict=True)
        ]
        return [future.result() for future in [self._cluster.submit(same, one) for one in held]]

    def _held(self, slot: int, task: tuple[Any, ...], draws: Any) -> Any:
        cluster, slots = self._cluster, self._slots
        if (home := slot % slots) not in self._copies:
            self._copies[home] = cluster.hold(slot, same, self._job)
        return cluster.hold(slot, functools.partial(call, task), self._copies[home], draws)

    def _with_values(
        self, hand: list[Span], held: Any, reductions: list[Reduction]
    ) -> Iterator[tuple[Span, Reduction]]:
        """Give each reduction the means to fetch the values that stayed on the worker."""
        fetch = functools.cache(functools.partial(_fetched, self._cluster, held))
        for i, (span, reduction) in enumerate(zip(hand, reductions, strict=True)):
            if reduction.values is not None and reduction.values.numbers is None:
                # The first block alone answers for a few draws; otherwise all are wanted.
                count = 1 if span[0] == 0 else None
                reduction.values.numbers = functools.partial(_entry, fetch, count, i)
            yield span, reduction


def _dealt(spans: Sequence[Span], block: int, hands: int) -> dict[int, list[Span]]:
    dealt = defaultdict(list)
    for span in spans:
        dealt[span[0] // block % hands].append(span)
    return dealt


def _summaries(reductions: list[Reduction]) -> list[Reduction]:
    with np.errstate(all="ignore"):
        return [
            attrs.evolve(
                r, values=r.values and Segment.of_moments(r.values.moments(), r.values.terms())
            )
            for r in reductions
        ]


def _entry(fetch: Callable[[int | None], list[Array]], count: int | None, i: int) -> Array:
    return fetch(count)[i]


def _fetched(cluster: Cluster, held: Any, count: int | None) -> list[Array]:
    return cluster.submit(_values, held, count).result()


def _values(reductions: list[Reduction], count: int | None) -> list[Array]:
    return [r.values.array() for r in reductions[:count] if r.values is not None]
