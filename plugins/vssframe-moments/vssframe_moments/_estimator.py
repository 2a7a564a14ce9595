"""What makes an estimator of the criterion: the second step, the verdict and the inference."""

import attrs
import numpy as np

from vssframe import InputError, Status
from vssframe.plugin import Appraisal, Guard, Inquiry, Point, Run, Verdict
from vssframe_moments._criterion import distance_at, gaps_at
from vssframe_moments._inference import appraisal
from vssframe_moments._trend import Trend
from vssframe_moments._weighting import singularity, whitening

_AIM, _NEAR = 0.15, 0.5  # In standard errors.
_MOST_TRENDS = 40


@attrs.define
class _Progress:
    is_weighted: bool
    is_counted: bool = False
    trends: int = 0
    remaining: float = np.inf


@attrs.frozen
class Estimator(Guard):
    """Counts the moments. With `two_steps`, it weights them once the identity has been solved."""

    two_steps: bool

    def start(self, run: Run) -> _Progress:
        """Return an empty record."""
        return _Progress(is_weighted=not self.two_steps)

    def review(self, point: Point, verdict: Verdict | None, state: _Progress) -> Point | None:
        """Begin the second step in place of the first one's success."""
        if not state.is_counted:
            state.is_counted = True
            _require_enough_moments(point)
        is_solved = verdict is not None and verdict.status is Status.CONVERGED
        return _second_step(point, state) if is_solved else None

    def step(self, point: Point, stuck: bool, state: _Progress) -> Point | None:
        """Follow the trend among jumps. Begin the second step where the first goes no further."""
        state.remaining = np.inf
        is_due = point.is_final and point.stated is point and state.trends < _MOST_TRENDS
        if point.run.geometry.has_jumps and is_due:
            state.trends += 1
            if trend := Trend.at(point):
                state.remaining = trend.remaining(point)
                if state.remaining > _AIM and (nearer := trend.nearer(point)):
                    return nearer
        if state.remaining <= _NEAR:
            return _second_step(point, state) or point
        return _second_step(point, state) if stuck else None

    def final_verdict(self, point: Point, verdict: Verdict, state: _Progress) -> Verdict:
        """Take the trend's word for a minimum among jumps, and report the weights."""
        if verdict.status is Status.STALLED and state.remaining <= _NEAR:
            verdict = Verdict(
                Status.CONVERGED,
                f"The moments have jumps. By a Gauss-Newton step across them on all {point.size:,} "
                f"draws, x is {state.remaining:.2g} standard errors from the minimum.",
            )
        if not state.is_weighted:
            remark = "The run ended in GMM's first step, so the weights are still the identity."
            return attrs.evolve(verdict, message=f"{verdict.message} {remark}")
        root = distance_at(point).criterion.form.root
        if not self.two_steps or root is None:
            return verdict
        return attrs.evolve(verdict, details=verdict.details | {"weighting": root.T @ root})

    def appraise(self, point: Point, inquiry: Inquiry) -> Appraisal:
        """Give the J test, and have the standard errors be those of the linearised moments."""
        return appraisal(point, inquiry, self.two_steps)


def _require_enough_moments(point: Point) -> None:
    box, count = point.run.box, gaps_at(point).size
    free = point.x.size if box is None else int((box.lower < box.upper).sum())
    if count < free and point.stated is point:  # Constraints may supply what is missing.
        raise InputError(
            f"There are fewer moments than parameters: inner returns {count}, which cannot "
            f"identify {free}. Add moments, or fix some parameters by giving them equal bounds."
        )


def _second_step(point: Point, state: _Progress) -> Point | None:
    if state.is_weighted:
        return None
    distance = distance_at(point)
    covariance = distance.noise(point.size) * point.size
    if fault := singularity(covariance) if np.isfinite(covariance).all() else "is not finite":
        raise InputError(
            f"There is no optimal weighting matrix: the moments' covariance {fault}. Drop those "
            "that are constant or follow from the others, or give a matrix as the weighting."
        )
    state.is_weighted, state.remaining = True, np.inf
    distance.criterion.form = attrs.evolve(distance.form, root=whitening(covariance))
    point = point.revised()
    if point.gradient_in_use:
        point.run.geometry.scales(point, anew=True)  # The objective has other units now.
    return point
