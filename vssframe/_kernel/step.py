"""The records of one step: the heading, the task of a step rule, its trials and its outcome.

Close to a minimum, or under a large constant, two values may differ by no more than rounding. A
`Trial` then measures its decrease by the slopes at both ends, which is exact for a quadratic.

Reference: Hager and Zhang, SIAM Journal on Optimization 16 (2005) 170-192.
"""

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.point import Point, Sample

_ROUNDING_ULPS = 32
_NOTICEABLE_SLOPE_CHANGE = 1e-6


@attrs.frozen(eq=False)
class Heading:
    """A direction's proposal.

    `vector` has the length that the direction thinks best. `model` multiplies a vector by the
    Hessian of the direction's quadratic model, if it has one. A direction that learns from values
    gives the point at the vector's `end`, so that it shares that evaluation with the step rule. Its
    `slack` is the rise there which noise would explain.
    """

    vector: Array
    model: Callable[[Array], Array] | None = None
    end: Point | None = attrs.field(default=None, kw_only=True)
    slack: float = attrs.field(default=0.0, kw_only=True)


@attrs.frozen(eq=False)
class Search:
    """The task given to a step rule.

    ``candidate(decrease)`` asks the scheduler which sample a step that promises `decrease` should
    be judged on. A rule that always judges on the sample of `start` need not call it.
    """

    start: Point
    heading: Heading
    candidate: Callable[[float], Sample]

    def backtrack(self, factor: float, limit: int, length: float = 1.0) -> Iterator["Trial"]:
        """Yield a trial along the heading and up to `limit` shorter ones, while x still moves."""
        for _ in range(limit + 1):
            trial = Trial.along(self.start, length * self.heading.vector)
            if not np.count_nonzero(trial.move):
                return
            yield trial
            length *= factor


@attrs.frozen(eq=False)
class Step:
    """What a step rule did.

    Attributes
    ----------
    start, end
        The points before and after. `end` is on the sample that the step was last judged on. If
        the step was not accepted, its x is that of `start`.
    predicted_decrease
        The decrease that the rule's model promised: ``-gradient @ (end.x - start.x)`` for a line
        search, and 0 for a step that climbs.
    accepted
        False if x stays where it was.
    stalled
        True if trying again on this sample with this heading would not help.
    """

    start: Point
    end: Point
    predicted_decrease: float
    accepted: bool = attrs.field(default=True, kw_only=True)
    stalled: bool = attrs.field(default=False, kw_only=True)

    @classmethod
    def stall(cls, start: Point) -> "Step":
        """Return the step of a rule that found no way forward."""
        return cls(start, start, 0.0, accepted=False, stalled=True)


@attrs.frozen(eq=False)
class Trial:
    """A step that is being considered. `move` is what remains of it after projection.

    A change of the value within `blur` is taken for rounding, however small the value itself is.
    """

    start: Point
    end: Point
    move: Array
    _slope: float | None
    blur: float = 0.0

    @classmethod
    def along(cls, start: Point, vector: Array, blur: float = 0.0) -> "Trial":
        """Step by `vector` on the same sample, evaluating nothing yet."""
        end = start.stepped(vector)
        move = end.x - start.x
        slope = float(start.gradient @ move) if start.gradient_in_use else None
        return cls(start, end, move, slope, blur)

    @property
    def slope(self) -> float:
        """The start's gradient times `move`."""
        return float(self.start.gradient @ self.move) if self._slope is None else self._slope

    @property
    def end_slope(self) -> float:
        """The end's gradient times `move`, as `slope` is the start's."""
        return float(self.end.gradient @ self.move)

    @property
    def is_blurred(self) -> bool:
        """Whether rounding hides the change of the value."""
        change = abs(self.end.value - self.start.value)
        return change <= max(_ROUNDING_ULPS * math.ulp(self.start.value), self.blur)

    @property
    def is_futile(self) -> bool:
        """Whether the step is too short to change either the value or the slope."""
        return self.is_blurred and self.end_slope <= (1 - _NOTICEABLE_SLOPE_CHANGE) * self.slope

    @property
    def decrease(self) -> float:
        """How far the value fell; minus infinity if the new one is not finite."""
        if not math.isfinite(self.end.value):
            return -math.inf
        if self.is_blurred and self.start.gradient_in_use:
            return -(self.slope + self.end_slope) / 2
        return self.start.value - self.end.value

    def decreases(self, share: float, allowance: float = 0.0) -> bool:
        """Apply Armijo's test, ``decrease >= -share * slope - allowance``, to a descending step."""
        return -math.inf < self.slope < 0 and self.decrease >= -share * self.slope - allowance

    def accept(self) -> Step:
        """Return this trial as the step taken. Without a gradient, it promised what it gave."""
        promised = -self.slope if self.start.gradient_in_use else self.decrease
        return Step(self.start, self.end, max(promised, 0.0))
