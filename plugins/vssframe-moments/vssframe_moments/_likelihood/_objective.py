"""The log-likelihood, opened for a run.

A sample's size is the most nodes that a unit gets. A partial sample also has only that share of the
units. The nodes are in one of three states, which a guard chooses and which is the revision:

- draws from the population, as the objective is opened and on the smallest samples;
- a small fixed rule on peaks that are found anew at each x, for the early steps;
- a `plan` for one x, whose frames move with x. Those that fall behind climb to their peaks again.

The scores' outer product is no stand-in for the Hessian here. Far from the maximum it overstates
the curvature by the squared residuals, and the steps crawl.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from vssframe.plugin import (
    Array,
    Box,
    Context,
    DifferenceSteps,
    Evaluation,
    IntArray,
    Meter,
    Objective,
    Uncertainty,
    derivative,
)
from vssframe_moments._likelihood import _rules
from vssframe_moments._likelihood._densities import Chunk, Densities
from vssframe_moments._likelihood._integrand import Integrand
from vssframe_moments._likelihood._integrator import Integrator
from vssframe_moments._likelihood._nodes import Nodes, Rule
from vssframe_moments._likelihood._peaks import climbed

_NARROW = 2e-3  # Steps in x up to this share may be taken node by node.
_FEWEST_PLACED = 8
_FEWEST_UNITS, _UNITS_PER_VARIABLE = 128, 16
# How far a frame may be off, in deviations. A planned fixed rule has so much per node of an axis.
_SLACK, _EARLY_SLACK, _SLACK_OF_DRAWS = 0.004, 0.15, 0.5


class Simulated(Objective):
    """The objective. `is_placed` and `plan` are its state.

    A validation goes on from the evaluation that was `appraised`.
    """

    def __init__(
        self, job: Densities, n_max: int, box: Box | None, seed: int, meter: Meter
    ) -> None:
        self.integrate, self.records = Integrator(job, meter), job.records
        self.n_max, self.box, self.seed = n_max, box, seed
        self.difference_steps = DifferenceSteps() if job.jac is None else None
        self.can_difference = True
        self.is_placed = False
        self.plan: Nodes | None = None
        self.appraised: Likelihood | None = None
        self.can_place = max(1 + job.dimension * (job.dimension + 1), _FEWEST_PLACED) <= n_max
        self._fewest = max(_FEWEST_UNITS, _UNITS_PER_VARIABLE * meter.dimension)

    def at(self, x: Array, stream: int, smoothing: float) -> "Likelihood":
        """Return the lazy evaluation at `x`."""
        kept = self.appraised
        if kept and (kept.plan, kept.stream) == (self.plan, stream) and (kept.x == x).all():
            return kept
        return Likelihood(self, x, stream, self.difference_steps, self.is_placed, self.plan)

    def revision(self) -> Hashable:
        """Return the state."""
        return self.is_placed, self.plan

    def worker_job(self) -> Callable[..., Any]:
        """Return the functions with the data."""
        return self.integrate.job

    def in_draw_order(self, per_row: NDArray[Any]) -> NDArray[Any]:
        """Return the entries of the units in use."""
        return self.records.in_use(per_row)

    def fault(self, x: Array, stream: int, smoothing: float, size: int) -> str:
        """Name a row of the first unit whose log-likelihood or scores are not finite."""
        found = self.at(x, stream, smoothing)
        if np.isfinite(numbers := found.terms(size)).all():
            numbers = found.scores(size).sum(axis=1)
        if not 0 < (bad := found.units(size)[~np.isfinite(numbers)]).size < numbers.size:
            return ""
        z = np.zeros((self.integrate.job.dimension, 1, 1))
        within = Chunk(self.integrate.job, bad[:1], 1).first_not_finite(x, z)
        return self.records.described(int(bad[0]), within)

    def begin_run(self, context: Context) -> None:
        """Keep the workers."""
        self.integrate.workers = context.workers

    def units_of(self, sizes: Any) -> Any:
        """Return how many units a sample of each size has, once the nodes are placed."""
        units = self.records.size
        return np.minimum(np.maximum(-(-units * sizes // self.n_max), self._fewest), units)

    def units(self, stream: int, size: int | None = None) -> IntArray:
        """Return those of a sample, or all."""
        count = self.records.size if size is None else int(self.units_of(size))
        return _some_units(self.seed, stream, self.records.size, count)

    def plain(self, x: Array, stream: int, size: int | None = None, framed: bool = True) -> Nodes:
        """Return `Nodes.plain` for those."""
        dimension = self.integrate.job.dimension * framed
        return Nodes.plain(x, (self.seed, stream), self.units(stream, size), dimension)


@functools.lru_cache(maxsize=8)
def _some_units(seed: int, stream: int, units: int, count: int) -> IntArray:
    if count == units:
        return np.arange(units)
    return np.sort(np.random.default_rng([seed, stream]).permutation(units)[:count])


@attrs.frozen(eq=False)
class Likelihood(Evaluation):
    """Minus the weighted mean of the units' log-likelihoods, at one x."""

    objective: Simulated
    x: Array
    stream: int
    _steps: DifferenceSteps | None
    _is_placed: bool
    plan: Nodes | None
    _known: dict[tuple[str, int], Any] = attrs.Factory(dict)

    def nodes(self, size: int) -> Nodes:
        """Return those of a sample."""
        nodes: Nodes = self._once("nodes", size, lambda: self._placed(size))
        return nodes

    def has_drifted(self, size: int) -> bool:
        """Return whether any frame had to climb away from where the plan put it."""
        self.nodes(size)
        return bool(self._known.get(("drifted", size)))

    def units(self, size: int) -> IntArray:
        """Return those of a sample."""
        return self.objective.units(self.stream, size if self._is_placed else None)

    def masses(self, size: int) -> Array:
        """Return their weights, with a mean of 1."""
        masses = self.objective.records.masses[self.units(size)]
        return np.asarray(masses / masses.mean())

    def values(self, size: int) -> Array:
        """Return each unit's log-likelihood, above its posterior mean of z."""
        nodes, found = self.nodes(size), self._of_peaks(Integrand.values, size)
        if found.shape[-1] == self.units(size).size:
            return found
        logs = np.logaddexp.reduceat(found[0], nodes.firsts)
        return np.vstack([logs, nodes.by_unit(found[0], found[1:])])

    def slopes(self, size: int) -> Array:
        """Return the derivatives of those, with the variables on a first axis."""
        if self._steps is not None and self._steps.relative > _NARROW:
            return np.asarray(self._once("trends", size, lambda: self._trends(size)))
        found = self._of_peaks(Integrand.slopes, size, for_nodes(self._steps), self.objective.box)
        if found.shape[-1] == self.units(size).size:
            return found
        return self.nodes(size).by_unit(self._of_peaks(Integrand.values, size)[0], found)

    def terms(self, size: int) -> Array:
        """Return each unit's log-likelihood."""
        return np.asarray(self.values(size)[0])

    def scores(self, size: int) -> Array:
        """Return the gradient of each, as a row."""
        return self.slopes(size)[:, 0].T

    def value(self, size: int) -> float:
        """Return minus the mean."""
        return -float((self.masses(size) * self.terms(size)).mean())

    def gradient(self, size: int) -> Array:
        """Return its gradient."""
        masses = self.masses(size)
        return -(masses @ self.scores(size)) / masses.size

    def gradient_covariance(self, size: int) -> Array:
        """Return that over samples of so many units."""
        return covariance_over_units(self.slopes(size), self.masses(size))

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Return the error over samples of so many units."""
        last = int(sizes[-1])
        spread = np.square(self.masses(last) * (self.terms(last) + self.value(last))).mean()
        units = self.objective.units_of(sizes)
        return Uncertainty(sizes, np.nan_to_num(spread, nan=np.inf) / units)

    def revised(self) -> Evaluation:
        """Return this x in the present state."""
        objective = self.objective
        is_same = (self._is_placed, self.plan) == objective.revision()
        return self if is_same else objective.at(self.x, self.stream, 0.0)

    def unrevised(self, size: int) -> dict[str, tuple[Any, Any]]:
        """Return the value on one draw from the population, which is too little to charge for."""
        free = attrs.evolve(self.objective.integrate, meter=Meter(0))
        logs = free(Integrand.values, self.objective.plain(self.x, self.stream, None, False))[0]
        return {"value on one draw": (-self.objective.records.masses @ logs / logs.size, 0.0)}

    def _trends(self, size: int) -> Array:
        """Difference whole evaluations, as wide steps across jumps need."""

        def values(x: Array) -> Array:
            return attrs.evolve(self, x=x, known={}).values(size).ravel()

        found = derivative(values, self.x, self.objective.box, self._steps)
        return found.T.reshape(self.x.size, -1, self.units(size).size)

    def _of_peaks(self, method: Callable[..., Array], size: int, *how: Any) -> Array:
        find = functools.partial(self.objective.integrate, method, self.nodes(size), *how)
        return np.asarray(self._once(method.__name__, size, find))

    def _once(self, name: str, size: int, find: Callable[[], Any]) -> Any:
        if (name, size) not in self._known:
            self._known[name, size] = find()
        return self._known[name, size]

    def _placed(self, size: int) -> Nodes:
        objective = self.objective
        count = _rules.rough_count(objective.integrate.job.dimension, size)
        places = bool(self._is_placed and objective.can_place and count and size >= _FEWEST_PLACED)
        if places and self.plan is not None:
            return self._as_planned(self.plan, size, count)
        plain = objective.plain(self.x, self.stream, size if self._is_placed else None, places)
        if not places:
            return plain.using(Rule.POPULATION, size)
        peaks = climbed(objective.integrate, plain, _EARLY_SLACK)
        rules = np.where(peaks.found, Rule.FIXED, Rule.POPULATION)
        frames = np.where(peaks.found, peaks.frames, plain.frames)
        return plain.using(rules, np.where(peaks.found, count, size), frames=frames)

    def _as_planned(self, nodes: Nodes, size: int, rough_count: int) -> Nodes:
        objective, has_moved = self.objective, (self.x != nodes.x).any()
        if size < objective.n_max:
            nodes = nodes[np.isin(nodes.units, self.units(size))]
            most = np.where(nodes.rules == Rule.FIXED, rough_count, size)
            nodes = nodes.using(nodes.rules, np.minimum(nodes.counts, most))
        frames, key = nodes.frames_at(self.x).copy(), (objective.seed, self.stream)
        nodes = attrs.evolve(nodes, x=self.x, key=key, frames=frames)
        if has_moved and (tracked := np.flatnonzero(nodes.is_tracked)).size:
            some = nodes if nodes.is_tracked.all() else nodes[tracked]
            slack = _SLACK * some.counts ** (1 / len(frames))
            slack[some.rules != Rule.FIXED] = _SLACK_OF_DRAWS
            peaks = climbed(objective.integrate, some, slack)
            peaks.frames[:, 1:, some.keeps_shape] = some.frames[:, 1:, some.keeps_shape]
            frames[..., tracked[peaks.found]] = peaks.frames[..., peaks.found]
            self._known["drifted", size] = peaks.moved.any()
        return nodes


def for_nodes(steps: DifferenceSteps | None) -> DifferenceSteps | None:
    """Return steps of at least the usual share, for one node's log-density.

    A run narrows its own where a few draws of a precise unit bend sharply, and no one node does.
    """
    return steps and attrs.evolve(steps, relative=max(steps.relative, DifferenceSteps().relative))


def covariance_over_units(slopes: Array, masses: Array) -> Array:
    """Return that of the weighted mean score, with a floor on each variance.

    At a deviation of 0 every score vanishes, though the data leave it as open as the fourth root of
    the number of units. The slopes of the posterior means of z give a floor of just that size.
    """
    shares = masses / masses.size
    scores = (slopes[:, 0] - (slopes[:, 0] @ shares)[:, None]) * shares
    covariance, floor = scores @ scores.T, np.square(slopes[:, 1:] * shares).sum(axis=(1, 2))
    lacking = np.maximum(floor / math.sqrt(masses.size) - covariance.diagonal(), 0)
    return np.asarray(covariance + np.diag(lacking))
