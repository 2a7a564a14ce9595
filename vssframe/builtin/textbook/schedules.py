"""Sample sizes that are fixed in advance."""

import math

import attrs

from vssframe.plugin import Point, Run, Sample, SampleScheduler, Step, option


@attrs.frozen
class Fixed(SampleScheduler):
    """The full sample at every iteration."""

    def first_sample(self, run: Run, state: None) -> int:
        """Start on the full sample."""
        return run.n_max

    def next_sample(self, step: Step, state: None) -> int:
        """Stay on it."""
        return step.start.run.n_max


@attrs.frozen
class Geometric(SampleScheduler):
    """A size that grows by a constant factor at every iteration, rounded up."""

    initial: int = option(32, "The first size.", ge=1)
    factor: float = option(2.0, "The growth per iteration; 1 keeps the size.", ge=1)
    fresh: bool = option(False, "Draw a new sample at every iteration instead of extending one.")

    def first_sample(self, run: Run, state: None) -> int:
        """Start on `initial` draws."""
        return self.initial

    def before_step(self, point: Point, state: None) -> Point:
        """Keep to the schedule, unless it would never reach the full sample."""
        return point if self.factor > 1 else super().before_step(point, state)

    def next_sample(self, step: Step, state: None) -> Sample:
        """Grow the sample."""
        now = step.start.sample
        grown = min(self.factor * now.size, step.start.run.n_max)
        # Rounded first, because 1.1 * 50 is a little more than 55 in floating point.
        return Sample(math.ceil(round(grown, 9)), now.stream + self.fresh)
