"""A run's check that the problem's own gradient tells the truth about the values."""

import math

import attrs
import numpy as np

from vssframe._geometry.edges import towards_failure
from vssframe._geometry.frames import in_own_variables
from vssframe._geometry.local import LocalGeometry
from vssframe._geometry.lower import RADII, Compass
from vssframe._geometry.smoothness import any_jumps
from vssframe._inference.slopes import fault_on_all_draws, fault_on_few_draws
from vssframe._kernel.components import Verdict
from vssframe._kernel.geometry import Smoothness
from vssframe._kernel.guards import Guard
from vssframe._kernel.point import Point, Run
from vssframe._kernel.problem import Feature
from vssframe._kernel.result import Status

_MOST_NAMED = 8
_SHARE, _DRAWS = 64, (128, 2048)  # Without cause, jumps are sought on 1 / 64 of the draws, or so.


@attrs.define
class _Findings:
    """A `fault` of the gradient at the last point that was tested, or why it was `replaced`."""

    fault: str | None = None
    replaced: str = ""
    seen: Point | None = None
    is_unseen: bool = False  # A step has gone by the gradient alone.


class GradientGuard(Guard):
    """Ends a run whose gradient is wrong. One that misses jumps or is NaN gives way to differences.

    An exact derivative can do both, so a gradient that is trusted is watched for those too.
    """

    def start(self, run: Run) -> _Findings | None:
        """Watch a gradient that is the problem's own, if values can be compared with it."""
        is_checkable = Feature.REPLAY in run.problem.provides and not run.has_own_gradient
        is_doubted = _may_difference(run) or not run.problem.trusted_gradient
        return _Findings() if is_checkable and is_doubted else None

    def review(self, point: Point, verdict: Verdict | None, state: _Findings) -> Point | None:
        """Test a success. Before one, see whether the gradient was NaN close by."""
        state.is_unseen |= not point.value_in_use
        if verdict is not None:
            is_due = verdict.status is Status.CONVERGED and _may_difference(point.run)
            return _tested(point, state) if is_due else None
        run = point.run
        probe = towards_failure(point, state.seen) if _may_difference(run) else None
        fault = probe and _not_finite(probe)
        state.seen = run.last_not_finite
        if not fault:
            return None
        return _differenced(point, fault, state) if point.is_full else point.on(run.n_max)

    def without_gradient(self, point: Point, state: _Findings) -> Point | None:
        """Return a point that has no way back with differences, if only its gradient is NaN."""
        is_due = _may_difference(point.run) and point.gradient_in_use
        return (
            _differenced(point, fault, state) if is_due and (fault := _not_finite(point)) else None
        )

    def after_stall(self, stuck: Point, arrived: Point, state: _Findings) -> Point | Verdict | None:
        """Blame the gradient if it is wrong."""
        other = _tested(stuck, state)
        return Verdict(Status.WRONG_GRADIENT, state.fault) if state.fault else other

    def final_verdict(self, point: Point, verdict: Verdict, state: _Findings) -> Verdict:
        """Refuse a success that rests on a wrong gradient, or say why it was not used."""
        if verdict.status is Status.CONVERGED:
            if not _may_difference(point.run):
                _tested(point, state)
            if state.fault:
                return attrs.evolve(verdict, status=Status.WRONG_GRADIENT, message=state.fault)
        if not state.replaced:
            return verdict
        remark = f"The gradient {state.replaced}, so finite differences took its place."
        return attrs.evolve(verdict, message=f"{verdict.message} {remark}")


def _may_difference(run: Run) -> bool:
    objective = run.objective
    return objective.can_difference and objective.difference_steps is None and not run.has_tol


def _not_finite(point: Point) -> str:
    """Return a clause on a gradient that is not finite where the value is."""
    if not math.isfinite(point.value) or np.isfinite(point.gradient).all():
        return ""
    with in_own_variables(point) as own:
        names = [f"x[{i}]" for i in np.flatnonzero(~np.isfinite(own.gradient))[:_MOST_NAMED]]
    return f"was NaN or infinite in {', '.join(names)}, where the value is finite"


def _tested(point: Point, state: _Findings) -> Point | None:
    """Note a fault, or return the point with differences if jumps are what the gradient misses."""
    run, state.fault = point.run, None
    if state.replaced or not point.gradient_in_use:
        return None
    if not run.problem.trusted_gradient and (fault := fault_on_few_draws(point)):
        state.fault = fault
        return None
    is_own = not run.problem.trusted_gradient and run.objective.difference_steps is None
    is_due = is_own and (state.is_unseen or not run.has_tol)
    fault = fault_on_all_draws(point) if is_due else None
    if _may_difference(run) and (fault or point.is_final) and _has_jumps(point, bool(fault)):
        return _differenced(point, "does not see the objective's jumps", state, Smoothness.JUMPS)
    state.fault = fault
    return None


def _has_jumps(point: Point, is_refuted: bool) -> bool:
    """Return whether there are any that matter. Few draws show them, unless they are rare."""
    scales = point.run.geometry.scales(point)
    sizes = np.maximum(np.abs(point.x), scales.metric)
    most = point.size if is_refuted else sorted([point.size // _SHARE, *_DRAWS])[1]
    if not is_refuted:
        most = max(most // point.run.problem.terms_per_draw, 1)
    if not any_jumps(point, sizes, most):
        return False
    return is_refuted or Compass().lower(point, sizes, RADII) is not None


def _differenced(
    point: Point, why: str, state: _Findings, found: Smoothness = Smoothness.SMOOTH
) -> Point:
    geometry, state.replaced = point.run.geometry, why
    assert isinstance(geometry, LocalGeometry)
    return geometry.by_differences(point, found)
