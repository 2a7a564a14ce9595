"""When to plan the nodes, when to add to them, and what to tell the user at the end."""

import contextlib
import math
from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np

from vssframe import Status
from vssframe.plugin import (
    Appraisal,
    BudgetSpent,
    Guard,
    Inquiry,
    Placement,
    Point,
    Run,
    Smoothness,
    Verdict,
    XError,
)
from vssframe_moments._likelihood._accuracy import Errors, observations, own, replanned
from vssframe_moments._likelihood._reports import appraisal, summary

_LEAST_EFFORT = 3  # Fixed rules may be refined so often, whatever n_max is.
_MOST_PLANS = 20
# In standard errors, for each effect. A Hessian feels the error of few nodes more than x does, but
# that of draws in many dimensions is smooth in x.
_ENOUGH = 0.008
_PROBE_DRAWS = 4
_ERRORS_SEARCHED = 10  # For jumps. Over more, a steep bend could pass for one.


@attrs.define
class _Progress:
    """The total log-likelihood at the `last` iterate and where the nodes were `planned`."""

    last: float = math.nan
    planned: float = math.nan
    plans: int = 0
    effort: int = 0
    measured: tuple[Point, Errors] | None = None

    def replanned(self, point: Point) -> Point:
        self.plans += 1
        point = replanned(point, self.effort)
        self.last = self.planned = _total(point)
        mean = own(point).nodes(point.size).mean_count
        point.run.explain(f"guard Integration: {mean:.4g} nodes a unit")
        return point

    def errors(self, point: Point) -> Errors:
        known = self.measured
        if known is None or own(known[0]) is not own(point):
            known = self.measured = point, Errors.at(point)
        return known[1]


@attrs.frozen
class Integration(Guard):
    """Plans the nodes once the steps are short, and adds more until their error is negligible."""

    in_any_frame: ClassVar[bool] = True

    def start(self, run: Run) -> _Progress:
        """Return an empty record."""
        return _Progress()

    def first_point(self, point: Point, state: _Progress) -> Point:
        """Have the nodes placed from the start."""
        own(point).objective.is_placed = True
        return point.revised()

    def review(self, point: Point, verdict: Verdict | None, state: _Progress) -> Point | None:
        """Return the point under a new plan, if it is near its end and has outgrown the last."""
        if not (point.is_full and _may_plan(point, state)):
            return None
        total, before = _total(point), state.last
        state.last = total
        has_slowed = verdict is not None or abs(total - before) < point.x.size
        if has_slowed and not abs(total - state.planned) < Placement.LEAST_GAIN * point.x.size:
            return state.replanned(point)
        return None if verdict is None else _improved(point, state)

    def after_stall(self, stuck: Point, arrived: Point, state: _Progress) -> Point | None:
        """Blame the nodes if they are not as planned, since the gradient is then inexact."""
        if not _may_plan(stuck, state) or arrived.revision != stuck.revision:
            return None
        if own(stuck).plan is None:
            return state.replanned(stuck.on(stuck.run.n_max))
        return _improved(stuck, state) if stuck.is_full else None

    def final_verdict(self, point: Point, verdict: Verdict, state: _Progress) -> Verdict:
        """Refuse a success that the integration's error does not allow, and add the details."""
        if not (point.is_full and verdict.is_at_rest and math.isfinite(_total(point))):
            return verdict
        if complaint := state.errors(point).complaint():
            message = f"{verdict.message} " * (verdict.status is Status.STALLED) + complaint
            verdict = attrs.evolve(verdict, status=Status.STALLED, message=message)
        with contextlib.suppress(BudgetSpent):
            details, remarks = summary(point, state.errors(point))
            message = " ".join([verdict.message, *remarks])
            verdict = attrs.evolve(verdict, details=verdict.details | details, message=message)
        return verdict

    def appraise(self, point: Point, inquiry: Inquiry) -> Appraisal:
        """Plan the nodes, and measure their errors and those of the units."""
        state, objective = _Progress(), own(point).objective
        point = self.first_point(point, state)
        if objective.difference_steps is not None:
            _ = point.on(_PROBE_DRAWS).gradient  # The steps are fitted to the first.
        if objective.can_place:
            point = state.replanned(point)
        if not math.isfinite(_total(point)):
            return Appraisal()
        if not inquiry.x_errors or (reason := _why_no_errors(point)):
            errors = Errors.at(point, with_scores=False)
            unknown = XError.unknown(point.x.size, reason) if inquiry.x_errors else None
            return appraisal(point, inquiry, errors) | Appraisal(x_error=unknown)
        enough = _ENOUGH * objective.integrate.job.dimension
        while finer := _refined(point, state, lambda errors: errors.moved / enough):
            point = finer
        objective.appraised = own(point)
        return appraisal(point, inquiry, state.errors(point))


def _why_no_errors(point: Point) -> str:
    if own(point).objective.records.size == 1:
        return "One unit cannot show how units vary."
    geometry, units = point.run.geometry, own(point).objective.records.size
    errors = 1 / (units * np.sqrt(point.gradient_variances))  # Each with the others held.
    sizes = np.fmin(_ERRORS_SEARCHED * errors, 2 * geometry.typical_moves(point))
    found = geometry.smoothness(point.on(_PROBE_DRAWS), sizes)
    return "The log-density jumps with x, so it has no scores." * (found is Smoothness.JUMPS)


def _total(point: Point) -> float:
    return -point.stated.value * observations(point)


def _may_plan(point: Point, state: _Progress) -> bool:
    return own(point).objective.can_place and state.plans < _MOST_PLANS


def _improved(point: Point, state: _Progress) -> Point | None:
    """Return the point under a new plan, if frames have left the last one or it is too coarse."""
    if own(point).has_drifted(point.size):
        return state.replanned(point)
    return _refined(point, state, lambda errors: errors.excess(observations(point)))


def _refined(point: Point, state: _Progress, excess: Callable[[Errors], float]) -> Point | None:
    """Return the point under a finer plan, if its errors are too large and there can be one."""
    most = max(_LEAST_EFFORT, (point.size // Placement.TRIAL).bit_length())
    may_grow = _may_plan(point, state) and state.effort < most
    if not (may_grow and (ratio := excess(state.errors(point))) > 1):
        return None
    state.effort += Placement.doublings(ratio)
    return state.replanned(point)
