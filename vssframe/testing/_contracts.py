"""What each method of each slot promises, as checks on one call and its result."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from vssframe import Status
from vssframe._kernel.problem import features
from vssframe.plugin import Feature, Heading, Point, Sample, Search, Step, Uncertainty, Verdict

_CLIMBING = "A direction that may climb says so with Feature.CLIMBING in its needs."


class ContractError(AssertionError):
    """A component or a problem broke a contract, which the message names."""


def require(holds: object, contract: str, detail: object) -> None:
    """Raise unless a contract `holds`."""
    if not holds:
        raise ContractError(f"broke the contract {contract!r}: {detail}")


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _propose(direction: Any, heading: Any, point: Point, state: Any) -> None:
    require(isinstance(heading, Heading), "propose returns a Heading", heading)
    vector = heading.vector
    fits = np.shape(vector) == point.x.shape and np.isfinite(vector).all()
    require(fits, "the heading is finite and shaped like x", vector)
    must_descend = Feature.CLIMBING not in features(direction, "needs") and point.gradient_in_use
    if must_descend and point.gradient_norm > 0:
        require(point.gradient @ vector < 0, "the heading descends", f"{vector}. {_CLIMBING}")
    if must_descend and (box := point.run.box) is not None and point.gradient_norm > 1e-6:
        blocked = np.where(vector > 0, point.x == box.upper, point.x == box.lower)
        require(point.gradient @ (vector * ~blocked) < 0, "the projected heading descends", vector)
    if Feature.MODEL in features(direction, "provides"):
        require(heading.model is not None, "a declared model is offered", "model is None")
        matrix = np.array([heading.model(unit) for unit in np.eye(point.x.size)])
        symmetric = np.allclose(matrix, matrix.T, atol=1e-6 * np.abs(matrix).max())
        require(symmetric, "the model is symmetric", matrix)


def _take(rule: Any, step: Any, search: Search, state: Any) -> None:
    require(isinstance(step, Step), "take returns a Step", step)
    require(step.start is search.start, "a step begins at the search's start", step.start.x)
    decrease = step.predicted_decrease
    require(_is_number(decrease) and decrease >= 0, "the predicted decrease is >= 0", decrease)
    require(not (step.stalled and step.accepted), "a stalled step is not accepted", "it is both")
    if not step.accepted:
        require((step.end.x == step.start.x).all(), "a rejected step stays in place", step.end.x)
    elif rule.uses_value_at(step.end, state):
        require(_is_number(step.end.value), "an accepted value is finite", step.end.value)


def _sample(scheduler: Any, sample: Any, *arguments: Any) -> None:
    size = sample.size if isinstance(sample, Sample) else sample
    whole = isinstance(size, numbers.Integral) and int(size) >= 1
    require(whole, "a sample is an integer >= 1 or a Sample", sample)


def _resampled(scheduler: Any, other: Any, point: Point, state: Any) -> None:
    require(isinstance(other, Point), "before_step returns a Point", other)
    require(other.smoothing == point.smoothing, "a scheduler leaves the smoothing", other.smoothing)


def _radius(estimator: Any, radii: Any, uncertainty: Uncertainty, state: Any) -> None:
    require(np.shape(radii) == uncertainty.size.shape, "there is one radius per size", radii)
    require((np.asarray(radii) >= 0).all(), "a radius is >= 0", radii)
    exact = (uncertainty.variance == 0) & (uncertainty.bias == 0)
    require(not np.asarray(radii)[exact].any(), "an exact estimate has radius 0", radii)
    probe = Uncertainty(np.arange(50, 53), np.array([1e-6, 1.0, 1e6]))
    probed = estimator.radius(probe, state)
    require(np.shape(probed) == (3,), "there is one radius per size", probed)
    require((np.diff(probed) > 0).all(), "the radius grows with the variance", probed)


def _limits(update: Any, limits: Any) -> None:
    first, final = limits
    require(0 <= final <= first < math.inf, "0 <= final smoothing <= first smoothing", limits)


def _smoothing(update: Any, smoothing: Any, seen: Point | Step, *arguments: Any) -> None:
    now = (seen.start if isinstance(seen, Step) else seen).smoothing
    require(_is_number(smoothing) and smoothing >= 0, "the smoothing is >= 0", smoothing)
    require(smoothing <= now, "the smoothing never grows", f"{now} became {smoothing}")


def _check(test: Any, verdict: Any, point: Point, state: Any) -> None:
    if verdict is not None:
        require(isinstance(verdict, Verdict), "check returns a Verdict or None", verdict)
        require(verdict.message, "a verdict says why", "its message is empty")
        premature = verdict.status is Status.CONVERGED and not point.is_final
        require(not premature, "convergence is on the full sample", f"{point.size} draws")


#: For each slot and method, a function of the component, the result and the arguments.
CHECKS: dict[str, dict[str, Callable[..., None]]] = {
    "direction": {"propose": _propose},
    "step_rule": {"take": _take},
    "sample_scheduler": {
        "first_sample": _sample,
        "next_sample": _sample,
        "candidate": _sample,
        "before_step": _resampled,
    },
    "precision_estimator": {"radius": _radius},
    "smoothing_update": {
        "limits": _limits,
        "next_smoothing": _smoothing,
        "before_step": _smoothing,
    },
    "stopping_test": {"check": _check},
}
