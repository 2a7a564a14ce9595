"""A sequence of ever larger sample problems, each solved only as well as its size deserves.

Each stage starts from a weighted mean of the earlier stages' solutions. The last stage is the
run's main sample, solved to the run's tolerance, so the answer is the one that any other method
gives for the same seed.
"""

import math
from typing import ClassVar

import attrs

from vssframe.plugin import Array, Feature, Point, Run, Sample, SampleScheduler, Step, option


@attrs.define
class _Stages:
    mean: Array | None = None
    total_weight: float = 0.0
    steps: int = 0
    stalled: bool = False
    # The gradient's sampling error in this stage, when it was last measured.
    error: float = math.inf


@attrs.frozen
class Retrospective(SampleScheduler):
    """Stages on growing samples, with tolerances of order 1/sqrt(N) and averaged warm starts."""

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.GRADIENT, Feature.REPLAY})

    initial: int = option(32, "N_1: the first stage's size.", ge=1)
    factor: float = option(2.0, "c: the ratio of one stage's size to the one before.", ge=1.001)
    tolerance: float | None = option(
        None,
        "If set, a stage ends at a gradient norm of this over the square root of its size.",
        kind=float,
        gt=0,
    )
    noise_share: float = option(
        0.3, "Otherwise it ends at this share of the gradient's sampling error.", gt=0
    )
    weights: str = option(
        "size",
        "w: weigh the solutions by their 'size', give them 'equal' weights, or keep the 'last'.",
        choices=("size", "equal", "last"),
    )
    fresh: bool = option(True, "Draw each stage's sample anew instead of extending the last.")
    max_steps: int = option(100, "The most steps in a stage before the last.", ge=1)

    def start(self, run: Run) -> _Stages:
        """Return the running mean of the solutions."""
        return _Stages()

    def first_sample(self, run: Run, state: _Stages) -> Sample:
        """Return the first stage's sample."""
        return self._sample(self.initial, 0, run)

    def next_sample(self, step: Step, state: _Stages) -> Sample:
        """Stay in the stage."""
        state.steps += 1
        state.stalled = step.stalled
        return step.start.sample

    def before_step(self, point: Point, state: _Stages) -> Point:
        """When the stage is solved, start the next from the weighted mean."""
        may_go_on = state.steps < self.max_steps and not state.stalled
        if point.is_full or (may_go_on and not self._is_solved(point, state)):
            return point
        weight = point.size if self.weights == "size" else 1
        state.total_weight += weight
        state.steps, state.stalled, state.error = 0, False, math.inf
        if state.mean is None or self.weights == "last":
            state.mean, start = point.x, point
        else:
            state.mean = state.mean + weight / state.total_weight * (point.x - state.mean)
            start = point.moved(state.mean)
        size = max(math.ceil(min(self.factor * point.size, point.run.n_max)), point.size + 1)
        return start.on(self._sample(size, point.sample.stream, point.run))

    def _is_solved(self, point: Point, state: _Stages) -> bool:
        norm = point.gradient_norm
        if self.tolerance is not None:
            return not norm > max(self.tolerance / math.sqrt(point.size), point.run.tol)
        if norm <= point.run.tol:
            return True
        if norm <= self.noise_share * state.error:  # Measured again, since it changes with x.
            # This difference has the variance of the whole sample's gradient.
            state.error = math.dist(point.on(point.size // 2).gradient, point.gradient)
        return not norm > self.noise_share * state.error

    def _sample(self, size: int, last_stream: int, run: Run) -> Sample:
        return Sample(size, last_stream + 1 if self.fresh and size < run.n_max else 0)
