"""Correcting a step as SVRG does: on part of the sample, before the full one is paid for.

The part's gradient is far from the full one, but it changes in nearly the same way. Added to the
full gradient, that change foretells what would remain after a step, and the step is corrected for
it. The result is about the Newton step with the Hessian of the whole part, for the cost of one or
two of its gradients in place of n.

The part misjudges some directions, such as those of rare categories. Each step on the full sample
shows by how much along that step, and later corrections make up for it.

Reference: Johnson and Zhang, Advances in Neural Information Processing Systems 26 (2013) 315-323.
"""

from collections.abc import Callable

import attrs
import numpy as np

from vssframe.builtin.auto import tuning
from vssframe.builtin.auto.parts import ample_size, free_variables, round_size
from vssframe.builtin.textbook.curvature import Curvature, is_curved
from vssframe.plugin import Array, Point, Run


def part_size(run: Run) -> int:
    """Return on how many draws to try a step; 0 if the full sample is too small for that."""
    size = round_size(min(run.n_max / tuning.PART, ample_size(run)))
    least = max(tuning.PART_PER_VARIABLE * run.dimension, tuning.WORTH_A_CALL)
    return size if size >= least else 0


@attrs.frozen(eq=False)
class _Miss:
    """Of the gradient's `change` over a `step`, what the part `missed`."""

    step: Array
    change: Array
    missed: Array

    def over(self, move: Array) -> Array:
        """Return what it will miss over another move, spread as a DFP update would."""
        curvature = float(self.change @ self.step)
        along = float(self.change @ move) / curvature
        across = float(self.missed @ (move - along * self.step)) / curvature
        return along * self.missed + across * self.change


@attrs.define
class Svrg:
    """Corrects the first `steps` on a full sample. One that gains little counts as several.

    The `last` of them was expected to gain `promise`. The part's changes are taken from `anchor`,
    where its gradient was last evaluated.
    """

    last: Point | None = None
    promise: float = 0.0
    anchor: Point = attrs.field(init=False)
    misses: list[_Miss] = attrs.Factory(list)
    steps: int = 0

    def corrected(
        self,
        point: Point,
        move: Array,
        curvature: Curvature,
        model: Callable[[Array, Array], Array],
    ) -> Array:
        """Return a better `move`. ``model(x, gradient)`` is the one that `curvature` proposes."""
        gradient, size = point.gradient, part_size(point.run)
        if not (point.is_full and size):
            return move

        def gain(gradient: Array, move: Array) -> float:
            """Return twice what the model promises. A constraint may take up much of the slope."""
            return float(
                -gradient @ move if point.revision is None else move @ curvature.hessian()(move)
            )

        promise = left = gain(gradient, move)
        if not self._goes_on(point, size, promise):
            return move
        done = np.zeros(move.size)
        for _ in range(tuning.CORRECTIONS):
            end = self.anchor.moved(self.anchor.x + move)
            change = self._foretold(self.anchor, end)
            if not 0 < left / tuning.PART_ALIKE < change @ move < left * tuning.PART_ALIKE:
                break
            curvature.add(move, change)
            self.anchor, done, gradient = end, done + move, gradient + change
            move = model(point.x + done, gradient)
            left, before = gain(gradient, move), left
            if not left * left / before > promise * point.x.size / size:
                break  # What the next trial would find is below the part's sampling error.
        return done + move

    def _goes_on(self, point: Point, size: int, promise: float) -> bool:
        """Learn from the step that led to `point`. Return whether to correct the next."""
        last, is_as_foretold = self.last, promise < tuning.AS_FORETOLD * self.promise
        self.steps += 1 if promise < self.promise / 4 else tuning.SLOW_STEP
        self.last, self.promise = point, promise
        if last is None or (last.sample, last.smoothing) != (point.sample, point.smoothing):
            self.anchor, self.misses, self.steps = point.on(size), [], 0
        elif last.revision != point.revision:
            self.anchor, self.misses = point.on(size), []
        elif self.steps < tuning.CORRECTED_STEPS:
            step, change = point.x - last.x, point.gradient - last.gradient
            missed = point.gradient  # None was to remain.
            if not is_as_foretold:
                self.anchor = point.on(size)
                missed = change - self._foretold(last.on(size), self.anchor)
            if is_curved(step, change):
                self.misses.append(_Miss(step, change, missed * free_variables(point)))
        return self.steps < tuning.CORRECTED_STEPS

    def _foretold(self, start: Point, end: Point) -> Array:
        move = end.x - start.x
        return sum((miss.over(move) for miss in self.misses), end.gradient - start.gradient)
