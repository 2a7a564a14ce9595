"""Nested samples in a few widely spaced stages.

The sizes are the full one divided by powers of `factor`. A stage lasts until its gradient is small
beside that gradient's own sampling error, since further steps would only fit the noise. The error
is measured as the change of the gradient when the sample is doubled. That needs no per-draw
gradients, and the extra draws are the first of the next stage. Unless `tol` is absolute, both norms
are taken in the variables' measured units.

A small sample can be overfitted. If a stage's answer is clearly worse on the next sample than its
start was, the next stage begins from that start. If new draws refute the start too, as outliers
under an exponential do, it begins from the last iterate that they do not.
"""

import math
from typing import ClassVar

import attrs
import numpy as np

from vssframe.builtin.auto.moves import scaled_norm
from vssframe.plugin import Array, Feature, Point, Run, SampleScheduler, Step, option, scales_of

_STEPS_PER_MEASUREMENT = 10
_EXACT, _EXACT_BY_DIFFERENCES = 1e-11, 1e-9


@attrs.define
class Stage:
    """The current stage. `trail` has every iterate so far, with the most its value should be.

    That is the value plus a `margin` for its noise.
    """

    entry: Point | None = None
    steps: int = 0
    noise: float = math.inf
    margin: float = 0.0
    trail: list[tuple[Array, float]] = attrs.Factory(list)


@attrs.frozen
class Staged(SampleScheduler):
    """Nested stages, each solved until its gradient is lost in the sampling error."""

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.GRADIENT, Feature.REPLAY})

    smallest: int = option(32, "No stage is smaller than this, unless the full sample is.", ge=1)
    per_variable: float = option(2.0, "Nor smaller than this many draws per variable.", ge=0)
    factor: float = option(8.0, "The ratio of one stage's size to the one before.", ge=1.001)
    noise_share: float = option(
        0.1, "A stage ends when its gradient norm is this share of the sampling error.", gt=0
    )
    max_steps: int = option(100, "The most steps in a stage before the last.", ge=1)

    def start(self, run: Run) -> Stage:
        """Return the record of the current stage."""
        return Stage()

    def first_sample(self, run: Run, state: Stage) -> int:
        """Start on the smallest stage."""
        least = max(self.smallest, math.ceil(min(self.per_variable * run.dimension, run.n_max)))
        return self._size_above(least - 1, run.n_max)

    def next_sample(self, step: Step, state: Stage) -> int:
        """Stay in the stage."""
        state.steps += 1
        if state.steps % _STEPS_PER_MEASUREMENT == 0:
            state.noise = math.inf
        return step.end.size

    def before_step(self, point: Point, state: Stage) -> Point:
        """Move on to the next stage when this one is solved."""
        if point.is_full:
            return point
        entry = state.entry
        if entry is None or (entry.sample, entry.smoothing) != (point.sample, point.smoothing):
            entry = state.entry = point
            state.steps = 0
        elif entry.revision != point.revision:
            entry = state.entry = point
        state.trail.append((point.x, self._bound(point, state)))
        if not self._is_solved(point, state):
            return point
        larger = point.on(self._size_above(point.size, point.run.n_max))
        state.noise *= math.sqrt(point.size / larger.size)
        return self._entered(point, larger, entry, state)

    def _bound(self, point: Point, state: Stage) -> float:
        state.margin = 2 * point.precision
        return point.value + state.margin

    def _entered(self, point: Point, larger: Point, entry: Point, state: Stage) -> Point:
        """Return where the next stage begins, when the one from `entry` has ended at `point`."""
        return _retraced(larger, entry, state.trail)

    def _is_solved(self, point: Point, state: Stage) -> bool:
        if state.steps >= self.max_steps:
            return True
        if point.run.absolute_tol:
            norm, least = point.gradient_norm, point.run.tol
        else:
            exact = _EXACT_BY_DIFFERENCES if point.run.objective.difference_steps else _EXACT
            norm, least = scaled_norm(point, point.gradient), exact * scales_of(point).change
        return norm <= least or self._is_lost_in_noise(point, norm, state)

    def _is_lost_in_noise(self, point: Point, norm: float, state: Stage) -> bool:
        if norm > self.noise_share * state.noise:
            return False
        state.noise = stage_norm(point, point.on(2 * point.size).gradient - point.gradient)
        return not norm > self.noise_share * state.noise

    def _size_above(self, size: int, n_max: int) -> int:
        exact, above = float(n_max), n_max
        while (exact := exact / self.factor) >= 1 and (stage := self._size(exact, n_max)) > size:
            above = stage
        return above

    def _size(self, exact: float, n_max: int) -> int:
        return int(exact)


def stage_norm(point: Point, gradient: Array) -> float:
    """Return the norm in which a stage's gradient is held against its noise."""
    if point.run.absolute_tol:
        return float(np.linalg.norm(gradient))
    return scaled_norm(point, gradient)


def _retraced(larger: Point, entry: Point, trail: list[tuple[Array, float]]) -> Point:
    """Return `larger`, or a lower point of the way to it if the new draws refute it."""
    bound = entry.value + 2 * entry.precision
    if not larger.value > bound:
        return larger
    tried = [larger, entry.on(larger.sample)]
    good, bad = 0, 0 if tried[-1].value <= bound else len(trail) - 1
    while bad - good > 1 + len(trail) // 16:
        middle = (good + bad) // 2
        x, bound = trail[middle]
        tried.append(larger.moved(x))
        good, bad = (middle, bad) if tried[-1].value <= bound else (good, middle)
    return min(tried, key=lambda point: point.value)
