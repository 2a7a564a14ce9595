"""The stopping test of ``auto``: x must be shown to be a minimum, whatever the units.

The remaining Newton step must be negligible beside x's standard error, or beside its size where
there is no noise (`decrement`). At a kink, an average of nearby gradients stands in for the
gradient (`bundle`). Directions in which it can show nothing are then looked along (`survey`).

The test waits until the gradient is small in the measured units, or has ceased to fall.
"""

import contextlib
import math
from collections.abc import Hashable

import attrs
import numpy as np

from vssframe import Status
from vssframe.builtin.auto import tuning
from vssframe.builtin.auto.minimum.bundle import Bundle
from vssframe.builtin.auto.minimum.decrement import Decrement
from vssframe.builtin.auto.minimum.survey import surveyed
from vssframe.builtin.textbook.stopping import within_tol
from vssframe.plugin import (
    BudgetSpent,
    Feature,
    Point,
    Run,
    StoppingTest,
    Unset,
    Verdict,
    option,
)


@attrs.define
class _Progress:
    """What the test knows of one version of the full sample, and width of differences.

    `idle` counts the steps since the gradient norm last halved. `outcome` is found, but not yet
    handed to the loop. When `exams` reach `review`, the test asks why they keep failing. The
    value is compared with its `mark` once in many `steps`, and the test `is_tired` if it has
    hardly fallen.

    Steps that need no value are `spared` one here too. Only values can show that progress has
    ceased, so such a step is never idle.
    """

    problem: Hashable
    bundle: Bundle
    decrement: Decrement | None = None
    outcome: Point | Verdict | None = None
    least_norm: float = math.inf
    idle: int = 0
    spared: int = 0
    steps: int = 0
    is_tired: bool = False
    mark: float = math.inf
    exams: int = 0
    review: int = attrs.Factory(lambda: tuning.FEW_STEPS)

    def note(self, point: Point) -> None:
        if not point.value_in_use and self.spared < tuning.SLOPE_STEPS:
            self.spared, self.idle = self.spared + 1, 0
            return
        self.bundle.add(point)
        geometry = point.run.geometry
        if (norm := geometry.steepness(point)) < self.least_norm / 2:
            self.least_norm, self.idle = norm, 0
        self.idle += 1
        if self.idle > 1 and not geometry.is_level(point) and self.bundle.is_settled(point, 2):
            self.idle = max(self.idle, tuning.FEW_STEPS + 1)

    def has_ceased(self, point: Point) -> bool:
        """Return whether neither gradient nor value falls much. An examination can be dear."""
        return self.idle > tuning.FEW_STEPS and not self.bundle.is_gaining(point, tuning.FEW_STEPS)

    def given_up(self, point: Point) -> Verdict | None:
        """Count a step. Return a verdict if a long run of them has gained nothing that counts."""
        self.steps += 1
        if self.steps % (patience := tuning.FUTILE_STEPS + 10 * point.x.size):
            return None
        gain, self.mark = self.mark - point.value, point.value
        least = tuning.NEGLIGIBLE_ERRORS**2 * point.precision / math.sqrt(point.size)
        if self.decrement is not None:  # The further x seems to be, the more a crawl must gain.
            errors = self.decrement.whitening(1.0, tuning.NEGLIGIBLE_SHARE)(point.gradient)
            least *= float(np.clip(errors @ errors, 0.1, 10.0))
        if not gain <= max(least, point.run.geometry.negligible(point)):
            return None
        if not self.is_tired:  # Ask for fewer digits, and give it as long again.
            self.is_tired = True
            return None
        return Verdict(
            Status.STALLED,
            f"The last {patience:,} steps have lowered the objective by only {max(gain, 0):.2g}, "
            "yet x could not be shown to be a minimum. The objective may be nonsmooth, noisy or "
            "undefined near x, or its gradient inexact.",
        )

    def measured(self, point: Point, afresh: bool) -> Decrement:
        if self.decrement is None or (afresh and not self.decrement.holds_at(point)):
            point.run.geometry.scales(point, anew=True)
            self.decrement = Decrement.at(point)
        return self.decrement


@attrs.define
class _State:
    progress: _Progress | None = None

    def at(self, point: Point) -> _Progress:
        steps = point.run.objective.difference_steps
        problem = (point.version, steps.relative if steps else 0.0)
        if self.progress is None or self.progress.problem != problem:
            self.progress = _Progress(problem, Bundle(point.x.size))
        return self.progress


