"""The simulated likelihood as a vssframe problem.

The objective is minus the weighted mean over people of the log of each one's simulated probability.
A "draw" is one draw for every person, or a few for those who need more. Each person's sums over
draws add up across ranges, so a larger sample costs only its new draws.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from vssframe.plugin import Array, Box, Evaluation, IntArray, Meter, Objective, Problem, Uncertainty
from vssframe_mixedlogit._estimation._simulator import Contributions, Simulator
from vssframe_mixedlogit._kernels._likelihood import SCALE, SQUARE


class Reparameterised(Problem):
    """A problem of a simulator's likelihood, at the parameters ``origin + basis @ x``."""

    def __init__(self, simulator: Simulator, n_max: int, origin: Array, basis: Array) -> None:
        self.simulator, self.n_max, self.origin, self.basis = simulator, n_max, origin, basis
        self.dimension, self.x_scale = basis.shape[1], np.ones(1)

    def theta(self, x: Array) -> Array:
        """Return the parameters that the variables `x` stand for."""
        return self.origin + self.basis @ x


class Likelihood(Reparameterised):
    """The likelihood on the first `n_max` draws."""

    is_mean = False

    def __init__(
        self, simulator: Simulator, n_max: int, origin: Array, basis: Array, box: Box | None = None
    ) -> None:
        super().__init__(simulator, n_max, origin, basis)
        self.box, self.fixed_data = box, simulator.draws.name == "given"

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run. The draws are the simulator's."""
        return _Objective(self, meter)


class _Objective(Objective):
    def __init__(self, likelihood: Likelihood, meter: Meter) -> None:
        self.likelihood, self.meter = likelihood, meter

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        return _Evaluation(self, x, stream)


class _Evaluation(Evaluation):
    def __init__(self, opened: _Objective, x: Array, stream: int) -> None:
        self._meter, self._likelihood = opened.meter, opened.likelihood
        self._simulator = opened.likelihood.simulator
        self._theta, self._stream = opened.likelihood.theta(x), stream
        self._starts: dict[int, int] = {}  # Each size that was charged, and what it extends.
        self._known: dict[int, tuple[Array, Contributions]] = {}

    def value(self, size: int) -> float:
        return float(self._answer(self._value, size))

    def gradient(self, size: int) -> Array:
        return np.asarray(self._answer(self._gradient, size) @ self._likelihood.basis)

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Apply the delta method at the largest size, and scale it as 1 / size to the others."""
        variance, bias = self._answer(self._errors, int(sizes[-1]))
        return Uncertainty(sizes, variance / sizes, bias / sizes)

    def _answer(self, method: Callable[[int], Any], size: int) -> Any:
        if size not in self._starts:
            start = max((cut for cut in self._starts if cut < size), default=0)
            self._meter.charge(values=size - start, gradients=size - start)
            self._starts[size] = start
        question = method.__name__, self._theta, self._stream, size
        return self._simulator.recorded(question, lambda: method(size))

    def _value(self, size: int) -> float:
        return -float(self._simulator.mean(self._each(size).logs))

    def _gradient(self, size: int) -> Array:
        return -self._simulator.mean(self._each(size).scores)

    def _errors(self, size: int) -> tuple[float, float]:
        simulator = self._simulator
        if size == 1:
            return (np.inf, np.inf) if simulator.terms.random else (0.0, 0.0)
        # For each person, a draw's variance over the squared probability.
        own = simulator.draws.sizes(size)[:: simulator.terms.classes]
        concentration = own / self._each(size).effective
        relative = np.maximum(concentration - 1, 0) * size / np.maximum(own - 1, 1)
        variance = float(simulator.mean(simulator.weight_shares * relative))
        return variance, float(simulator.mean(relative)) / 2

    def _each(self, size: int) -> Contributions:
        return self._up_to(size)[1]

    def _up_to(self, size: int) -> tuple[Array, Contributions]:
        simulator, start = self._simulator, self._starts[size]
        if size not in self._known and not start:
            self._known[size] = simulator.summed(self._theta, range(size), self._stream)
        elif size not in self._known:
            values = simulator.values(self._theta)
            new = simulator.sums(values, range(start, size), self._stream)
            sums = _merged(self._up_to(start)[0], new)
            mixture = simulator.mixture(sums, values, size)
            self._known[size] = sums, simulator.reduced(sums, mixture, simulator.choices.traits)
        return self._known[size]


def _merged(old: Array, new: Array) -> Array:
    scale = np.maximum(old[:, SCALE], new[:, SCALE])
    a, b = np.exp(old[:, SCALE] - scale), np.exp(new[:, SCALE] - scale)
    merged: Array = a[:, None] * old + b[:, None] * new
    merged[:, SCALE] = scale
    merged[:, SQUARE] = a * a * old[:, SQUARE] + b * b * new[:, SQUARE]
    return merged
