"""Stored draws on a cluster: dealt once into shards, which then stay where they are.

The table's blocks go to the shards in turn, and a full pass reads them there. The rows of a partial
sample are picked from the shards, and those of the main stream are kept. Rows of a Dask array go
from worker to worker, never through this process. If the workers' memory cannot hold them, they are
dealt a few blocks at a time. Each shard then claims more room than any worker has, so that it is
spilled once, and not again after every pass.
"""

import bisect
import itertools
import math
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from vssframe._execution.workers import Cluster, same
from vssframe._kernel.arrays import IntArray
from vssframe._problems.draws.form import Form
from vssframe._problems.draws.generated import Span
from vssframe._problems.draws.rows import Excerpt, InPlace, Lent, Rows, Shuffled
from vssframe._problems.draws.table import Table
from vssframe._problems.evaluation.chunking import Chunking

_SHARD_BYTES = 2**25


class Shards:
    """The shards of one run. Block ``b`` of the table is in shard ``b % len(shards)``."""

    def __init__(self, cluster: Cluster, whole: InPlace, chunking: Chunking) -> None:
        self._cluster, self._whole, self._block = cluster, whole, chunking.block
        blocks = chunking.spans(0, whole.size)
        total, slots = whole.size * whole.table.bytes_per_row(), cluster.slots()
        rooms = cluster.rooms() if whole.table.lazy_chunks else []
        self._claim = math.ceil(max(rooms)) + 1 if rooms and total > sum(rooms) else 0
        needed = len(blocks) if self._claim else slots * math.ceil(total / _SHARD_BYTES / slots)
        count = min(len(blocks), needed)
        self._spans = [blocks[shard::count] for shard in range(count)]
        self._kept: dict[int, tuple[int, Any]] = {}  # By shard: up to which draw, and the handle.
        if (chunks := whole.table.lazy_chunks) is None:
            self.shards = [
                cluster.hold(shard, Lent(whole, spans)) for shard, spans in enumerate(self._spans)
            ]
        else:
            self.shards = self._dealt(chunks, ahead=math.ceil(slots / 2))

    def draws(self, stream: Rows, shard: int, spans: Sequence[Span]) -> Any:
        """Return a handle to these draws, whose blocks have the numbers of that shard's."""
        if not isinstance(stream, Shuffled):
            return self.shards[shard]
        if stream.stream:
            return self._picked(stream, shard, spans)
        if (stop := spans[-1][1]) > self._kept.get(shard, (0,))[0]:
            blocks = [block for block in self._spans[shard] if block[0] < stop]
            self._kept[shard] = blocks[-1][1], self._picked(stream, shard, blocks)
        return self._kept[shard][1]

    def fetched(self, rows: IntArray) -> Table:
        """Bring some of the table's rows to this process."""
        found: Excerpt = self._cluster.submit(same, self._rows(0, [], rows)).result()
        return found.table

    def _picked(self, stream: Rows, slot: int, spans: Sequence[Span]) -> Any:
        return self._rows(slot, spans, stream.rows_of(spans))

    def _rows(self, slot: int, spans: Sequence[Span], rows: IntArray) -> Any:
        blocks, places = np.divmod(rows, self._block)
        rounds, homes = np.divmod(blocks, len(self.shards))
        return self._gathered(slot, spans, self.shards, homes, rounds * self._block + places)

    def _dealt(self, chunks: tuple[int, ...], ahead: int) -> list[Any]:
        """Compute each of Dask's chunks once, and let it go when its last shard has its rows."""
        cluster, table = self._cluster, self._whole.table
        edges = np.unique(np.minimum(np.cumsum([0, *chunks]), self._whole.size)).tolist()
        needs = [_by_chunk(spans, edges) for spans in self._spans]
        last = {chunk: shard for shard, cuts in enumerate(needs) for chunk in cuts}
        as_table, sources = partial(_table, table.form), dict[int, Any]()
        shards, begun = [], deque[Any]()
        for shard, cuts in enumerate(needs):
            if len(begun) >= ahead:
                begun.popleft().result()
            pieces = []
            for chunk, spans in cuts.items():
                if chunk not in sources:
                    arrays = (c[edges[chunk] : edges[chunk + 1]] for c in table.columns)
                    sources[chunk] = shard, cluster.hold(shard, as_table, *arrays)
                home, source = sources.pop(chunk) if last[chunk] == shard else sources[chunk]
                pieces.append(cluster.hold(home, partial(_cut, spans), source))
            if self._claim:
                begun.append(cluster.submit(same, cluster.hold(home, bool, pieces[-1])))
            joined = partial(_joined, self._spans[shard], self._claim)
            shards.append(cluster.hold(shard, joined, *pieces))
        return shards

    def _gathered(
        self, slot: int, spans: Sequence[Span], sources: list[Any], homes: IntArray, rows: IntArray
    ) -> Any:
        """Hold the excerpt whose draw ``i`` is row ``rows[i]`` of ``sources[homes[i]]``."""
        by_home = np.argsort(homes, kind="stable")
        used, firsts = np.unique(homes[by_home], return_index=True)
        pieces = [
            self._cluster.hold(home, _some, sources[home], wanted)
            for home, wanted in zip(used.tolist(), np.split(rows[by_home], firsts[1:]), strict=True)
        ]
        return self._cluster.hold(slot, partial(_assembled, spans), np.argsort(by_home), *pieces)


def _by_chunk(spans: Sequence[Span], edges: list[int]) -> dict[int, list[Span]]:
    """Return the parts of these spans in each chunk, counted from that chunk's first row."""
    found: dict[int, list[Span]] = {}
    for start, stop in spans:
        first = bisect.bisect(edges, start) - 1
        inner = edges[first + 1 : bisect.bisect_left(edges, stop)]
        for chunk, (a, b) in enumerate(itertools.pairwise([start, *inner, stop]), first):
            found.setdefault(chunk, []).append((a - edges[chunk], b - edges[chunk]))
    return found


def _table(form: Form, *columns: Any) -> Excerpt:
    return Excerpt([], Table(form.pack(columns)))


def _cut(spans: Sequence[Span], source: Excerpt) -> Excerpt:
    table = source.table
    return Excerpt([], table.cut(spans) if spans[1:] else table.within(*spans[0]))


def _joined(spans: Sequence[Span], claim: int, *pieces: Excerpt) -> Excerpt:
    first, *rest = (piece.table for piece in pieces)
    return Excerpt(spans, first.joined(rest), claim)


def _some(source: Excerpt, rows: IntArray) -> Excerpt:
    return Excerpt([], source.table.picked(rows))


def _assembled(spans: Sequence[Span], order: IntArray, first: Excerpt, *rest: Excerpt) -> Excerpt:
    """Return rows `order` of the joined pieces. Plain ones are never joined, to spare a copy."""
    tables = [piece.table for piece in (first, *rest)]
    kinds = {tuple((c.dtype, c.shape[1:]) for c in table.columns) for table in tables}
    whole = first.table.empty(order.size) if len(kinds) == 1 else None
    if whole is None:
        return Excerpt(spans, Table(first.table.joined(tables[1:]).rows(order)))
    places = np.split(np.argsort(order), np.cumsum([table.size for table in tables[:-1]]))
    for table, rows in zip(tables, places, strict=True):
        for target, column in zip(whole.columns, table.columns, strict=True):
            target[rows] = column
    return Excerpt(spans, whole)
