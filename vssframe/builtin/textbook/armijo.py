"""Backtracking until the value has fallen enough.

Reference: Armijo, Pacific Journal of Mathematics 16 (1966) 1-3.
"""

from typing import ClassVar

import attrs

from vssframe.plugin import Feature, Search, Step, StepRule, option


@attrs.frozen
class Armijo(StepRule):
    """Backtracking to a sufficient decrease, along the projected heading."""

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.GRADIENT})
    handles_bounds: ClassVar[bool] = True

    sufficient_decrease: float = option(
        1e-4, "The share of the promised decrease that a step must achieve.", gt=0, lt=1
    )
    backtrack_factor: float = option(0.5, "What a refused step is multiplied by.", gt=0, lt=1)
    initial_step: float = option(1.0, "The first trial, as a multiple of the heading.", gt=0)
    max_backtracks: int = option(100, "The most times that a step is shortened.", ge=0)

    def take(self, search: Search, state: None) -> Step:
        """Return the first trial that decreases the value enough."""
        for trial in search.backtrack(
            self.backtrack_factor, self.max_backtracks, self.initial_step
        ):
            if trial.decreases(self.sufficient_decrease):
                return Step.stall(search.start) if trial.is_futile else trial.accept()
        return Step.stall(search.start)
