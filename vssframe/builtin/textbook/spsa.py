"""Simultaneous perturbation: a gradient estimate from two values, however many variables there are.

Every variable moves at once, by a random sign. The estimate is right only on average, and it also
vanishes where the signs happen to cancel. So one that is within the tolerance is checked variable
by variable, as is one along which the step rule got nowhere.

Reference: Spall, IEEE Transactions on Automatic Control 37 (1992) 332-341.
"""

import math
from collections.abc import Iterable
from typing import ClassVar

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import (
    Array,
    BoolArray,
    Direction,
    Feature,
    Heading,
    Point,
    Run,
    Smoothness,
    Step,
    option,
)

_LEAST_SHARE = 1e-10  # A smaller step, beside the variable, would be lost in rounding.


@attrs.define
class _Memory:
    rng: "np.random.Generator"
    x: Array
    signs: Array
    stalled: bool = False

    def signs_at(self, x: Array) -> Array:
        """Return new signs for a new x. Samples at one x share theirs, so that they compare."""
        if x is not self.x:
            self.x, self.signs = x, self.rng.choice([-1.0, 1.0], x.size)
        return self.signs


@attrs.frozen
class SimultaneousPerturbation(Direction):
    """The negative of a gradient estimate from one random difference (SPSA)."""

    needs: ClassVar[frozenset[Feature]] = frozenset()
    provides: ClassVar[frozenset[Feature]] = frozenset({Feature.GRADIENT})
    handles_bounds: ClassVar[bool] = True

    step: float = option(
        1e-4,
        "c: how far each variable moves to either side, times the problem's x_scale if it has one. "
        "Noise that cannot be replayed needs a much larger step.",
        gt=0,
    )
    decay: float = option(
        0.0, "gamma: the step is c / (k + 1) ** gamma at iteration k.", ge=0, le=1
    )

    def start(self, run: Run) -> _Memory:
        """Return the generator of the signs."""
        if run.needs & {Feature.COVARIANCE, Feature.VARIANCES}:
            raise InputError(
                "direction 'spsa' has a random gradient, so it cannot serve a component that needs "
                f"{Feature.COVARIANCE.value}. Choose another direction."
            )
        return _Memory(run.generator("spsa"), np.empty(0), np.empty(0))

    def differentiate(self, point: Point, state: _Memory) -> Array:
        """Difference all variables at once, except those that a bound is in the way of."""
        x, box, steps = point.x, point.run.box, self._steps(point)
        free = np.full(x.size, True)
        if box is not None:
            free = (box.lower <= x - steps) & (x + steps <= box.upper)
        shifts = [steps * state.signs_at(x) * free, *_singly(steps, ~free)]
        gradient = _differences(point, shifts)
        if free.sum() > 1 and _looks_solved(point, gradient):
            gradient = self._full_gradient(point)
        if free.any() and point.is_final and _looks_solved(point, gradient):
            _require_slopes(point)
        return gradient

    def propose(self, point: Point, state: _Memory) -> Heading:
        """Head back along the perturbation, or after a stall down the whole gradient."""
        gradient = self._full_gradient(point) if state.stalled else point.gradient
        return Heading(-gradient * _scale(point) ** 2)

    def observe(self, step: Step, arrived: Point, state: _Memory) -> None:
        """Go back to the estimate after a step that worked."""
        state.stalled &= not step.accepted

    def forget(self, state: _Memory) -> bool:
        """Have the next heading differenced variable by variable."""
        is_new, state.stalled = not state.stalled, True
        return is_new

    def _steps(self, point: Point) -> Array:
        step = self.step / (point.run.iteration + 1) ** self.decay
        return np.asarray(np.maximum(step * _scale(point), _LEAST_SHARE * np.abs(point.x)))

    def _full_gradient(self, point: Point) -> Array:
        return _differences(point, _singly(self._steps(point), np.full(point.x.size, True)))


def _looks_solved(point: Point, gradient: Array) -> bool:
    box = point.run.box
    projected = gradient if box is None else box.projected_gradient(point.x, gradient)
    return bool(np.linalg.norm(projected) <= point.run.tol)


def _require_slopes(point: Point) -> None:
    """Raise where differences vanish far from a minimum: between jumps, or on a plateau."""
    if Feature.REPLAY in point.run.problem.provides:
        sizes = np.maximum(np.abs(point.x), _scale(point))
        found = point.run.geometry.smoothness(point, sizes)
        if found in (Smoothness.JUMPS, Smoothness.FLAT):
            raise InputError(
                f"The sample average {found.value} near x, so the differences of direction 'spsa' "
                "vanish without showing a minimum. Use the method 'auto' with its own direction. A "
                "larger step may get further, but can end in this error too."
            )


def _scale(point: Point) -> Array:
    scale = point.run.problem.x_scale
    return np.ones(1) if scale is None else np.asarray(scale)


def _singly(steps: Array, which: BoolArray) -> Iterable[Array]:
    return (steps * (np.arange(steps.size) == i) for i in np.flatnonzero(which))


def _differences(point: Point, shifts: Iterable[Array]) -> Array:
    """Give the variables of each shift the change of the value over their own change."""
    gradient = np.zeros(point.x.size)
    for shift in shifts:
        ahead, behind = point.moved(point.x + shift), point.moved(point.x - shift)
        if (moving := ahead.x != behind.x).any():
            # A change that is lost in rounding must not pass for a slope of zero.
            change = ahead.value - behind.value or math.ulp(ahead.value)
            gradient[moving] = change / (ahead.x - behind.x)[moving]
    return gradient
