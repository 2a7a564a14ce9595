"""Nested samples in a few widely spaced stages.

The sizes are about the full one divided by powers of `factor`, or less if it is vast.

A stage lasts until its gradient is small beside its sampling error: more steps would fit noise. The
error is measured as the change of the gradient when the sample is doubled. That needs no per-draw
gradients, and the extra draws are the first of the next stage. Both norms are taken in the
variables' measured units. A late stage at first takes its error from the one before, and its values
are read only if its gradient casts doubt on the x that it was handed.

A small sample can be overfitted. If a stage's answer is clearly worse on the next sample than its
start was, the next stage begins from that start. If new draws refute the start too, as outliers
under an exponential do, it begins from the last iterate that they do not.
"""

import math
from typing import ClassVar, Self

import attrs

from vssframe.builtin.auto import tuning
from vssframe.builtin.auto.parts import ample_size, free_variables, is_late, round_size, scaled_norm
from vssframe.plugin import Array, Feature, Point, Run, SampleScheduler, Step, option, scales_of


@attrs.define
class _Stage:
    """The current stage. `trail` has every iterate so far, with the most its value should be.

    That is the value plus a `margin` for its noise. The gradient's `noise` may be `inherited`.
    """

    entry: Point | None = None
    steps: int = 0
    noise: float = math.inf
    inherited: bool = False
    margin: float = 0.0
    steepest: float = 0.0
    trail: list[tuple[Array, float]] = attrs.Factory(list)


@attrs.frozen
class Staged(SampleScheduler):
    """Nested stages, each solved until its gradient is lost in the sampling error."""

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.GRADIENT, Feature.REPLAY})

    smallest: int = option(32, "No stage is smaller than this, unless the full sample is.", ge=1)
    per_variable: float = option(2.0, "Nor smaller than this many draws per variable.", ge=0)
    factor: float = option(8.0, "The ratio of one stage's size to the one before.", ge=1.001)
    noise_share: float = option(
        0.5, "A stage ends when its gradient norm is this share of the sampling error.", gt=0
    )
    max_steps: int = option(100, "The most steps in a stage before the last.", ge=1)
    scaled: bool = option(True, "Whether to measure the variables' units, and compare in those.")

    def start(self, run: Run) -> _Stage:
        """Return the record of the current stage."""
        return _Stage()

    def beginning_at(self, size: int) -> Self:
        """Leave out the smaller stages."""
        return attrs.evolve(self, smallest=max(self.smallest, size))

    def stays_small(self, n_max: int) -> bool:
        """Return whether the stage before the full sample is a small part of it."""
        return self.factor >= 4

    def first_sample(self, run: Run, state: _Stage) -> int:
        """Start on the smallest stage that is worth its calls."""
        if run.problem.terms_per_draw >= tuning.WORTH_A_CALL:
            return self._size_above(self.smallest // 2 - 1, run)
        worth = min(run.n_max // tuning.NEGLIGIBLE_STAGE, tuning.WORTH_A_CALL)
        least = math.ceil(min(self.per_variable * run.dimension, run.n_max))
        return self._size_above(max(self.smallest, least, worth) - 1, run)

    def next_sample(self, step: Step, state: _Stage) -> int:
        """Stay in the stage."""
        state.steps += 1
        return step.end.size

    def before_step(self, point: Point, state: _Stage) -> Point:
        """Move on to the next stage when this one is solved."""
        if point.is_full:
            return point
        entry, run = state.entry, point.run
        if entry is None or (entry.sample, entry.smoothing) != (point.sample, point.smoothing):
            entry = state.entry = point
            state.steps = 0
        elif entry.revision != point.revision:
            entry = state.entry = point
        if point.value_in_use or not state.trail:
            state.margin = 2 * point.precision
            state.trail.append((point.x, point.value + state.margin))
        else:
            state.trail.append((point.x, state.trail[-1][1]))
        if state.steps < self.max_steps and not self._is_solved(point, state):
            return point
        run.explain(f"sample_scheduler: {point.size:,} draws have no more to tell")
        size = run.affordable(self._size_above(point.size, run), point.size)
        larger, ratio = point.on(size), math.sqrt(size / point.size)
        state.noise /= ratio
        state.inherited = is_late(size, run)
        if state.inherited:
            norm = self._norm(larger, larger.gradient)
            state.noise = min(state.noise, norm / ratio / math.sqrt(2))
            # A convex function is no further above its value at the entry than this.
            if larger.gradient @ (point.x - entry.x) <= state.margin:
                return larger
        return _retraced(larger, entry, state.trail)

    def _is_solved(self, point: Point, state: _Stage) -> bool:
        norm = self._norm(point, point.gradient)
        if point.run.has_tol and point.gradient_norm <= point.run.tol:
            return True
        state.steepest = max(state.steepest, norm)
        if self.scaled and norm <= tuning.EXACT_GRADIENT * scales_of(point).change:
            return True
        if not self.scaled and norm <= tuning.FALLEN * state.steepest:
            return True
        if Feature.COVARIANCE in point.run.problem.provides:
            return not norm > self.noise_share * self._norm(point, point.gradient_variances**0.5)
        if state.inherited and state.steps <= tuning.FEW_STEPS and state.noise < math.inf:
            return not norm > self.noise_share * state.noise
        if norm > self.noise_share * state.noise:
            return False
        state.noise = self._norm(point, point.on(2 * point.size).gradient - point.gradient)
        return not norm > self.noise_share * state.noise

    def _norm(self, point: Point, gradient: Array) -> float:
        if self.scaled:
            return scaled_norm(point, gradient)
        return math.hypot(*(gradient * free_variables(point)))

    def _size_above(self, size: int, run: Run) -> int:
        above, rounded = run.n_max, round_size if self.factor >= 2 else int
        exact = min(run.n_max / self.factor, ample_size(run) if self.scaled else math.inf)
        while exact >= 1 and (stage := rounded(exact)) > size:
            above, exact = stage, exact / self.factor
        return above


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
