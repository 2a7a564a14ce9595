"""The likelihood as a vssframe problem whose draws are people, each with all their own draws."""

import functools

import numpy as np

from vssframe.plugin import Array, Evaluation, Feature, IntArray, Meter, Objective, Uncertainty
from vssframe_mixedlogit._estimation._information import information_at
from vssframe_mixedlogit._estimation._likelihood import Reparameterised
from vssframe_mixedlogit._estimation._simulator import Simulator


class People(Reparameterised):
    """Minus the log-likelihood per unit of weight."""

    fixed_data = True

    def __init__(self, simulator: Simulator, origin: Array, basis: Array) -> None:
        super().__init__(simulator, int(np.count_nonzero(simulator.choices.weights)), origin, basis)
        if simulator.form.is_linear:
            self.provides |= {Feature.HESSIAN}
        self.sample = functools.lru_cache(8)(self._sample)

    def _sample(self, seed: int, stream: int, size: int) -> tuple[Simulator, Array]:
        """Return the first people, and their weights over the mean of everyone's."""
        some = self.simulator.among(self.simulator.shuffled(seed, stream)[:size])
        return some, some.choices.weights * (self.n_max / self.simulator.total_weight)

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run, whose seed orders the people."""
        return _Objective(self, seed, meter)


class _Objective(Objective):
    def __init__(self, people: People, seed: int, meter: Meter) -> None:
        self.people, self.seed, self.meter = people, seed, meter

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        return _Evaluation(self, x, stream)


class _Evaluation(Evaluation):
    def __init__(self, opened: _Objective, x: Array, stream: int) -> None:
        self._opened, self._stream, self._theta = opened, stream, opened.people.theta(x)
        self._weights = self._logs = self._scores = np.empty(0)

    def _up_to(self, size: int) -> tuple[Array, Array, Array]:
        """Return the people's weights, log-likelihoods and scores."""
        opened = self._opened
        if size > self._weights.size:
            opened.meter.charge(values=size, gradients=size)
            some, self._weights = opened.people.sample(opened.seed, self._stream, size)
            self._logs, self._scores, _ = some.evaluated(self._theta, range(some.draws.count))
        return self._weights[:size], self._logs[:size], self._scores[:size]

    def value(self, size: int) -> float:
        weights, logs, _ = self._up_to(size)
        return -float(np.einsum("p,p->", weights, logs)) / size

    def gradient(self, size: int) -> Array:
        weights, _, scores = self._up_to(size)
        return np.asarray(np.einsum("p,pk->k", weights, scores) @ self._opened.people.basis / -size)

    def draw_gradients(self, size: int) -> Array:
        weights, _, scores = self._up_to(size)
        return np.asarray(-weights[:, None] * scores @ self._opened.people.basis)

    def hessian(self, size: int) -> Array:
        people = self._opened.people
        some, weights = people.sample(self._opened.seed, self._stream, size)
        self._opened.meter.charge(values=0, gradients=size * people.basis.shape[1])
        information = information_at(some, self._theta, some.draws.count) * weights.mean()
        return np.asarray(people.basis.T @ information @ people.basis)

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        weights, logs, _ = self._up_to(int(sizes[-1]))
        values = -weights * logs
        variance = values.var(ddof=1) if values.size > 1 else np.inf
        return Uncertainty(sizes, variance / sizes, values=lambda: values)
