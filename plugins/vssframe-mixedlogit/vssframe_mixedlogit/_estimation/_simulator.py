"""Running the kernel over everyone, and reducing its rows to a likelihood and its derivatives."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from vssframe.plugin import Array, IntArray, require_memory
from vssframe_mixedlogit._data._choices import Choices, kernel_model
from vssframe_mixedlogit._draws._streams import Block, Draws
from vssframe_mixedlogit._estimation._checkpoint import Recall
from vssframe_mixedlogit._estimation._classes import Mixture
from vssframe_mixedlogit._kernels._lanes import WIDTH, workspace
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
from vssframe_mixedlogit._kernels._threads import in_parallel, thread_count
from vssframe_mixedlogit._specification._links import of_people
from vssframe_mixedlogit._specification._terms import Terms

#: So many people show an average well, so what only steers or qualifies a fit needs no more.
MANY_PEOPLE = 4096

_LEAST_SPREAD = 0.003  # A variance of the scaled scores, which vanish at a deviation of zero.


class Contributions(NamedTuple):
    """Each person's log-likelihood, its gradient, and the effective number of their draws."""

    logs: Array
    scores: Array
    effective: Array


class Simulator:
    """One model on one set of choices and draws. `weight_shares` sum to 1.

    The `axes` are the moves along which to search, to difference, and to judge a curvature or step.
    """

    def __init__(
        self, choices: Choices, terms: Terms, draws: Draws, seed: int,
        axes: Array | None = None, recall: Recall | None = None,
    ) -> None:  # fmt: skip
        self.choices, self.terms, self.seed, self._recall = choices, terms, seed, recall
        self.axes = np.eye(len(terms.names)) if axes is None else axes
        self.draws = attrs.evolve(draws, whose=self.of_members(choices.index))
        self.form, self.model = kernel_model(terms, choices)
        self.spans, self.most_rows = self.of_members(choices.spans), int(choices.rows.max())
        self._last: tuple[object, tuple[Array, Contributions]] | None = None
        self.total_weight = float(choices.weights.sum())
        self.weight_shares = choices.weights / self.total_weight
        self._stream = functools.lru_cache(3)(
            functools.partial(self.draws.stream, self.model, seed)
        )
        parameters, room = len(terms.names), scratch_lanes(HESSIAN, self.most_rows, self.model)
        placed = terms.random * len(terms.columns) * (draws.follows_posteriors is not False)
        each = 12 * (parameters + terms.classes * placed)
        size = 8 * (self.form.width * room * thread_count() + choices.people * each)
        what = f"{parameters:,} parameters for {choices.people:,} people"
        require_memory(size, what, "Use fewer coefficients.")

    def of_members(self, of_people: IntArray) -> IntArray:
        """Repeat each person's entry for every class."""
        return np.repeat(of_people, self.terms.classes, axis=0)

    def using(self, **changes: Any) -> "Simulator":
        """Return the same model and data, with these attributes of the draws changed."""
        draws = attrs.evolve(self.draws, **changes)
        return Simulator(self.choices, self.terms, draws, self.seed, self.axes, self._recall)

    def among(self, some: IntArray) -> "Simulator":
        """Return the same for the people at these positions."""
        classes, choices = self.terms.classes, self.choices.among(some)
        draws = self.draws.among((some[:, None] * classes + np.arange(classes)).ravel())
        return Simulator(choices, self.terms, draws, self.seed, self.axes, self._recall)

    def shuffled(self, seed: int, stream: int = 0) -> IntArray:
        """Return the people in a random order, without those of no weight."""
        weighted = np.flatnonzero(self.choices.weights)
        return np.random.default_rng([seed, 2, stream]).permutation(weighted)

    def recorded(self, question: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        """Return what `compute` does on these draws, or what a checkpoint has for the question."""
        if self._recall is None:
            return compute()
        draws = self.draws
        placed_at = None if draws.placement is None else draws.placement.theta
        own = draws.name, draws.count, draws.counts, draws.whose, placed_at
        return self._recall(own + question, compute)

    def of_everyone(self, question: tuple[Any, ...], size: int, compute: Callable[[], Any]) -> Any:
        """Record rows for each person only of a pass on all the draws, since they take room."""
        return self.recorded(question, compute) if size == self.draws.count else compute()

    def mean(self, values: Array) -> Array:
        """Average over people by their weights, in an order that no thread count affects."""
        return np.asarray(np.einsum("p,p...->...", self.weight_shares, values))

    def values(self, theta: Array) -> Array:
        """Return the kernel's slots at these parameters."""
        return self.terms.links.values(theta, self.choices.traits)

    @functools.cached_property
    def work_before(self) -> IntArray:
        """The utilities of one draw that precede each member, allowing for those who have more."""
        work = self.of_members(self.choices.rows)
        if self.draws.counts is not None:
            work = work * self.draws.counts // self.draws.count
        return np.append(0, np.cumsum(work))

    def run(
        self, kernel: Callable[[range, tuple[Any, ...], Array], None], values: Array,
        draws: range, stream: int = 0, task: int = GRADIENT, members: range | None = None,
    ) -> None:  # fmt: skip
        """Call `kernel` with each block's members, its arguments after the form, and scratch."""
        source, chosen = self._stream(stream), members or range(len(self.spans))
        shared, classes = (self.choices.table, self.model), self.terms.classes

        def arguments(some: range, block: Block) -> tuple[Any, ...]:
            return *shared, self.spans[some.start : some.stop], of_people(values, some), block

        def run(part: range) -> None:
            scratch = workspace(scratch_lanes(task, self.most_rows, self.model), self.form.width)
            own = chosen[part.start * classes : part.stop * classes]
            for some, block in source.blocks(own, draws.start, draws.stop, values):
                kernel(some, arguments(some, block), scratch)

        work = self.work_before[
            chosen.start : chosen.stop + 1 : classes
        ]  # A thread takes whole people.
        in_parallel(run, (work - work[0]) * (max(len(draws), WIDTH) if self.form.drawn else 2))

    def sums(
        self, values: Array, draws: range, stream: int = 0, task: int = GRADIENT,
        members: range | None = None,
    ) -> Array:  # fmt: skip
        """Run the likelihood's kernel on a range of draws, and return its row for each member."""
        chosen = members or range(len(self.spans))
        out = np.empty((len(chosen), output_width(task, self.model)))

        def kernel(some: range, arguments: tuple[Any, ...], scratch: Array) -> None:
            rows = out[some.start - chosen.start : some.stop - chosen.start]
            simulate(self.form, *arguments, task, scratch, rows)

        self.run(kernel, values, draws, stream, task, chosen)
        return out

    def contributions(self, theta: Array, draws: range, stream: int = 0) -> Contributions:
        """Return each person's part of the log-likelihood and its gradient."""
        question, compute = ("parts", theta, draws, stream), self.evaluated
        arrays = self.of_everyone(question, len(draws), lambda: compute(theta, draws, stream))
        return Contributions(*arrays)

    def evaluated(self, theta: Array, draws: range, stream: int = 0) -> Contributions:
        """Return the same, without a checkpoint's record."""
        return self.summed(theta, draws, stream)[1]

    def summed(self, theta: Array, draws: range, stream: int = 0) -> tuple[Array, Contributions]:
        """Return the members' rows too. The last are kept, since a run's end is asked for again."""
        if self._last is None or self._last[0] != (theta.tobytes(), draws, stream):
            sums = self.sums(values := self.values(theta), draws, stream)
            each = self.reduced(sums, self.mixture(sums, values, len(draws)), self.choices.traits)
            self._last = (
                (theta.tobytes(), draws, stream),
                (sums, each),
            )
        return self._last[1]

    def mixture(
        self, sums: Array, values: Array, size: int, people: slice = slice(None)
    ) -> Mixture:
        """Weigh the classes of some people, given their members' rows on `size` draws."""
        classes = self.terms.classes
        sizes = self.draws.sizes(size).reshape(-1, classes)[people]
        logs = sums[:, SCALE] + np.log(sums[:, WEIGHT] / sizes.ravel())
        return Mixture(self.terms, logs, values, people)

    def reduced(self, sums: Array, mixture: Mixture, traits: Array) -> Contributions:
        """Turn the members' rows into each person's contribution."""
        links, shares = self.terms.links, mixture.posteriors / sums[:, WEIGHT]
        by_slots = mixture.with_scores(sums[:, SCORES : SCORES + links.slots] * shares[:, None])
        concentration = mixture.by_person(
            mixture.posteriors * sums[:, SQUARE] / sums[:, WEIGHT] ** 2
        )
        return Contributions(mixture.logs, links.scores(by_slots, traits), 1 / concentration)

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
