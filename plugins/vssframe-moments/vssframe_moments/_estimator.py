"""What makes an estimator of the criterion: the weights, the verdict and the inference."""

import math

import attrs
import numpy as np

from vssframe import InputError, Status
from vssframe.plugin import Appraisal, Feature, Guard, Inquiry, Point, Run, Verdict, scales_of
from vssframe_moments._criterion import distance_at, gaps_at, observations_at
from vssframe_moments._inference import appraisal
from vssframe_moments._iterated import Iterated
from vssframe_moments._linear import Newton

# The Gauss-Newton step to aim for, and the longest that counts as none, in standard errors.
_AIMS, _AIMS_AMONG_JUMPS = (1e-3, 1e-2), (0.15, 0.5)
_MOST_STEPS, _MOST_ROUNDS = 40, 200
_REMEDY = "Give a matrix as the weighting, or give cluster to validate alone."


@attrs.define
class _Progress:
    """`remaining` is the Gauss-Newton step from the `judged` point, or NaN if it says nothing."""

    weights: Iterated | None = None
    is_exact: bool | None = None  # Whether there are no more moments than free parameters.
    steps: int = 0
    judged: Point | None = None
    remaining: float = math.nan


@attrs.frozen
class Estimator(Guard):
    """Keeps the weights up to date, and judges the answer by its Gauss-Newton step.

    Weights that are not `is_optimal` may be in any units. So the run nears the answer under
    iterated ones all the same, and keeps those if they lead to a root, where weights have no say.
    """

    is_optimal: bool

    def start(self, run: Run) -> _Progress:
        """Return an empty record."""
        return _Progress()

    def first_point(self, point: Point, state: _Progress) -> Point:
        """Begin under the start's own optimal weights."""
        if self.is_optimal or _is_judged(point):
            state.weights = Iterated(point, kept=self.is_optimal)
        return state.weights.first() if state.weights else point

    def review(self, point: Point, verdict: Verdict | None, state: _Progress) -> Point | None:
        """Return the point under new weights, or a nearer one in place of a success."""
        if state.is_exact is None:
            state.is_exact = not (spare := _spare_moments(point))
            if self.is_optimal and spare > 0 and point.run.problem.cluster is not None:
                _require_clusters(point)
        at_rest = verdict is not None and verdict.status is Status.CONVERGED
        if other := self._reweighted(point, at_rest, state):
            return other
        return _nearer(point, state) if at_rest else None

    def step(self, point: Point, stuck: bool, state: _Progress) -> Point | None:
        """Take the Gauss-Newton step among jumps, and wherever the solver finds none."""
        if stuck or point.run.geometry.has_jumps:
            if nearer := _nearer(point, state):
                return nearer
            if stuck or state.remaining <= _aims(point)[1]:
                return self._reweighted(point, True, state) or point
        return point if state.weights and state.weights.rounds > _MOST_ROUNDS else None

    def final_verdict(self, point: Point, verdict: Verdict, state: _Progress) -> Verdict:
        """Take the Gauss-Newton step's word, and report the weights."""
        if state.weights and state.weights.rounds > _MOST_ROUNDS:
            verdict = Verdict(
                Status.STALLED,
                f"The optimal weights have not settled in {_MOST_ROUNDS} rounds. The moments may "
                "contradict each other, or identify x only weakly. Give a matrix as the weighting.",
            )
        elif (
            verdict.is_at_rest and state.weights and state.weights.is_floored and not state.is_exact
        ):
            verdict = Verdict(
                Status.STALLED,
                "There are no optimal weights: over these clusters, the moments' covariance is not "
                "positive definite. The clusters are too few, or a moment belongs to only one of "
                f"them. {_REMEDY}",
            )
        elif verdict.is_at_rest and state.judged is not None:
            verdict = _by_step(state.judged, verdict, state.remaining)
        if state.weights is None:
            return verdict
        point = verdict.point or point
        criterion = distance_at(point).criterion
        if self.is_optimal:
            root = distance_at(point).form.weighted(np.eye(gaps_at(point).size))
            return attrs.evolve(verdict, details=verdict.details | {"weighting": root.T @ root})
        criterion.form = criterion.stated
        _ = (point := point.revised()).gradient
        return attrs.evolve(verdict, point=point)

    def appraise(self, point: Point, inquiry: Inquiry) -> Appraisal:
        """Give the J test, and the standard errors of the linearised moments."""
        return appraisal(point, inquiry, self.is_optimal)

    def _reweighted(self, point: Point, at_rest: bool, state: _Progress) -> Point | None:
        if (weights := state.weights) is None or weights.rounds > _MOST_ROUNDS:
            return None
        if weights.is_due(point, at_rest):
            if self.is_optimal or state.is_exact or not point.is_full:
                return _rescaled(weights.replaced(point))
        elif self.is_optimal or not at_rest or _is_root(point):
            return None
        criterion, state.weights = distance_at(point).criterion, None
        criterion.form = attrs.evolve(criterion.stated)
        return _rescaled(point.revised())


