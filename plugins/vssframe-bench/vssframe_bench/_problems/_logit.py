"""The simulated mixed logit models of Krejić and Krklec (2013) and of Bastin's notes.

Every person makes one choice, and every coefficient is normal with mean 0.5 and deviation 1. The
seed decides the data as well as the draws. This is plain NumPy with values and gradients charged
apart, as the sources count them; for real data, use ``vssframe-mixedlogit``.
"""

import functools
from collections.abc import Iterator

import numpy as np

from vssframe.plugin import Array, Evaluation, IntArray, Meter, Objective, Problem, Uncertainty

_ALTERNATIVES = 5
_DRAWS = 500
_CHUNK = 2**14  # People times draws.


class SimulatedLogit(Problem):
    """Minus the mean simulated log-likelihood, in the means and then the deviations."""

    def __init__(self, people: int, random: int, shared: bool) -> None:
        self.people, self.random, self.shared = people, random, shared
        self.n_max, self.dimension = _DRAWS, 2 * random

    def open(self, seed: int, meter: Meter) -> Objective:
        """Simulate the choices."""
        return _Opened(self, seed, meter)


class _Opened(Objective):
    def __init__(self, problem: SimulatedLogit, seed: int, meter: Meter) -> None:
        people, random, rng = problem.people, problem.random, np.random.default_rng(seed)
        attributes = rng.normal(size=(1 if problem.shared else people, _ALTERNATIVES, random))
        attributes = np.broadcast_to(attributes, (people, _ALTERNATIVES, random))
        utility = (attributes @ rng.normal(0.5, 1, (people, random, 1)))[..., 0]
        chosen = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
        differences = attributes - attributes[np.arange(people), chosen][:, None]
        others = np.arange(_ALTERNATIVES) != chosen[:, None]
        self.differences: Array = differences[others].reshape(people, -1, random)
        self.meter = meter
        self._draws = functools.lru_cache(maxsize=2)(
            lambda stream: np.random.default_rng([seed, stream + 1]).standard_normal(
                (people, random, problem.n_max)
            )
        )

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        return _Simulated(self, x, self._draws(stream))


class _Simulated(Evaluation):
    def __init__(self, opened: _Opened, x: Array, draws: Array) -> None:
        self._opened, self._x, self._draws = opened, x, draws
        self._likelihoods = np.empty((len(draws), 0))
        self._slopes = {0: np.zeros((len(draws), x.size))}

    def value(self, size: int) -> float:
        return -float(np.log(self._up_to(size).mean(axis=1)).mean())

    def gradient(self, size: int) -> Array:
        totals = self._up_to(size).sum(axis=1)
        if size not in self._slopes:
            start = max(cut for cut in self._slopes if cut < size)
            self._opened.meter.charge(gradients=size - start)
            slopes = self._slopes[size] = self._slopes[start].copy()
            for people, odds in self._odds(start, size):
                odds *= self._likelihoods[people, None, start:size] ** 2
                each = self._opened.differences[people].transpose(0, 2, 1) @ odds
                by_deviation = np.einsum("pkr,pkr->pk", each, self._draws[people, :, start:size])
                slopes[people] += np.hstack((each.sum(axis=2), by_deviation))
        return np.asarray((self._slopes[size] / totals[:, None]).mean(axis=0))

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        each = self._up_to(int(sizes[-1]))
        head, tail = each[:, : sizes[0] - 1], each[:, sizes[0] - 1 :]
        later = sizes - sizes[0]
        sums = head.sum(axis=1)[:, None] + np.cumsum(tail, axis=1)[:, later]
        squares = np.einsum("pr,pr->p", head, head)[:, None] + np.cumsum(tail**2, axis=1)[:, later]
        relative = np.maximum(sizes * squares / sums**2 - 1, 0).mean(axis=0)
        per_person = np.where(sizes > 1, relative / np.maximum(sizes - 1, 1), np.inf)
        return Uncertainty(sizes, per_person / len(each), per_person / 2)

    def _up_to(self, size: int) -> Array:
        if (start := self._likelihoods.shape[1]) < size:
            self._opened.meter.charge(values=size - start)
            new = np.concatenate(
                [1 / (1 + odds.sum(axis=1)) for _, odds in self._odds(start, size)]
            )
            self._likelihoods = np.hstack((self._likelihoods, new))
        return self._likelihoods[:, :size]

    def _odds(self, start: int, stop: int) -> Iterator[tuple[slice, Array]]:
        """Yield the other alternatives' odds against the chosen one: people, others, draws."""
        means, deviations = np.split(self._x, 2)
        together = max(_CHUNK // (stop - start), 1)
        for first in range(0, len(self._draws), together):
            people = slice(first, first + together)
            differences = self._opened.differences[people]
            utility = (differences * deviations) @ self._draws[people, :, start:stop]
            yield people, np.exp(utility + (differences @ means)[..., None])


def build(people: int, random: int, shared: bool = False) -> tuple[SimulatedLogit, Array]:
    """Return a problem and its start. With `shared`, everyone faces the same alternatives."""
    return SimulatedLogit(people, random, shared), np.full(2 * random, 0.1)
