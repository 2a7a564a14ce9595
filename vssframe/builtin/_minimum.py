"""The stopping test of ``auto``: x must be shown to be a minimum, whatever the units.

The remaining Newton step must be negligible beside x's standard error, or beside its size where
there is no noise. Directions in which the gradient can show nothing are then looked along. The
test waits until the gradient is within `tol`, or until it is clear that it will not get there.
"""

import contextlib
import math

import attrs
import numpy as np

from vssframe import Status
from vssframe.builtin._bundle import Bundle
from vssframe.builtin._looks import Line, Shape, descend
from vssframe.builtin._stopping import GradientNorm
from vssframe.builtin._yardstick import Yardstick
from vssframe.plugin import (
    Array,
    BudgetSpent,
    Feature,
    Point,
    Run,
    Unset,
    Verdict,
    option,
    scales_of,
)

_PER_DRAW = 1e-5  # Of the spread of one draw's gradient.
_ERRORS, _FAR_ERRORS = 0.01, 0.1
_SHARE, _ROUGH_SHARE, _FAR_SHARE = 1e-10, 1e-8, 1e-3
_IDLE_STEPS = 4
_FIRST_REVIEW = 4
_MOST_NAMED = 8


@attrs.define
class _Progress:
    """What the test knows of the full sample. `outcome` is found, and not yet handed over."""

    bundle: Bundle
    smoothing: float = math.nan
    stick: Yardstick | None = None
    outcome: Point | Verdict | None = None
    least_norm: float = math.inf
    idle: int = 0
    failures: int = 0
    review: int = _FIRST_REVIEW
    rough: bool = False


@attrs.frozen
class Minimum(GradientNorm):
    """Succeed when x is shown to be a minimum of the full sample, by a test free of units."""

    tol: float = option(
        Unset(1e-5),
        "If set, succeed when the gradient norm is within it instead. If not, 1e-5 is only an aim.",
        ge=0,
    )

    def is_absolute(self, run: Run) -> bool:
        """Return True if tol is set, or if gradients cannot be compared on common draws."""
        comparable = Feature.REPLAY in run.problem.provides and not run.has_own_gradient
        return not (comparable and isinstance(self.tol, Unset))

    def start(self, run: Run) -> _Progress:
        """Return an empty record."""
        return _Progress(Bundle(run.dimension))

    def check(self, point: Point, state: _Progress) -> Verdict | None:  # type: ignore[override]
        """Examine a final point whose gradient is within tol, or has ceased to fall."""
        if point.run.absolute_tol:
            verdict = super().check(point, None)
            return verdict and Verdict(verdict.status, verdict.message + _warning(point))
        if not point.is_final:
            return None
        outcome, state.outcome = state.outcome, None
        if outcome is None:
            state.bundle.add(point)
            norm = point.gradient_norm
            if norm < state.least_norm / 2:
                state.least_norm, state.idle = norm, 0
            state.idle += 1
            if state.idle > 1 and norm > 10 * self.tol and state.bundle.is_settled(point, 2):
                state.idle = max(state.idle, _IDLE_STEPS + 1)
            if norm <= self.tol or state.idle > _IDLE_STEPS:
                outcome = self._examine(point, state, stuck=False)
        if isinstance(outcome, Point):
            state.outcome = outcome
        return outcome if isinstance(outcome, Verdict) else None

    def step(self, point: Point, stuck: bool, state: _Progress) -> Point | None:
        """Go to a lower point that was found. A point that is stuck gets a last examination."""
        if stuck and not point.run.absolute_tol:
            state.outcome = self._examine(point, state, stuck=True)
        if isinstance(lower := state.outcome, Point):
            state.outcome, state.stick, state.least_norm = None, None, math.inf
            return lower
        return None if state.outcome is None else point

    def _examine(self, point: Point, state: _Progress, stuck: bool) -> Point | Verdict | None:
        state.failures += 1
        is_due = state.failures >= state.review
        if is_due:
            state.review = 2 * state.failures
        if state.stick is None or ((stuck or is_due) and not _is_near(point, state.stick)):
            state.stick = _measured(point, state.stick)
        passed = self._passes(point, state, stuck)
        if passed is True and not _is_near(point, state.stick):
            state.stick = _measured(point, state.stick)
            passed = self._passes(point, state, stuck)
        if isinstance(passed, Point):
            return passed
        if passed:
            return _surveyed(point, state.stick, passed)
        settled = stuck or (is_due and state.bundle.is_settled(point, _IDLE_STEPS))
        if not (settled or (is_due and point.gradient_norm <= self.tol)):
            return None
        onwards = (descend(point, move)[0] for move in (point.x, state.bundle.last_move(_IDLE_STEPS)))
        lower = next((lowest for lowest in onwards if lowest is not point), None)
        found = lower or _surveyed(point, state.stick, passed)
        if isinstance(found, Point):
            state.review = state.failures + _FIRST_REVIEW + 1 + state.failures // 4
        return found if settled or isinstance(found, Point) else None

    def _passes(self, point: Point, state: _Progress, stuck: bool) -> Point | bool:
        """Return whether the remaining step is negligible, or else a lower point if one is seen."""
        stick, bundle, gradient = state.stick, state.bundle, point.gradient
        assert stick is not None
        if not stuck and point.gradient_norm <= self.tol:
            errors = min(_PER_DRAW * math.sqrt(point.size), _ERRORS)
            if np.linalg.norm(stick.whitening(errors, _SHARE)(gradient)) <= 1:
                return True
        if not (stuck or state.idle > _IDLE_STEPS):
            return False
        whiten = stick.whitening(_ERRORS, _ROUGH_SHARE)
        if stuck:
            return bool(np.linalg.norm(whiten(gradient)) <= 1) or bundle.search(point, stick, whiten)
        if np.abs(bundle.last_move(_IDLE_STEPS) / stick.sizes).max() < 1e-13:
            return bool(np.linalg.norm(whiten(gradient)) <= 1)
        if state.idle % _IDLE_STEPS != 1:
            return False
        return bool(np.linalg.norm(bundle.shortest(point, stick, whiten)) <= 1) and (
            bundle.is_rough(point, whiten)
        )


