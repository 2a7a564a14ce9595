"""How wide a run takes the finite differences that are its gradient.

Narrow differences see only the smooth piece that x is on. If the sample average jumps, they can
vanish far from a minimum, so they give way to wide ones. They also follow the variables' units, and
grow where rounding would blur them.
"""

import math
from typing import Any

import attrs
import numpy as np

from vssframe._geometry.differences import NARROW, WIDE
from vssframe._geometry.frames import frame_at
from vssframe._geometry.smoothness import any_jumps, smoothness
from vssframe._kernel.arrays import Array
from vssframe._kernel.box import Box
from vssframe._kernel.context import DifferenceSteps
from vssframe._kernel.geometry import Smoothness
from vssframe._kernel.point import Point

_WIDEST_FOR_ROUNDING = 1e-3
_BETWEEN_KINKS = 1e-11
_OF_ERROR = 1e-3  # The share of a slope's standard error that rounding may then add to it.
_COARSE = 1e-2
_NEGLIGIBLE_SLOPE = 1e-6
_FIRST_DRAWS = 4
_FEWEST_DRAWS, _FEWEST_LAST, _MOST_DRAWS = 32, 128, 512


@attrs.define
class FittedSteps:
    """The objective's present `steps`, and the `smoothness` that was last found."""

    steps: DifferenceSteps
    smoothness: Smoothness = Smoothness.SMOOTH
    was_rough: bool = False
    _scale: Array | float = 1.0
    _examined_size: int = 0
    _is_narrowed: bool = False
    _was_unwidened: bool = False

    def begin(self, point: Point, widens: bool) -> None:
        """Choose the first steps in place, so that they hold for the points that exist too."""
        run = point.run
        if math.isfinite(point.value):
            self.steps.scale = self._scale = point.run.geometry.scales(point).scale
            if run.problem.guards and run.frame is None and not (widens and run.has_tol):
                self.steps.frame = frame_at(point)  # The run itself may not get one.
            if widens and self._examine(point, _FIRST_DRAWS) is Smoothness.JUMPS:
                self.steps.relative = WIDE

    def refitted(self, point: Point) -> Point | None:
        """Return `point` with other steps, if those may be why it looks solved or stuck."""
        before = self.steps
        self.follow_scales(point)
        if point.is_final:
            self._outgrow_rounding(point)
        is_due = point.is_final or self._examined_size < point.size
        if self.smoothness is not Smoothness.JUMPS and is_due:
            self._examined_size, least = (
                point.size,
                _FEWEST_LAST if point.is_final else _FEWEST_DRAWS,
            )
            draws = min(max(point.size // 16, least), _MOST_DRAWS)
            draws = max(draws // point.run.problem.terms_per_draw, _FIRST_DRAWS)
            if self._examine(point, draws) is Smoothness.JUMPS or self._has_rare_jumps(point):
                self.widen(point)
        return None if self.steps is before else point.moved(point.x)

    def widen(self, point: Point) -> None:
        """Take the trend across jumps from now on."""
        self.smoothness, self.was_rough = Smoothness.JUMPS, True
        self._change(point, relative=WIDE)

    def follow_scales(self, point: Point) -> None:
        """Fit the steps to scales that have changed much.

        Where the objective curves within a small share of each variable, as in a close fit, the
        error of a difference falls with a narrower step for longer than its rounding grows.
        """
        scales = point.run.geometry.scales(point)
        if (scales.scale == self._scale).all():
            return
        sizes, self._scale = scales.sizes(point.x), scales.scale
        if np.abs(np.log10(sizes / self.steps.sizes(point.x))).max() > 1:
            self._change(point, scale=self._scale)
        narrow = NARROW * float(np.clip((scales.lengths / sizes).min(), 1e-6, 1.0)) ** (1 / 3)
        is_free = self.steps.relative <= NARROW and not self._is_narrowed
        if is_free and not 1 / 4 < narrow / self.steps.relative < 4:
            self._change(point, relative=narrow)

    def is_coarse(self, point: Point) -> bool:
        """Return whether a step spans a share of a standard error that counts."""
        errors = point.run.geometry.scales(point).metric / math.sqrt(point.size)
        return bool((self.steps.relative * self.steps.sizes(point.x) > _COARSE * errors).any())

    def narrowed(self, point: Point) -> Point | None:
        """Return `point` with far narrower steps, once. Those across kinks give no subgradient."""
        if self._is_narrowed or self.smoothness is not Smoothness.KINKS or point.run.has_tol:
            return None
        now, self._is_narrowed = self.steps.relative, True
        for_rounding = 2 * float(self.blur(point).max()) * now
        scales, noise = point.run.geometry.scales(point), point.run.geometry.noise(point)
        lengths = float((scales.metric / self.steps.sizes(point.x)).max())
        for_noise = lengths * noise * math.sqrt(point.size) / (_OF_ERROR * scales.change)
        self._change(point, relative=min(max(_BETWEEN_KINKS, for_rounding, for_noise), now))
        return point.moved(point.x)

    def unwidened(self, point: Point) -> Point | None:
        """Return `point` with narrow steps again, once, if the run has left its jumps behind."""
        if self.steps.relative != WIDE or self._was_unwidened or point.run.has_tol:
            return None
        self._was_unwidened = True
        if any_jumps(point, self.steps.sizes(point.x), point.size):
            return None
        self.smoothness = Smoothness.SMOOTH
        self._change(point, relative=NARROW)
        return point.moved(point.x)

    def confine(self, point: Point, box: Box | None) -> None:
        """Keep within new bounds. Any jumps that were met may lie beyond them."""
        self._was_unwidened = False
        self._change(point, within=box)

    def blur(self, point: Point) -> Array:
        """Return the rounding error of each mean difference quotient, over what is negligible."""
        run, value = point.run, point.value if point.value_in_use else 0.0
        widths = 2 * self.steps.relative * self.steps.sizes(point.x)
        rounding = math.ulp(value) / (widths * math.sqrt(point.size))
        if run.has_tol:
            return rounding / (run.tol or math.inf)
        scales = run.geometry.scales(point)
        return rounding / (_NEGLIGIBLE_SLOPE * scales.change / scales.metric)

    def _has_rare_jumps(self, point: Point) -> bool:
        is_due = point.is_final and self.smoothness is Smoothness.SMOOTH and not point.run.has_tol
        if not (is_due and point.size // 16 > _MOST_DRAWS):
            return False
        return smoothness(point.on(point.size // 16), self.steps.sizes(point.x)) is Smoothness.JUMPS

    def _outgrow_rounding(self, point: Point) -> None:
        steps, blur, scales = self.steps, self.blur(point), point.run.geometry.scales(point)
        grown = np.where(10 * blur > 1, np.maximum(steps.scale, scales.lengths), steps.scale)
        if (grown > steps.scale).any():
            self._change(point, scale=grown)
        elif (excess := float(blur.max())) > 1 and steps.relative < _WIDEST_FOR_ROUNDING:
            self._change(point, relative=min(10 * excess * steps.relative, _WIDEST_FOR_ROUNDING))

    def _change(self, point: Point, **changes: Any) -> None:
        point.run.objective.difference_steps = self.steps = attrs.evolve(self.steps, **changes)

    def _examine(self, point: Point, draws: int) -> Smoothness:
        self.smoothness = smoothness(point.on(min(point.size, draws)), self.steps.sizes(point.x))
        self.was_rough |= self.smoothness in (Smoothness.KINKS, Smoothness.JUMPS)
        return self.smoothness
