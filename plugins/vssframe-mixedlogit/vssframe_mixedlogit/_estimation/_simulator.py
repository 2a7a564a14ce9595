"""Running the kernel over everyone, and reducing its rows to a likelihood and its derivatives."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from vssframe.plugin import Array, require_memory
from vssframe_mixedlogit._data._choices import Choices, unrelated_moves
from vssframe_mixedlogit._draws._streams import Draws
from vssframe_mixedlogit._estimation._checkpoint import Recall
from vssframe_mixedlogit._kernels._likelihood import (
    GRADIENT,
    HESSIAN,
    SCALE,
    SCORES,
    SQUARE,
    WEIGHT,
    output_width,
    scratch_lanes,
    simulate,
)
from vssframe_mixedlogit._kernels._simd import WIDTH, workspace
from vssframe_mixedlogit._kernels._threads import in_parallel, thread_count
from vssframe_mixedlogit._specification._links import of_people
from vssframe_mixedlogit._specification._terms import Terms

_SLAB = 2**22  # The most numbers of people's Hessians that are held at once.
_LEAST_SPREAD = 0.003  # A variance of the scaled scores, which vanish at a deviation of zero.
_STEP = 1e-6
_STEP_OVER_KINKS = 0.08


class Contributions(NamedTuple):
    """Each person's log-likelihood, its gradient, and the effective number of their draws."""

    logs: Array
    scores: Array
    effective: Array