@attrs.frozen
class Minimum(StoppingTest):
    """Succeed when x is shown to be a minimum of the full sample, by a test free of units."""

    tol: float = option(
        Unset(1e-5),
        "If set, succeed when the gradient norm is within it instead.",
        ge=0,
    )

    def _is_by_tol(self, run: Run) -> bool:
        """Return True if tol is set, or if gradients cannot be compared on common draws."""
        return not (isinstance(self.tol, Unset) and _can_examine(run))

    def start(self, run: Run) -> _State:
        """Return an empty record."""
        return _State()

    def check(self, point: Point, state: _State) -> Verdict | None:
        """Examine a final point that is all but level, or where progress has ceased."""
        if self._is_by_tol(point.run):
            verdict = within_tol(point, self.tol)
            return verdict and Verdict(verdict.status, verdict.message + _warning(point))
        if not point.is_final:
            return None
        progress = state.at(point)
        if progress.outcome is None:
            progress.note(point)
            if point.run.geometry.is_level(point) or progress.has_ceased(point):
                progress.outcome = _examined(point, progress, stuck=False)
            progress.outcome = progress.outcome or progress.given_up(point)
        if isinstance(outcome := progress.outcome, Verdict):
            progress.outcome = None
            return outcome
        return None

    def step(self, point: Point, stuck: bool, state: _State) -> Point | None:
        """Go to a lower point that was found. A point that is stuck gets a last examination."""
        if self._is_by_tol(point.run):
            return None
        progress = state.at(point)
        if stuck:
            progress.outcome = _examined(point, progress, stuck=True)
        if isinstance(lower := progress.outcome, Point):
            progress.outcome, progress.least_norm = None, math.inf
            return lower
        return None if progress.outcome is None else point


def _can_examine(run: Run) -> bool:
    return Feature.REPLAY in run.problem.provides and not run.has_own_gradient


def _examined(point: Point, progress: _Progress, stuck: bool) -> Point | Verdict | None:
    is_small = point.run.geometry.is_level(point)
    if not is_small and point.run.geometry.has_jumps:
        return None  # The guard of finite differences searches among them.
    progress.exams += 1
    if is_review := progress.exams >= progress.review:
        progress.review = 2 * progress.exams
    if stuck or is_review:
        progress.bundle.add(point)
    decrement = progress.measured(point, afresh=stuck or is_review)
    passed = _passes(point, decrement, progress, stuck)
    if passed is True and not decrement.holds_at(point):
        decrement = progress.measured(point, afresh=True)
        passed = _passes(point, decrement, progress, stuck)
    if (passed or point.value_in_use) and not math.isfinite(point.value):
        return None  # Steps on gradients have left the domain. The loop goes back.
    if passed:
        return passed if isinstance(passed, Point) else surveyed(point, decrement, passed=True)
    is_settled = stuck or (is_review and progress.bundle.is_settled(point, tuning.FEW_STEPS))
    if not (is_settled or (is_review and is_small)):
        return None
    found = _further(point, progress.bundle) or surveyed(point, decrement, passed=False)
    if isinstance(found, Point):
        progress.review = progress.exams + progress.exams // 4 + tuning.FEW_STEPS + 1
    return found if is_settled or isinstance(found, Point) else None


def _passes(point: Point, decrement: Decrement, progress: _Progress, stuck: bool) -> Point | bool:
    """Return whether the remaining step is negligible, or else a lower point if one is seen."""
    bundle, root = progress.bundle, math.sqrt(point.size * point.run.problem.terms_per_draw)
    if not stuck:
        counts = point.run.problem.counts  # They make a standard error so much the smaller.
        errors = tuning.NEGLIGIBLE_ERRORS / (1 if counts is None else max(counts.mean(), 1) ** 0.5)
        whiten = decrement.whitening(min(tuning.PER_DRAW * root, errors), tuning.NEGLIGIBLE_SHARE)
        if np.linalg.norm(whiten(point.gradient)) <= 1:
            return True
    if not (stuck or progress.idle > tuning.FEW_STEPS):
        return False
    per_draw = math.inf if progress.is_tired else tuning.PER_DRAW_AT_KINKS
    errors = min(per_draw * root, tuning.NEGLIGIBLE_ERRORS)
    is_due = progress.idle % tuning.FEW_STEPS == 1
    if (
        stuck
        or (is_due and progress.is_tired)
        or np.abs(bundle.last_move(tuning.FEW_STEPS) / decrement.sizes).max() < 1e-13
    ):
        return bundle.search(point, decrement, errors) or bundle.cancels(
            point, decrement, tuning.NEGLIGIBLE_ERRORS
        )
    return (
        is_due
        and bundle.cancels(point, decrement, errors)
        and bundle.is_rough(point, decrement, errors)
    )


def _further(point: Point, bundle: Bundle) -> Point | None:
    """Return a lower point straight outwards or onwards, where a run that has no end is going."""
    ends = (
        point.run.geometry.descend(point, move)[0]
        for move in (point.x, bundle.last_move(tuning.FEW_STEPS))
    )
    return next((end for end in ends if end is not point), None)


def _warning(point: Point) -> str:
    """Return a sentence if a gradient within tol leaves x far from the minimum."""
    with contextlib.suppress(BudgetSpent):
        if _can_examine(point.run):
            whiten = Decrement.at(point).whitening(tuning.FAR_ERRORS, tuning.FAR_SHARE)
            if not np.linalg.norm(whiten(point.gradient)) <= 1:
                return (
                    " Warning: x is still far from a minimum, beside its standard error and its "
                    "size. tol is too large for these units; leave it out."
                )
    return ""
