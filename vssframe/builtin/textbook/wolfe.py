"""A line search for the Wolfe conditions: enough decrease, and a slope that has flattened.

The second condition gives a quasi-Newton direction a pair of positive curvature at every step.
Steps that are too short and too long bracket an acceptable one. Where none exists, as against a
bound or the edge of the function's domain, the longest step with enough decrease is taken.

Reference: Nocedal and Wright, *Numerical Optimization*, 2nd edition, section 3.1.
"""

import math
from typing import ClassVar

import attrs

from vssframe import InputError
from vssframe.plugin import Feature, Search, Step, StepRule, Trial, option

_NARROWEST_BRACKET = 1e-3


@attrs.frozen
class WolfeConditions(StepRule):
    """The options of any rule that meets them."""

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.GRADIENT, Feature.REPLAY})
    handles_bounds: ClassVar[bool] = True

    sufficient_decrease: float = option(
        1e-4, "The share of the promised decrease that a step must achieve.", gt=0, lt=0.5
    )
    curvature: float = option(
        0.9, "The share of the initial slope that may remain after the step.", gt=0, lt=1
    )
    max_trials: int = option(60, "The most points tried in one search.", ge=1)

    def __attrs_post_init__(self) -> None:
        if self.curvature <= self.sufficient_decrease:
            raise InputError("curvature must be greater than sufficient_decrease.")


@attrs.frozen
class Wolfe(WolfeConditions):
    """A step that meets the weak Wolfe conditions, along the projected heading."""

    def take(self, search: Search, state: None) -> Step:
        """Return a trial that meets both conditions."""
        return wolfe_step(search, self)


def wolfe_step(search: Search, rule: WolfeConditions, blur: float = 0.0) -> Step:
    """Search for a step that meets the conditions. See `Trial` for the `blur`."""
    start, vector = search.start, search.heading.vector
    fallback = Step.stall(start)
    short, long, length = 0.0, math.inf, 1.0
    for _ in range(rule.max_trials):
        trial = Trial.along(start, length * vector, blur)
        if not trial.move.any() or (fallback.accepted and (trial.end.x == fallback.end.x).all()):
            break
        if not (trial.decreases(rule.sufficient_decrease) and math.isfinite(trial.end_slope)):
            long = length
            length = (short + long) / 2 if short else length * _shortening(trial)
        elif trial.end_slope >= rule.curvature * trial.slope:
            return trial.accept()
        else:
            short = length
            length = (short + long) / 2 if long < math.inf else length * _lengthening(trial)
            if not trial.is_blurred:
                fallback = trial.accept()
        if long - short < _NARROWEST_BRACKET * short:
            break
    return fallback


def _shortening(trial: Trial) -> float:
    """Locate the minimum of the parabola through both values and the first slope."""
    if not -math.inf < trial.slope < 0:
        return 0.25
    curvature = trial.end.value - trial.start.value - trial.slope
    return min(max(-trial.slope / (2 * curvature), 0.1), 0.5) if curvature > 0 else 0.25


def _lengthening(trial: Trial) -> float:
    """Locate the zero of the line through both slopes."""
    flattening = trial.end_slope - trial.slope
    return min(max(-trial.slope / flattening, 2.0), 10.0) if flattening > 0 else 4.0
