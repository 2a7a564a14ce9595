"""A problem that is no plain mean, as a function of means or a simulated likelihood is none."""

from typing import Any

import attrs

from vssframe.plugin import (
    Array,
    Evaluation,
    IntArray,
    Meter,
    Objective,
    Problem,
    Uncertainty,
    Wrapper,
)


class NoMean(Problem):
    """The objective of `inner`, without a value for each draw."""

    is_mean = False

    def __init__(self, inner: Problem) -> None:
        self._inner = inner
        self.n_max, self.provides, self.box = inner.n_max, inner.provides, inner.box

    def open(self, seed: int, meter: Meter) -> Objective:
        return _Objective(self._inner.open(seed, meter))


class _Objective(Wrapper):
    def __init__(self, inner: Objective) -> None:
        super().__init__(inner)
        self.takes_chunks = False

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        return _Evaluation(self.inner.at(x, stream, smoothing))

    def inner_of(self, evaluation: Any) -> Any:
        return evaluation.inner


@attrs.frozen
class _Evaluation(Evaluation):
    inner: Evaluation

    def value(self, size: int) -> float:
        return self.inner.value(size)

    def gradient(self, size: int) -> Array:
        return self.inner.gradient(size)

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        return Uncertainty(sizes, self.inner.uncertainty(sizes).variance)
