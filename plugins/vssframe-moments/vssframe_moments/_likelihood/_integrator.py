"""Work on the nodes of many units: charged, cut into chunks, and shared among workers."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from vssframe.plugin import Array, IntArray, Meter, Workers
from vssframe_moments._likelihood._densities import Densities
from vssframe_moments._likelihood._integrand import Integrand
from vssframe_moments._likelihood._nodes import Nodes, Rule

_MOST_TASKS = 32
_MOST_NUMBERS = 2**19  # In the nodes of the units that are evaluated together.


@attrs.define(eq=False)
class Integrator:
    """Charges for work on the nodes of any units, and shares it among the `workers`."""

    job: Densities
    meter: Meter
    workers: Workers | None = None

    def __call__(
        self,
        method: Callable[..., Array],
        nodes: Nodes,
        *slopes: Any,
        points: Array | None = None,
    ) -> Array:
        """Return what a method of `Integrand` gives. One for `slopes` takes the steps and box."""
        if points is not None:
            nodes = nodes.using(Rule.FIXED, points.shape[1])
        sizes, codes = self.job.records.sizes[nodes.units], nodes.counts * len(Rule) + nodes.rules
        self._charge(float(sizes @ nodes.counts) / self.job.records.rows, nodes, *slopes)
        is_alike = codes.min() == codes.max()
        if is_alike and sizes.sum() <= _rows_at_once(self.job, int(nodes.counts[0])):
            return method(Integrand(self.job, nodes, points), *slopes)
        spans: list[IntArray] = []
        for code in codes[:1].tolist() if is_alike else np.unique(codes).tolist():
            alike = np.flatnonzero(codes == code)
            rows = _rows_at_once(self.job, code // len(Rule))
            rows *= math.ceil(sizes[alike].sum() / (_MOST_TASKS * rows))
            spans += [alike[span] for span in _spans(sizes[alike], rows)]
        tasks = [(_task, method, nodes[span], points, slopes) for span in spans]
        if self.workers is None:
            found = {i: self.job(*task) for i, task in enumerate(tasks)}
        else:
            found = dict(self.workers.map(tasks))
        whole = np.empty((*found[0].shape[:-1], sizes.size))
        for i, span in enumerate(spans):
            whole[..., span] = found[i]
        return whole

    def _charge(self, draws: float, nodes: Nodes, *slopes: Any) -> None:
        values, gradients = 1, 0
        if slopes and slopes[0] is not None:
            values += 2 * nodes.x.size
        elif slopes:
            values, gradients = 1 + self.job.dimension * (nodes.moves is not None), 1
        gradients += values * (self.job.jac is True)
        self.meter.charge(math.ceil(draws * values), math.ceil(draws * gradients))


def _task(
    densities: Densities, method: Callable[..., Array], nodes: Nodes, points: Any, slopes: Any
) -> Array:
    sizes = densities.records.sizes[nodes.units]
    spans = list(_spans(sizes, _rows_at_once(densities, int(nodes.counts[0]))))
    chunks = (nodes[span] for span in spans) if len(spans) > 1 else [nodes]
    with np.errstate(all="ignore"):
        found = [method(Integrand(densities, chunk, points), *slopes) for chunk in chunks]
    return np.concatenate(found, axis=-1)


def _rows_at_once(densities: Densities, count: int) -> int:
    rows = densities.tile(densities.records.rows, count)[0]
    return max(min(rows, _MOST_NUMBERS // (count * densities.dimension)), 1)


def _spans(sizes: IntArray, rows: int) -> Iterator[slice]:
    """Yield runs of units that have up to so many `rows`, or one unit that has more."""
    ends, cuts = np.cumsum(sizes), [0]
    while (first := cuts[-1]) < sizes.size:
        stop = int(ends.searchsorted(ends[first] - sizes[first] + rows, "right"))
        cuts.append(max(stop, first + 1))
    return itertools.starmap(slice, itertools.pairwise(cuts))