def _measured(point: Point, earlier: Yardstick | None) -> Yardstick:
    scales_of(point, anew=True)
    return Yardstick.at(point)


def _is_near(point: Point, stick: Yardstick) -> bool:
    """Return whether what was measured at another point still holds at this one."""
    then = stick.point
    if then is point:
        return True
    moved = np.abs((point.x - then.x) / stick.sizes).max()
    held = None if point.run.box is None else point.run.box.holds(point.x, point.gradient)
    return bool(
        moved <= 1e-2
        and (held is None or (held != stick.free).all())
        and not abs(then.precision - point.precision) > 0.1 * point.precision
    )


def _surveyed(point: Point, stick: Yardstick, passed: bool) -> Point | Verdict | None:
    """Look along the flat and the downward directions, and give the verdict if there is one."""
    shapes: dict[Shape, Array] = {shape: np.zeros(point.x.size) for shape in Shape}
    for k, direction in enumerate([*stick.down, *stick.flat, *_outwards(point, stick)]):
        if k == len(stick.down) + len(stick.flat) and shapes[Shape.PLATEAU].any() and k < point.x.size:
            break
        line = Line(point, direction * stick.sizes, stick.stiffness(direction))
        if k < len(stick.down) and line.bends_up():
            continue
        if isinstance(found := line.look(), Point):
            return found
        shapes[found] = np.maximum(shapes[found], np.abs(direction))
    if shapes[Shape.PLATEAU].any():
        return Verdict(
            Status.DIVERGED,
            f"No minimum was found: the objective levels off, or improves for ever, along "
            f"{_named(shapes[Shape.PLATEAU])}. In a likelihood, the data may be separated. "
            "Bound or drop those variables, or start elsewhere.",
        )
    if shapes[Shape.LEVEL].all() and not (stick.noise.any() or stick.bends.any()):
        return Verdict(
            Status.STALLED,
            f"The objective is constant on all {point.size:,} draws wherever it was tried, up "
            "to three times a variable's size from x. Start elsewhere, or give x_scale.",
        )
    if not passed:
        return None
    which = "gradient" if point.run.box is None else "projected gradient"
    message = (
        f"x is a minimum on all {point.size:,} draws: the remaining step is negligible. "
        f"The {which} norm is {point.gradient_norm:.2g}"
    )
    message += "." if point.gradient_norm <= point.run.tol else ", held up by kinks or rounding."
    if (valley := shapes[Shape.VALLEY] + shapes[Shape.LEVEL]).any():
        message += f" It need not be the only one: the objective is level along {_named(valley)}."
    return Verdict(Status.CONVERGED, message)


def _outwards(point: Point, stick: Yardstick) -> list[Array]:
    """Return the flat part of x itself. Variables that run off together do so along that."""
    if len(stick.flat) < 2:
        return []
    part = np.linalg.lstsq(stick.flat.T, point.x / stick.sizes, rcond=None)[0] @ stick.flat
    return [part / np.abs(part).max()] if part.any() else []


def _named(weights: Array) -> str:
    names = [f"x[{i}]" for i in np.flatnonzero(weights > 1e-3)]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _warning(point: Point) -> str:
    """Return a sentence if a gradient within tol leaves x far from the minimum."""
    if Feature.REPLAY not in point.run.problem.provides or point.run.has_own_gradient:
        return ""
    with contextlib.suppress(BudgetSpent):
        whiten = Yardstick.at(point).whitening(_FAR_ERRORS, _FAR_SHARE)
        if not np.linalg.norm(whiten(point.gradient)) <= 1:
            return (
                " Yet x is still far from a minimum, beside its standard error and its size: "
                "tol is too large for these units. Leave it out."
            )
    return ""