class Simulator:
    """One model on one set of choices and draws. `weight_shares` sum to 1."""

    def __init__(
        self, choices: Choices, terms: Terms, draws: Draws, seed: int, recall: Recall | None = None
    ) -> None:
        self._recall = recall
        self.choices, self.terms, self.draws, self.seed = choices, terms, draws, seed
        self.total_weight = float(choices.weights.sum())
        self.weight_shares = choices.weights / self.total_weight
        self._stream = functools.lru_cache(3)(functools.partial(draws.stream, seed))
        parameters = len(terms.names)
        each = 12 * (parameters + terms.random * len(terms.columns) * draws.follows_posteriors)
        size = 8 * (WIDTH * self._lanes(HESSIAN) * thread_count() + choices.people * each)
        what = f"{parameters:,} parameters for {choices.people:,} people"
        require_memory(size, what, "Use fewer coefficients.")

    @functools.cached_property
    def axes(self) -> Array:
        """The moves along which to search, to difference, and to judge a curvature or a step."""
        return unrelated_moves(self.choices, self.terms)

    def using(self, **changes: Any) -> "Simulator":
        """Return the same model and data, with these attributes of the draws changed."""
        draws = attrs.evolve(self.draws, **changes)
        return Simulator(self.choices, self.terms, draws, self.seed, self._recall)

    def recorded(self, question: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        """Return what `compute` does on these draws, or what a checkpoint has for the question."""
        if self._recall is None:
            return compute()
        draws = self.draws
        placed_at = None if draws.placement is None else draws.placement.theta
        own = draws.name, draws.count, draws.counts, draws.follows_posteriors, placed_at
        return self._recall(own + question, compute)

    def _of_everyone(self, question: tuple[Any, ...], size: int, compute: Callable[[], Any]) -> Any:
        """Record rows for each person only of a pass on all the draws, since they take room."""
        return self.recorded(question, compute) if size == self.draws.count else compute()

    def mean(self, values: Array) -> Array:
        """Average over people by their weights, in an order that no thread count affects."""
        return np.asarray(np.einsum("p,p...->...", self.weight_shares, values))

    def sums(
        self,
        theta: Array,
        draws: range,
        stream: int = 0,
        task: int = GRADIENT,
        people: range | None = None,
    ) -> Array:
        """Run the kernel on a range of draws, and return its row for each person."""
        choices, terms, source = self.choices, self.terms, self._stream(stream)
        chosen = range(choices.people) if people is None else people
        values = terms.links.values(theta, choices.traits)
        width = output_width(task, len(terms.columns), terms.links.slots, terms.random)
        out = np.empty((len(chosen), width))

        def run(part: range) -> None:
            scratch = workspace(self._lanes(task))
            own = chosen[part.start : part.stop]
            for block in source.blocks(own, draws.start, draws.stop, values):
                first, last = block.people.start, block.people.stop
                simulate(
                    choices.attributes,
                    choices.situation_starts,
                    choices.person_starts[first : last + 1],
                    terms.structure,
                    of_people(values, block.people),
                    terms.random,
                    terms.price,
                    block.draws,
                    block.logs,
                    block.offsets,
                    block.responses,
                    block.edges,
                    block.counts,
                    task,
                    scratch,
                    out[first - chosen.start : last - chosen.start],
                )

        rows = choices.rows_before[chosen.start : chosen.stop + 1]
        work = rows - rows[0]
        if self.draws.counts is not None:
            shares = self.draws.counts[chosen.start : chosen.stop] / self.draws.count
            work = np.concatenate(([0], np.cumsum(np.diff(work) * shares).astype(np.int64)))
        in_parallel(run, work * max(len(draws), WIDTH))
        return out

    def contributions(self, theta: Array, draws: range, stream: int = 0) -> Contributions:
        """Return each person's part of the log-likelihood and its gradient."""
        question, compute = ("parts", theta, draws, stream), self._contributions
        arrays = self._of_everyone(question, len(draws), lambda: compute(theta, draws, stream))
        return Contributions(*arrays)

    def _contributions(self, theta: Array, draws: range, stream: int = 0) -> Contributions:
        return self._reduced(self.sums(theta, draws, stream), len(draws))

    def scores(self, sums: Array) -> Array:
        """Return the scores in the kernel's rows, by the parameters."""
        links = self.terms.links
        return links.scores(sums[:, SCORES : SCORES + links.slots], self.choices.traits)

    def _reduced(self, sums: Array, size: int) -> Contributions:
        return Contributions(
            sums[:, SCALE] + np.log(sums[:, WEIGHT] / self.draws.sizes(size)),
            self.scores(sums) / sums[:, WEIGHT, None],
            sums[:, WEIGHT] ** 2 / sums[:, SQUARE],
        )

    def standardised(self, scores: Array) -> Array:
        """Return people's weighted scores by the free parameters, in units of their spread.

        Their sum over the root of the number of people is then a distance in standard errors.
        The first axis counts copies, which share the units of their mean.
        """
        people = self.choices.people
        weighted = scores[..., self.terms.is_free] * (people * self.weight_shares[:, None])
        if not (np.abs(weighted) < 1e100).all():
            return np.zeros_like(weighted)
        means = weighted.mean(axis=0)
        spreads, axes = np.linalg.eigh(np.einsum("pj,pk->jk", means, means) / people)
        units = axes / np.sqrt(np.abs(spreads) + _LEAST_SPREAD)
        return np.asarray(np.einsum("cpj,jk->cpk", weighted, units))

    def information(self, theta: Array, size: int) -> tuple[Contributions, Array]:
        """Return the contributions and minus the mean Hessian, on the first `size` draws.

        The Hessian is exact, with two exceptions that are differenced from the exact gradient.
        One is willingness-to-pay space. The other is a censored coefficient: part of its
        curvature lies in the kinks, which only a step across many of them can see.
        """
        compute = functools.partial(self._information, theta, size)
        each, information = self._of_everyone(("information", theta), size, compute)
        return Contributions(*each), information

    def _information(self, theta: Array, size: int) -> tuple[Contributions, Array]:
        draws, terms, axes = range(size), self.terms, self.axes

        def gradient(shift: Array) -> Array:
            return self.mean(self._contributions(theta + axes @ shift, draws).scores) @ axes

        back = np.linalg.inv(axes)
        steps = np.diag(np.maximum(np.abs(back @ theta), 1.0))
        if terms.price < 0:
            each, hessian = self._exact_hessian(theta, draws)
            hessian = axes.T @ hessian @ axes
        else:
            each = self._contributions(theta, draws)
            centre = self.mean(each.scores) @ axes
            hessian = np.array([(gradient(h) - centre) / h.sum() for h in _STEP * steps])
            hessian = (hessian + hessian.T) / 2
        for p in np.flatnonzero(terms.is_kinked):
            h = _STEP_OVER_KINKS * steps[p]
            hessian[p] = hessian[:, p] = (gradient(h) - gradient(-h)) / (2 * h[p])
        return each, -back.T @ hessian @ back

    def _exact_hessian(self, theta: Array, draws: range) -> tuple[Contributions, Array]:
        links, hessian, parts = self.terms.links, np.zeros((theta.size,) * 2), []
        for people in self._slabs(max(_SLAB // math.comb(links.slots + 1, 2), 1)):
            sums = self.sums(theta, draws, task=HESSIAN, people=people)
            head, triangles = np.hsplit(sums, [SCORES + links.slots])
            own = slice(people.start, people.stop)
            parts.append(head.copy())
            shares = self.weight_shares[own] / sums[:, WEIGHT]
            hessian += links.hessian(shares, triangles, self.choices.traits[own])
        each = self._reduced(np.concatenate(parts), len(draws))
        outer = np.einsum("pj,pk->jk", self.weight_shares[:, None] * each.scores, each.scores)
        return each, hessian - outer

    def _slabs(self, size: int) -> Iterator[range]:
        everyone = range(self.choices.people)
        return (everyone[first : first + size] for first in everyone[::size])

    def _lanes(self, task: int) -> int:
        terms = self.terms
        sizes = len(terms.columns), terms.links.slots, terms.random
        return scratch_lanes(task, self.choices.most_rows, *sizes)
