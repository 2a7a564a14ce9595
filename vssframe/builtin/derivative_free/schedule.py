"""A sample that grows when it has no more to tell, as far as the budget can pay for."""

from typing import ClassVar

import attrs

from vssframe.plugin import Point, Run, SampleScheduler, Step, option, values_of

# How many points per variable the budget should cover on the first sample.
_AMPLE_POINTS, _FEWEST_POINTS = 50, 10
_LEAST_GROWTH = 1.1


def _affordable(point: Point) -> float:
    """Return the size for which the budget can top up 2n + 2 points, and add n + 3 new ones."""
    run = point.run
    kept, new = 2 * run.dimension + 2, run.dimension + 3
    return (run.budget - run.cost + kept * point.size) / (kept + new)


def can_grow(point: Point) -> bool:
    """Return whether the budget covers a noticeably larger sample."""
    return _affordable(point) >= _LEAST_GROWTH * point.size + 1


@attrs.define
class _Stage:
    entry: Point | None = None


@attrs.frozen
class OnStall(SampleScheduler):
    """A few draws, multiplied at each stall. The last size is what the budget can pay for."""

    reads_budget: ClassVar[bool] = True

    initial: int = option(8, "The first size, or one per variable. A budget may lower it.", ge=1)
    factor: float = option(3.0, "The ratio of one size to the one before.", ge=_LEAST_GROWTH)

    def start(self, run: Run) -> _Stage:
        """Return the record of the current stage."""
        return _Stage()

    def first_sample(self, run: Run, state: _Stage) -> int:
        """Leave the budget room for many points."""
        points = run.budget / (run.dimension + 1)
        least = min(self.initial / 2, points / _FEWEST_POINTS)
        return int(max(min(points / _AMPLE_POINTS, max(self.initial, run.dimension)), least, 1))

    def before_step(self, point: Point, state: _Stage) -> Point:
        """Go back to where the last stage began, if the new draws show that it overfitted."""
        entry = state.entry
        if entry is not None and entry.sample == point.sample:
            return point
        if entry is not None and point.value > entry.value + entry.precision:
            before = entry.like(point)
            point = before if values_of([before])[0] < point.value else point
        state.entry = point
        return point

    def next_sample(self, step: Step, state: _Stage) -> int:
        """Grow after a stall. A stage that would leave too little for another takes it all."""
        size, run = step.end.size, step.end.run
        if not step.stalled:
            return size
        most, grown = min(_affordable(step.end), run.n_max), min(self.factor * size, run.n_max)
        return max(int(most if most < 1.5 * grown else grown), size + 1)
