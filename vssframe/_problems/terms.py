"""A user's plain mean as `Terms`. No executor changes a bit of them."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs
import numpy as np

from vssframe._geometry.terms import Block, Terms
from vssframe._kernel.arrays import Array, BoolArray, IntArray
from vssframe._kernel.context import Workers
from vssframe._kernel.point import Point
from vssframe._kernel.problem import Feature
from vssframe._problems.distributed.shards import Shards
from vssframe._problems.distributed.sharing import OnCluster
from vssframe._problems.draws.generated import GeneratedDraws, Replications, Span
from vssframe._problems.draws.table import Table
from vssframe._problems.evaluation import pieces
from vssframe._problems.evaluation.job import Job, Request
from vssframe._problems.evaluation.pieces import Piece

_LEAST_SPAN = 16
_FEW = 8
_SMALL = 0.1
_MOST_NUMBERS = 2**22  # In the outcomes of the spans that workers have at once.


@attrs.frozen(eq=False)
class Dealt:
    """A `table` whose `shards` are on a `cluster`."""

    cluster: OnCluster
    shards: Shards
    table: Table


class UserTerms(Terms):
    """The terms of the first `point.size` of some `source` of draws, which have these `weights`."""

    is_divisible = True

    def __init__(
        self,
        point: Point,
        job: Job,
        request: Request,
        source: Table | Dealt | GeneratedDraws | Replications,
        weights: Array | None,
        workers: Workers | None,
    ) -> None:
        self.point, self.size, self.shares = point, point.size, 1 / point.size
        self.replays = self.per_draw = True
        self.has_jac = job.functions.jac is not None
        self._job, self._request, self._source, self._workers = job, request, source, workers
        self._unit = 1.0 if weights is None else float(weights.mean())
        self.masses = 1.0 if weights is None else weights / self._unit
        self._spans = self._cut([0, self.size])
        self._places: IntArray | None = None

    @functools.cached_property
    def at_point(self) -> Array:
        """Those that the point has, less what makes a weighted mean of them. A part has its own."""
        if self.draws is not None:
            return self.values(self.point.x[None]).ravel()
        found = np.asarray(self.point.values)
        found += (self.masses - 1) * self.point.value
        return found

    def values(self, xs: Array) -> Array:
        """Evaluate them."""
        found = np.empty((len(xs), self.size))
        for some, values in self.blocks(xs):
            found[:, some] = values
        return found

    def blocks(self, xs: Array) -> Iterator[Block]:
        """Evaluate one span at a time."""
        for span, values in self._each(pieces.values, xs):
            yield slice(*span), values if self._unit == 1 else values / self._unit

    def gradients(self, xs: Array, kept: BoolArray | None = None) -> Array:
        """Add up the spans in their order."""
        return self._total(self._each(pieces.sums, xs, gradient=True, kept=kept))

    def hessian(self) -> Array | None:
        """Call `hess`."""
        if Feature.HESSIAN not in self.point.run.problem.provides:
            return None
        x = self.point.x
        return self._total(self._each(pieces.sums, x[None], True, hessian=True)).reshape(
            x.size, x.size
        )

    def slopes(self, x: Array, steps: Array, is_central: BoolArray) -> Iterator[Block]:
        """Take them from `jac` if it gives each draw's own, and else by differences."""
        if self.has_rows:
            for span, rows in self._each(pieces.gradients, x[None], gradient=True):
                yield slice(*span), rows[0] @ (steps.T / self._unit)
            return
        is_known = is_central.all() or (x == self.point.x).all()
        xs = np.vstack([x + steps, x - steps[is_central], *[x] * (not is_known)])
        for span, values in self._each(pieces.values, xs):
            values /= self._unit
            ahead, behind = values[: len(steps)], values[len(steps) :][: is_central.sum()]
            central = (ahead[is_central] - behind) / 2
            ahead -= self.at_point[slice(*span)] if is_known else values[-1]
            ahead[is_central] = central
            yield slice(*span), ahead.T

    def part(self, draws: IntArray, shares: Array) -> Self:
        """Copy the draws out, unless they are a large share of the rows in this process."""
        other, source = super().part(draws, shares), self._source
        places: IntArray | None = draws
        if isinstance(source, GeneratedDraws | Replications):  # Stored rows may be too many.
            other.at_point = self.at_point[draws]
        other.can_leave_out = self.has_jac and isinstance(self.masses, float)
        if isinstance(source, GeneratedDraws):
            source, places = pieces.gathered(source, np.sort(draws)), np.argsort(np.argsort(draws))
        elif isinstance(source, Dealt) and source.table.lazy_chunks:
            source, places = source.shards.fetched(draws), np.arange(draws.size)
        elif isinstance(source, Dealt):
            source = source.table
        if isinstance(source, Table) and source is self._source and draws.size < _SMALL * self.size:
            source, places = source.picked(draws), None
        edges = [0, *(np.flatnonzero(np.diff(shares)) + 1).tolist(), draws.size]
        vars(other).update(_source=source, _places=places, _spans=self._cut(edges))
        return other

    def first(self, size: int) -> Terms:
        """Keep to this kind, unless the draws are stored."""
        if (point := self.point.on(size)).run.problem.fixed_data:
            return Terms(point)
        return UserTerms(point, self._job, self._request, self._source, None, self._workers)

    @functools.cached_property
    def has_rows(self) -> bool:
        """Whether `jac` gives them, as a few draws show."""
        if not self.has_jac:
            return False
        few = 0, min(self._spans[0][1], _FEW)
        self._charge(few[1], gradient=True)
        request = attrs.evolve(self._request, gradient=True)
        return (
            next(self._done(pieces.gradients, request, self.point.x[None], [few], None))[1].ndim
            == 3
        )

    def _piece(self, span: Span) -> Piece | GeneratedDraws | None:
        """Return a span's draws. A worker generates its own."""
        source = self._source
        assert not isinstance(source, Dealt)
        if isinstance(source, GeneratedDraws):
            return None if self._workers else source
        places = np.arange(*span) if self._places is None else self._places[slice(*span)]
        if isinstance(source, Replications):
            return Piece(source, places)
        if self._places is None:
            # Pickling would put a view in the order of its rows.
            return Piece(source.cut([span]) if self._workers else source.within(*span), places)
        return Piece(source.picked(places), places)

    def _cut(self, edges: list[int]) -> list[Span]:
        chunking = self._request.chunking
        if not self.point.run.problem.fixed_data:  # A shard has the blocks of stored draws.
            chunking = attrs.evolve(chunking, block=max(chunking.block, _LEAST_SPAN))
        return [span for ends in itertools.pairwise(edges) for span in chunking.spans(*ends)]

    def _total(self, sums: Iterator[tuple[Span, Array]]) -> Array:
        shares = np.broadcast_to(self.shares, self.size)
        return np.asarray(sum(shares[span[0]] * found for span, found in sums) / self._unit)

    def _charge(self, count: int, gradient: bool) -> None:
        is_joined = self._job.functions.jac is True
        self.point.run.meter.charge(
            count * (is_joined or not gradient), count * (is_joined or gradient)
        )

    def _each(
        self,
        work: Callable[..., Array],
        xs: Array,
        gradient: bool = False,
        hessian: bool = False,
        kept: BoolArray | None = None,
    ) -> Iterator[tuple[Span, Array]]:
        """Charge for `work`, and return its outcome on each span in turn."""
        count = len(xs) * self.size if kept is None else int(kept.sum())
        self._charge(count * (xs.shape[1] if hessian else 1), gradient)
        request = attrs.evolve(self._request, gradient=gradient, hessian=hessian)
        return self._done(work, request, xs, self._spans, kept)

    def _done(
        self,
        work: Callable[..., Array],
        request: Request,
        xs: Array,
        spans: list[Span],
        kept: BoolArray | None,
    ) -> Iterator[tuple[Span, Array]]:
        def task(span: Span, some: slice = slice(None)) -> tuple[Any, ...]:
            return work, request, xs[some], span, None if kept is None else kept[some, slice(*span)]

        if (workers := self._workers) is None:
            yield from ((span, self._job(*task(span), self._piece(span))) for span in spans)
            return
        slots, source = workers.slots(), self._source
        length = math.ceil(len(xs) / math.ceil(slots / len(spans)))
        hands = [slice(k, k + length) for k in range(0, len(xs), length)]
        at_once = max(slots, _MOST_NUMBERS // (len(xs) * xs.shape[1] * request.chunking.block))
        for wave in (spans[first : first + at_once] for first in range(0, len(spans), at_once)):
            if isinstance(source, Dealt):
                tasks = {span[0] // request.chunking.block: task(span) for span in wave}
                yield from zip(wave, source.cluster.on_blocks(source.shards, tasks), strict=True)
                continue
            draws = map(self._piece, wave)
            asked = [
                (*task(s, hand), one) for s, one in zip(wave, draws, strict=True) for hand in hands
            ]
            found = dict(workers.map(asked))
            for i, span in enumerate(wave):
                yield span, np.concatenate([found[i * len(hands) + k] for k in range(len(hands))])
