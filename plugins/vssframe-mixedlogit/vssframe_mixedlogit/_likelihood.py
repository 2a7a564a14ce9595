"""The simulated likelihood as a vssframe problem.

The objective is minus the mean over people of the log of each one's simulated probability. A
"draw" is one draw for every person. Each person's sums over draws add up across ranges, so a
larger sample costs only its new draws.
"""

import functools

import numpy as np

from vssframe.plugin import Array, Box, Evaluation, IntArray, Meter, Objective, Problem, Uncertainty
from vssframe_mixedlogit._choices import Choices
from vssframe_mixedlogit._draws import Draws, Stream
from vssframe_mixedlogit._kernel import SCALE, SCORES, SQUARE, WEIGHT, scratch_for, simulate
from vssframe_mixedlogit._threads import in_parallel


class Likelihood(Problem):
    """Its variables are every coefficient's mean, then the random ones' standard deviations."""

    def __init__(self, choices: Choices, draws: Draws, box: Box | None = None) -> None:
        self.choices, self.box = choices, box
        _, self.n_max, self.random = draws.shape
        self.dimension = choices.differences.shape[1] + self.random
        self.fixed_data = not isinstance(draws.source, str)
        self.stream = functools.lru_cache(maxsize=3)(draws.stream)

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run."""
        return _Opened(self, seed, meter)

    def sums(self, x: Array, stream: Stream, start: int, stop: int) -> Array:
        """Run the kernel on draws ``start:stop``, and return its row for each person."""
        choices, columns = self.choices, self.choices.differences.shape[1]
        means, deviations = x[:columns].copy(), x[columns:].copy()
        out = np.empty((choices.people, SCORES + x.size))

        def task(people: range) -> None:
            scratch = scratch_for(choices.most_rows, columns, self.random)
            for block in stream.blocks(people, start, stop):
                first, last = block.people.start, block.people.stop
                simulate(
                    choices.differences,
                    choices.situation_starts,
                    choices.person_starts[first : last + 1],
                    means,
                    deviations,
                    block.draws,
                    block.stride,
                    stop - start,
                    scratch,
                    out[first:last],
                )

        in_parallel(task, choices.rows_before * max(stop - start, 32))
        return out


class _Opened(Objective):
    def __init__(self, likelihood: Likelihood, seed: int, meter: Meter) -> None:
        self.likelihood, self.seed, self.meter = likelihood, seed, meter

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        return _Simulated(self, x, stream)


class _Simulated(Evaluation):
    def __init__(self, opened: _Opened, x: Array, stream: int) -> None:
        self._opened, self._x, self._stream = opened, x, stream
        self._sums: dict[int, Array] = {}

    def value(self, size: int) -> float:
        sums = self._up_to(size)
        return -float(np.mean(sums[:, SCALE] + np.log(sums[:, WEIGHT] / size)))

    def gradient(self, size: int) -> Array:
        return gradient_of(self._up_to(size))

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Apply the delta method at the largest size, and scale it as 1 / size to the others."""
        size = int(sizes[-1])
        sums = self._up_to(size)
        people = len(sums)
        if size == 1:
            relative = np.inf if self._opened.likelihood.random else 0.0
        else:  # The sum over people of a draw's variance over the squared probability.
            concentration = size * sums[:, SQUARE] / sums[:, WEIGHT] ** 2
            relative = float(np.maximum(concentration - 1, 0).sum()) * size / (size - 1)
        return Uncertainty(sizes, relative / sizes / people**2, relative / sizes / (2 * people))

    def _up_to(self, size: int) -> Array:
        if size not in self._sums:
            likelihood, seed = self._opened.likelihood, self._opened.seed
            start = max((cut for cut in self._sums if cut < size), default=0)
            self._opened.meter.charge(values=size - start, gradients=size - start)
            new = likelihood.sums(self._x, likelihood.stream(seed, self._stream), start, size)
            self._sums[size] = _merged(self._sums[start], new) if start else new
        return self._sums[size]


def gradient_of(sums: Array) -> Array:
    """Return the objective's gradient from the kernel's rows."""
    return np.asarray(np.einsum("p,pk->k", -1 / sums[:, WEIGHT], sums[:, SCORES:]) / len(sums))


def _merged(old: Array, new: Array) -> Array:
    scale = np.maximum(old[:, SCALE], new[:, SCALE])
    a, b = np.exp(old[:, SCALE] - scale), np.exp(new[:, SCALE] - scale)
    merged: Array = a[:, None] * old + b[:, None] * new
    merged[:, SCALE] = scale
    merged[:, SQUARE] = a * a * old[:, SQUARE] + b * b * new[:, SQUARE]
    return merged
