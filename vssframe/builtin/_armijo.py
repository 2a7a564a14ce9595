"""Backtracking until the value has fallen enough.

Reference: Armijo, Pacific Journal of Mathematics 16 (1966) 1-3.
"""

from typing import ClassVar

import attrs

from vssframe.builtin._decrease import Trial
from vssframe.plugin import Search, Step, StepRule, option

# A step that changes neither the value nor this share of the slope has achieved nothing.
_NOTICEABLE_SLOPE_CHANGE = 1e-6


@attrs.frozen
class Armijo(StepRule):
    """Backtracking to a sufficient decrease, along the projected heading."""

    handles_bounds: ClassVar[bool] = True

    sufficient_decrease: float = option(
        1e-4, "The share of the promised decrease that a step must achieve.", gt=0, lt=1
    )
    backtrack_factor: float = option(0.5, "What a refused step is multiplied by.", gt=0, lt=1)
    initial_step: float = option(1.0, "The first trial, as a multiple of the heading.", gt=0)
    max_backtracks: int = option(100, "The most times that a step is shortened.", ge=0)

    def take(self, search: Search, state: None) -> Step:
        """Return the first trial that decreases the value enough."""
        length = self.initial_step
        for _ in range(self.max_backtracks + 1):
            trial = Trial.along(search.start, length * search.heading.vector)
            if not trial.step.any():
                break
            if trial.decreases(self.sufficient_decrease):
                flat = (1 - _NOTICEABLE_SLOPE_CHANGE) * trial.slope
                if trial.is_blurred and trial.end_slope < flat:
                    break
                return trial.accept()
            length *= self.backtrack_factor
        return Step.stall(search.start)