def _spare_moments(point: Point) -> int:
    box, count = point.run.box, gaps_at(point).size
    free = point.x.size if box is None else int((box.lower < box.upper).sum())
    if count < free and point.stated is point:  # Constraints may supply what is missing.
        raise InputError(
            f"There are fewer moments than parameters: inner returns {count}, which cannot "
            f"identify {free}. Add moments, or fix some parameters by giving them equal bounds."
        )
    return count - free


def _require_clusters(point: Point) -> None:
    count, clusters = gaps_at(point).size, min(distance_at(point).criterion.dependence.clusters)
    if clusters <= count:
        raise InputError(
            f"The optimal weights of {count} moments need more clusters than that, but there are "
            f"only {clusters}. {_REMEDY}"
        )


def _is_root(point: Point) -> bool:
    return point.value * observations_at(point) <= _aims(point)[1] ** 2


def _rescaled(point: Point | None) -> Point | None:
    if point and point.gradient_in_use:
        point.run.geometry.scales(point, anew=True)  # The objective has other units now.
    return point


def _is_judged(point: Point) -> bool:
    """Return whether there is a Jacobian to judge by, and no constraint or tol in its way."""
    run = point.run
    has_jacobian = Feature.GRADIENT in run.needs and not run.has_own_gradient
    return has_jacobian and point.stated is point and (run.geometry.has_jumps or not run.has_tol)


def _aims(point: Point) -> tuple[float, float]:
    return _AIMS_AMONG_JUMPS if point.run.geometry.has_jumps else _AIMS


def _nearer(point: Point, state: _Progress) -> Point | None:
    """Judge a final point, and return a nearer one unless it is near enough."""
    state.judged, state.remaining = point, math.nan
    is_spent = state.steps >= _MOST_STEPS
    if not (point.is_final and _is_judged(point)) or (is_spent and point.run.geometry.has_jumps):
        return None
    state.steps += 1
    if (newton := Newton.at(point)) is None:
        return None
    move = np.abs(newton.step(point) / scales_of(point).sizes(point.x)).max()
    if 1e-13 < move < 1:  # A shorter one is rounding. A longer one is far beyond the tangent.
        state.remaining = newton.remaining(point)
    is_far = newton.remaining(point) > _aims(point)[0] and move > 1e-13
    return newton.nearer(point) if is_far and not is_spent else None


def _by_step(point: Point, verdict: Verdict, remaining: float) -> Verdict:
    across = " across their jumps" * point.run.geometry.has_jumps
    found = (
        f"By a Gauss-Newton step on the moments{across}, on all {point.size:,} draws, x is "
        f"{remaining:.2g} standard errors from the minimum."
    )
    if verdict.status is Status.STALLED and remaining <= _aims(point)[1]:
        return Verdict(Status.CONVERGED, found, point=point)
    if verdict.status is Status.CONVERGED and remaining > _aims(point)[1]:
        return Verdict(Status.STALLED, f"{found} No step brings it nearer.")
    return verdict
