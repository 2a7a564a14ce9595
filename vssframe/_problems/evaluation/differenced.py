"""A gradient for a plugin's objective that has only values."""

from collections.abc import Callable
from functools import partial

import numpy as np

from vssframe._geometry.differences import Stencil
from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.box import Box
from vssframe._kernel.context import DifferenceSteps
from vssframe._kernel.problem import Evaluation, Objective, Uncertainty
from vssframe._problems.evaluation.wrapper import Wrapper


class Differenced(Wrapper):
    """Gives an objective that has only values a gradient, by differences on common draws.

    Return it from `Problem.open`. As for an `Expectation` without `jac`, the steps are fitted to
    the variables and never leave `box`, and the run watches for kinks and jumps.
    """

    difference_steps: DifferenceSteps | None = None  # Its own, and not the inner objective's.

    def __init__(self, objective: Objective, box: Box | None = None) -> None:
        super().__init__(objective)
        self._box, self.difference_steps = box, DifferenceSteps()

    def at(self, x: Array, stream: int, smoothing: float) -> Evaluation:
        """Return the evaluation at `x`, with the present steps."""
        assert self.difference_steps is not None
        stencil = partial(Stencil.around, x, self.difference_steps, self._box)
        return _DifferencedEvaluation(lambda y: self.inner.at(y, stream, smoothing), x, stencil)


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
        return np.asarray(self._stencil().gradients(partial(self._value_at, size))[0])

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        return self._centre.uncertainty(sizes)

    def unwrapped(self) -> Evaluation:
        return self._centre.unwrapped()

    def _value_at(self, size: int, x: Array) -> Array:
        if (key := x.tobytes()) not in self._near:
            self._near[key] = self._at(x.copy())
        return np.array([self._near[key].value(size)])
