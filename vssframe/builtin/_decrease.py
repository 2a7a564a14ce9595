"""The sufficient-decrease test that the line searches share.

Close to a minimum, or under a large constant, two values may differ by no more than rounding. The
test is then made on the slopes, which is equivalent for a quadratic.

Reference: Hager and Zhang, SIAM Journal on Optimization 16 (2005) 170-192.
"""

import math

import attrs

from vssframe.plugin import Array, Point, Step

_ROUNDING_ULPS = 32


@attrs.frozen(eq=False)
class Trial:
    """A point along a heading. `slope` is the start's gradient times the projected step."""

    start: Point
    end: Point
    step: Array
    slope: float

    @classmethod
    def along(cls, start: Point, vector: Array) -> "Trial":
        """Step by `vector`, evaluating nothing."""
        end = start.moved(start.x + vector)
        step = end.x - start.x
        return cls(start, end, step, float(start.gradient @ step))

    @property
    def end_slope(self) -> float:
        """The end's gradient times the step."""
        return float(self.end.gradient @ self.step)

    @property
    def is_blurred(self) -> bool:
        """Whether rounding hides the change of the value."""
        change = abs(self.end.value - self.start.value)
        return change <= _ROUNDING_ULPS * math.ulp(self.start.value)

    def decreases(self, share: float) -> bool:
        """Return whether the value falls by `share` of what the slope promises."""
        if not (-math.inf < self.slope < 0 and math.isfinite(self.end.value)):
            return False
        if self.is_blurred:
            return self.end_slope <= (2 * share - 1) * self.slope
        return self.end.value <= self.start.value + share * self.slope

    def accept(self) -> Step:
        """Return this trial as the step taken."""
        return Step(self.start, self.end, -self.slope)
