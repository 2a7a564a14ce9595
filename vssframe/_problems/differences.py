"""Second-order finite differences that never leave the bounds."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from vssframe._kernel.arrays import Array, BoolArray, IntArray
from vssframe._kernel.box import Box
from vssframe._kernel.context import Context, DifferenceSteps
from vssframe._kernel.problem import Evaluation, Objective, Uncertainty


@attrs.frozen(eq=False)
class Stencil:
    """Two shifted values of each variable: either side of x, or on one side near a bound."""

    x: Array
    first: Array
    second: Array

    @classmethod
    def around(cls, x: Array, steps: DifferenceSteps, box: Box | None) -> "Stencil":
        """Return the points at which to difference."""
        step = steps.relative * steps.sizes(x)
        if box is None:
            return cls(x, x + step, x - step)
        above, below = box.upper - x, x - box.lower
        central = (above >= step) & (below >= step)
        inward = np.where(above >= below, np.minimum(step, above / 2), -np.minimum(step, below / 2))
        first = x + np.where(central, step, inward)
        second = x + np.where(central, -step, 2 * inward)
        return cls(x, box.project(first), box.project(second))

    @property
    def evaluations(self) -> int:
        """How many times `gradients` calls its function."""
        free = self._free()
        return 2 * free.size + int(self._one_sided()[free].any())

    def gradients(self, values_at: Callable[[Array], Array], size: int) -> Array:
        """Differentiate `size` values at once. A variable that its bounds fix has derivative 0."""
        free, one_sided = self._free(), self._one_sided()
        centre = values_at(self.x) if one_sided[free].any() else np.zeros(size)
        gradients = np.zeros((size, self.x.size))
        for i in free:
            shifted = self.x.copy()
            shifted[i] = self.first[i]
            near = values_at(shifted)
            shifted[i] = self.second[i]
            far = values_at(shifted)
            a, b = self.first[i] - self.x[i], self.second[i] - self.x[i]
            if one_sided[i]:
                gradients[:, i] = ((near - centre) * b / a - (far - centre) * a / b) / (b - a)
            else:
                gradients[:, i] = (near - far) / (a - b)
        return gradients

    def _free(self) -> IntArray:
        return np.flatnonzero((self.first != self.x) & (self.second != self.first))

    def _one_sided(self) -> BoolArray:
        return ~np.logical_xor(self.first > self.x, self.second > self.x)


class Differenced(Objective):
    """Gives an objective that has only values a gradient, by differences on common draws.

    Return it from `Problem.open`. As for an `Expectation` without `jac`, the steps are fitted to
    the variables and never leave `box`, and the run watches for kinks and jumps.
    """

    def __init__(self, objective: Objective, box: Box | None = None) -> None:
        self._objective, self._box = objective, box
        self.difference_steps: DifferenceSteps = DifferenceSteps()

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        """Return the evaluation at `x`, with the present steps."""
        stencil = partial(Stencil.around, x, self.difference_steps, self._box)
        return _DifferencedEvaluation(
            lambda y: self._objective.at(y, stream, smoothing), x, stencil
        )

    def expect_values(self, wanted: Sequence[tuple[Evaluation, int]]) -> None:
        """Pass it on."""
        self._objective.expect_values([(one.unwrapped(), size) for one, size in wanted])

    def worker_job(self) -> Callable[..., Any] | None:
        """Pass it on."""
        return self._objective.worker_job()

    def in_draw_order(self, per_row: NDArray[Any]) -> NDArray[Any] | None:
        """Pass it on."""
        return self._objective.in_draw_order(per_row)

    def begin_run(self, context: Context) -> None:
        """Pass it on."""
        self._objective.begin_run(context)

    def end_run(self) -> None:
        """Pass it on."""
        self._objective.end_run()


class _DifferencedEvaluation(Evaluation):
    """Keeps the evaluations around x, so that a larger sample pays only for its new draws."""

    def __init__(
        self, at: Callable[[Array], Evaluation], x: Array, stencil: Callable[[], Stencil]
    ) -> None:
        self._at, self._stencil, self._centre = at, stencil, at(x)
        self._near = {x.tobytes(): self._centre}

    def value(self, size: int) -> float:
        return self._centre.value(size)

    def gradient(self, size: int) -> Array:
        return np.asarray(self._stencil().gradients(partial(self._value_at, size), 1)[0])

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        return self._centre.uncertainty(sizes)

    def unwrapped(self) -> Evaluation:
        return self._centre.unwrapped()

    def _value_at(self, size: int, x: Array) -> Array:
        if (key := x.tobytes()) not in self._near:
            self._near[key] = self._at(x.copy())
        return np.array([self._near[key].value(size)])
