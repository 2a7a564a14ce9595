"""Second-order finite differences that never leave the bounds."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, BoolArray, IntArray
from vssframe._kernel.box import Box
from vssframe._kernel.context import DifferenceSteps
from vssframe._kernel.problem import Evaluation, Objective, Uncertainty
from vssframe._problems.evaluation.wrapper import Wrapper

_FIRST_WIDTH, _NEAR_ZERO = 1e-3, 1e-6
_NARROWER, _ROUNDS = 8, 8
_AGREED = 1e-5


@attrs.frozen(eq=False)
class Stencil:
    """Two shifted values of each variable: either side of x, or on one side near a bound."""

    x: Array
    first: Array
    second: Array

    @classmethod
    def around(cls, x: Array, steps: DifferenceSteps, box: Box | None) -> "Stencil":
        """Return the points at which to difference."""
        return cls.of(x, steps.relative * steps.sizes(x), box)

    @classmethod
    def of(cls, x: Array, step: Array, box: Box | None) -> "Stencil":
        """Do the same for one `step` per variable."""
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


def derivative(
    fun: Callable[[Array], Array], x: Array, box: Box | None = None, widths: Array | None = None
) -> Array:
    """Return the Jacobian of a vector function, by differences of these `widths` within `box`.

    Without them, the differences narrow until two in a row agree. That takes 4n calls or more, so
    it is for a function that costs no draws.
    """
    centre = fun(x)
    if widths is not None:
        return Stencil.of(x, widths, box).gradients(fun, centre.size)
    widths = _FIRST_WIDTH * np.where(np.abs(x) > _NEAR_ZERO, np.abs(x), 1.0)
    found = wide = Stencil.of(x, widths, box).gradients(fun, centre.size)
    is_open = np.ones(x.size, bool)
    for _ in range(_ROUNDS):
        widths = widths / _NARROWER
        narrow = Stencil.of(x, widths * is_open, box).gradients(fun, centre.size)
        allowed = _AGREED * np.abs(narrow) + 100 * np.spacing(np.abs(centre))[:, None] / widths
        agree = (np.abs(narrow - wide) <= allowed).all(axis=0)
        found = np.where(
            is_open, narrow + np.where(agree, narrow - wide, 0) / (_NARROWER**2 - 1), found
        )
        is_open &= ~agree
        if not is_open.any():
            break
        wide = narrow
    return found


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
        return np.asarray(self._stencil().gradients(partial(self._value_at, size), 1)[0])

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        return self._centre.uncertainty(sizes)

    def unwrapped(self) -> Evaluation:
        return self._centre.unwrapped()

    def _value_at(self, size: int, x: Array) -> Array:
        if (key := x.tobytes()) not in self._near:
            self._near[key] = self._at(x.copy())
        return np.array([self._near[key].value(size)])
