"""The work on one span of draws at many x, which is the same here and on any worker.

Each task has the job, a request, the x as rows, the span, which draws are kept for each x or None,
and last the draws. The span stays in the cache from one x to the next.
"""

import copy
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, BoolArray, IntArray
from vssframe._problems.draws.generated import GeneratedDraws, Replications, Span
from vssframe._problems.draws.rows import Excerpt
from vssframe._problems.draws.table import Table
from vssframe._problems.evaluation.failures import Watch
from vssframe._problems.evaluation.job import Job, Request, batches
from vssframe._problems.evaluation.mean import Batch

_GATHERED = 2**16


@attrs.frozen(eq=False)
class Piece:
    """The draws of one span: a table of their own, or some `numbers` of replications."""

    source: Table | Replications
    numbers: IntArray

    def take(self, start: int, stop: int) -> Any:
        """Return draws ``start:stop``, counted within the piece."""
        if isinstance(source := self.source, Table):
            return source.lent(start, stop)
        return [source.take(i, i + 1)[0] for i in self.numbers[start:stop].tolist()]

    def picked(self, places: IntArray) -> "Piece":
        """Return the piece of some of them."""
        source = self.source.picked(places) if isinstance(self.source, Table) else self.source
        return Piece(source, self.numbers[places])


def gathered(source: GeneratedDraws, ascending: IntArray) -> Table:
    """Return a table of some generated draws."""
    groups = np.split(ascending, 1 + np.flatnonzero(np.diff(ascending // _GATHERED)))
    first, *rest = (Table(source.take(int(g[0]), int(g[-1]) + 1)).picked(g - g[0]) for g in groups)
    return source.block(0).like(first.joined(rest).columns)


def values(*task: Any) -> Array:
    """Return a row of the draws' values for each x."""
    return np.array([np.concatenate([one.values for one in at_x]) for at_x in _at_each(*task)])


def gradients(*task: Any) -> Array:
    """Return what `jac` gives at each x, joined."""
    return np.array([np.concatenate([one.gradients for one in at_x]) for at_x in _at_each(*task)])


def sums(job: Job, request: Request, xs: Array, *more: Any) -> Array:
    """Return the sum of the gradients, or of the Hessians, as a row for each x."""
    totals = np.zeros((len(xs), xs.shape[1] ** (1 + request.hessian)))
    for total, at_x in zip(totals, _at_each(job, request, xs, *more), strict=True):
        for batch in at_x:
            found = np.asarray(batch.gradients)
            total += found * batch.size if found.ndim == 1 else np.einsum("ij->j", found)
    return totals


def _at_each(
    job: Job, request: Request, xs: Array, span: Span, kept: BoolArray | None, draws: Any
) -> Iterator[Iterator[Batch]]:
    """Take the `draws` from a piece, a shard that has the span, or else their generator."""
    functions, request, numbers = job.functions, copy.copy(request), np.arange(*span)
    if isinstance(draws, Excerpt):
        draws = Piece(Table(draws.take(*span)), numbers)
    elif not isinstance(draws, Piece):
        source: Any = draws or job.draws(request)
        draws = Piece(gathered(source, numbers), numbers)
    if isinstance(draws.source, Replications):
        functions = Watch(draws.source, False, functions).functions()
    for k, x in enumerate(xs):
        request.x, some = x, draws if kept is None else draws.picked(np.flatnonzero(kept[k]))
        yield batches(functions, request, some, 0, some.numbers.size)
