"""Smoothing updates that suit any problem."""

from typing import ClassVar

import attrs

from vssframe import InputError
from vssframe.plugin import Feature, Point, Sample, SmoothingUpdate, Step, option


@attrs.frozen
class NoSmoothing(SmoothingUpdate):
    """The unsmoothed objective throughout."""

    def limits(self) -> tuple[float, float]:
        """Start and end at 0."""
        return 0.0, 0.0

    def next_smoothing(self, step: Step, sample: Sample, state: None) -> float:
        """Stay at 0."""
        return 0.0


@attrs.frozen
class Halving(SmoothingUpdate):
    """Shrink the smoothing by a constant factor, down to a final value."""

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.SMOOTHING})

    initial: float = option(1.0, "The first smoothing.", gt=0)
    final: float = option(1e-6, "The smoothing at which the run may succeed.", gt=0)
    factor: float = option(0.5, "What the smoothing is multiplied by.", gt=0, le=0.999)
    when: str = option(
        "solved",
        "Shrink once the gradient norm is below the smoothing ('solved'), or after every 'step'.",
        choices=("solved", "step"),
    )

    def __attrs_post_init__(self) -> None:
        if self.final > self.initial:
            raise InputError("final must not be greater than initial.")

    def limits(self) -> tuple[float, float]:
        """Return `initial` and `final`."""
        return self.initial, self.final

    def before_step(self, point: Point, state: None) -> float:
        """Shrink if this smoothed problem is solved."""
        enough = max(point.smoothing if self.when == "solved" else 0.0, point.run.tol)
        return self._shrunk(point) if point.gradient_norm <= enough else point.smoothing

    def next_smoothing(self, step: Step, sample: Sample, state: None) -> float:
        """Shrink if that is to happen at every step."""
        return self._shrunk(step.start) if self.when == "step" else step.start.smoothing

    def _shrunk(self, point: Point) -> float:
        return min(point.smoothing, max(self.factor * point.smoothing, self.final))
