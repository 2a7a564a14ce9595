"""Guards of runs whose gradient is made of values, and so may vanish where there is no minimum."""

import math

import attrs

from vssframe._geometry.differences import WIDE
from vssframe._geometry.fitted_steps import FittedSteps
from vssframe._geometry.frames import frame_at
from vssframe._geometry.local import LocalGeometry
from vssframe._geometry.lower import RADII, Compass
from vssframe._kernel.components import Verdict
from vssframe._kernel.geometry import Smoothness
from vssframe._kernel.guards import Guard
from vssframe._kernel.point import Point, Run
from vssframe._kernel.problem import Feature
from vssframe._kernel.result import Status

_RADII_IF_FLAT = (*RADII, 1.0, 4.0)


@attrs.define
class _Search:
    """The compass search, which `is_on` once it has found a lower point, and the `last` point."""

    compass: Compass = attrs.Factory(Compass)
    is_on: bool = False
    last: Point | None = None

    def lower(self, point: Point, fitted: FittedSteps, stalled: bool) -> Point | None:
        """Return a lower neighbour of a final point, if its gradient cannot be relied on."""
        found = fitted.smoothness
        if found is Smoothness.SMOOTH or (found is Smoothness.KINKS and not stalled):
            return None
        radii = _RADII_IF_FLAT if found is Smoothness.FLAT else RADII
        lower = self.compass.lower(point, fitted.steps.sizes(point.x), radii)
        self.is_on = lower is not None and found is not Smoothness.FLAT
        return lower


class FiniteDifferences(Guard):
    """Refits the differences where they seem to vanish. At kinks and jumps it does without them."""

    def start(self, run: Run) -> _Search | None:
        """Watch a run whose gradient is the problem's finite differences, or may come to be."""
        may_difference = run.objective.can_difference or run.objective.difference_steps is not None
        return _Search() if may_difference and not run.has_own_gradient else None

    def review(self, point: Point, verdict: Verdict | None, state: _Search) -> Point | None:
        """Return a point to go on from, if `point` only looks solved to finite differences."""
        state.last = point
        if not (fitted := _fitted(point)):
            return None
        if verdict is not None and verdict.is_at_rest:
            end = fitted.refitted(point) or (
                fitted.narrowed(point) if fitted.is_coarse(point) else None
            )
            return end or state.lower(point, fitted, stalled=False)
        if not point.is_final and point.run.geometry.is_level(point):
            return fitted.refitted(point)
        fitted.follow_scales(point)
        return None

    def step(self, point: Point, stuck: bool, state: _Search) -> Point | None:
        """Take the compass search's step, once the solver has found none."""
        if (stuck or (state.is_on and point.is_final)) and (fitted := _fitted(point)):
            end = fitted.narrowed(point) or state.lower(point, fitted, stalled=True)
            return end or fitted.unwidened(point) or point
        return None

    def after_stall(self, stuck: Point, arrived: Point, state: _Search) -> Point | None:
        """Try other steps, unless the next sample or smoothing is a change already."""
        fitted = _fitted(stuck)
        if not (fitted and arrived.version == stuck.version):
            return None
        return fitted.refitted(stuck) or (fitted.narrowed(stuck) if stuck.is_final else None)

    def final_verdict(self, point: Point, verdict: Verdict, state: _Search) -> Verdict:
        """Say what stands behind the verdict on a final point that has no lower neighbour."""
        if not (verdict.is_at_rest and (fitted := _fitted(point := state.last or point))):
            return verdict
        found, run = fitted.smoothness, point.run
        if found is Smoothness.FLAT and state.compass.all_equal:
            return Verdict.constant(point, "four")
        if verdict.status is Status.CONVERGED and fitted.blur(point).max() > 1:
            remedy = f"resolve tol = {run.tol:g}. Raise tol, or remove"
            return Verdict(
                Status.STALLED,
                f"Values near {point.value:.3g} are rounded too coarsely for finite differences to "
                f"{remedy if run.has_tol else 'find x. Remove'} a constant from fun.",
            )
        rough = f"The sample average {found.value} near x"
        lowest = f"No move of one variable by {RADII[-1]:.1%} to {RADII[0]:.0%} of its size"
        if verdict.status is Status.STALLED and found is not Smoothness.SMOOTH:
            return Verdict(
                Status.STALLED,
                f"{rough}, so its gradient (norm {point.gradient_norm:.2g}) need not vanish. "
                f"{lowest} lowers it on all {point.size:,} draws.",
            )
        if found is Smoothness.JUMPS:
            wide = f"{rough}, so the differences reach {WIDE:.0%} to either side."
            return Verdict(verdict.status, f"{verdict.message} {wide} {lowest} lowers it.")
        return verdict


def _fitted(point: Point) -> FittedSteps | None:
    geometry = point.run.geometry
    assert isinstance(geometry, LocalGeometry)
    return geometry.fitted if point.gradient_in_use else None


class Collinearity(Guard):
    """Gives nearly collinear variables other axes, at the start of a run."""

    def start(self, run: Run) -> bool | None:
        """Watch a run by gradients, unless a tol or a guard is in the problem's own variables."""
        by_gradients = Feature.GRADIENT in run.needs and not run.has_own_gradient
        is_allowed = all(getattr(guard, "in_any_frame", False) for guard in run.problem.guards)
        return (by_gradients and is_allowed and not run.has_tol) or None

    def reframe(self, point: Point, state: bool) -> Point | None:
        """Return the start in the new coordinates."""
        run = point.run
        if not math.isfinite(point.value) or not (frame := frame_at(point)):
            return None
        assert isinstance(run.geometry, LocalGeometry)
        run.frame = frame
        return run.geometry.afresh(point.moved(frame.inverse @ point.x))


class Chance(Guard):
    """Refuses a success on differences of fresh noise while a neighbour is significantly lower.

    In a corner of the bounds it is enough that they have the right signs, even at a maximum.
    """

    def start(self, run: Run) -> bool | None:
        """Watch a run whose direction takes differences of values that do not repeat."""
        return (run.has_own_gradient and Feature.REPLAY not in run.problem.provides) or None

    def review(self, point: Point, verdict: Verdict | None, state: bool) -> Point | None:
        """Return the lower neighbour of a point that seems to have converged."""
        is_claimed = verdict is not None and verdict.status is Status.CONVERGED
        return point.run.geometry.neighbours(point).lower if is_claimed else None
