"""The stopping test of a black box: nothing significant is left to gain, and this was gained."""

import math

import attrs

from vssframe import Status
from vssframe.builtin.textbook.stopping import within_tol
from vssframe.plugin import (
    Feature,
    Point,
    Run,
    Sample,
    StoppingTest,
    Unset,
    Verdict,
    option,
    values_of,
)

_UNSEEN_STREAM = 2**30 - 1  # Above those of a run, and below those of validate.
_RESERVE = 0.05
_FEWEST_PAIRS, _MOST_PAIRS = 2, 200
_CONFIDENCE = 0.95
_COARSE = 0.01
_MEASURED = (Status.CONVERGED, Status.MAX_COST, Status.STALLED)


@attrs.define
class _State:
    last: Point | None = None
    verdict: Verdict | None = None


@attrs.frozen
class NoGain(StoppingTest):
    """Succeed when no move gains significantly on the full sample, and measure the gain."""

    tol: float = option(
        Unset(1e-5), "If set, succeed when the gradient norm is within it instead.", ge=0
    )

    def _is_by_tol(self, run: Run) -> bool:
        """Return True if tol is set, and there is a gradient for it to bound."""
        return not isinstance(self.tol, Unset) and Feature.GRADIENT in run.problem.provides

    def start(self, run: Run) -> _State:
        """Return an empty record."""
        return _State()

    def check(self, point: Point, state: _State) -> Verdict | None:
        """Return the verdict on a point that was stuck."""
        state.last, verdict, state.verdict = point, state.verdict, None
        if self._is_by_tol(point.run) and point.gradient_in_use:
            return within_tol(point, self.tol)
        return verdict

    def step(self, point: Point, stuck: bool, state: _State) -> Point | None:
        """Look around a point that is stuck, and go to a lower neighbour if there is one."""
        if not stuck:
            return None
        if self._is_by_tol(point.run):
            return point if within_tol(point, self.tol) else None
        found = _looked_around(point)
        state.verdict = found if isinstance(found, Verdict) else None
        return found if isinstance(found, Point) else point

    def reserved_cost(self, run: Run, max_cost: float) -> float:
        """Keep a twentieth of the budget for fresh draws, if there are any."""
        cost = min(_RESERVE * max_cost, 2 * _MOST_PAIRS, 2 * run.n_max)
        return 0.0 if run.problem.fixed_data or cost < 2 * _FEWEST_PAIRS else math.ceil(cost)

    def final_verdict(self, point: Point, verdict: Verdict, state: _State) -> Verdict:
        """Compare the answer with the start on fresh draws. If it is clearly worse, give that."""
        run = point.run
        if verdict.status not in _MEASURED or run.x0 is None or state.last is None:
            return verdict
        # A lower value on this sample may be luck that a model saw through.
        point = state.last if point.revision is None else point
        pairs = int(min(((self.max_cost or math.inf) - run.cost) / 2, _MOST_PAIRS, run.n_max))
        verdict = attrs.evolve(verdict, point=point)
        if (point.x == run.x0).all():
            return _with_gain(verdict, "x is the start.", (0.0, 0.0))
        if run.problem.fixed_data or pairs < _FEWEST_PAIRS:
            return verdict
        end = point.on(Sample(pairs, _UNSEEN_STREAM))
        if not math.isfinite(values_of([start := end.moved(run.x0), end]).sum()):
            return _with_gain(verdict, "The objective is not finite on some fresh draws.", None)
        low, high = _interval(start, end)
        if high < 0 and verdict.status is not Status.CONVERGED and point.revision is None:
            remark = f"x is the start, which is better on {pairs} fresh draws than what was found."
            return _with_gain(attrs.evolve(verdict, point=start), remark, (0.0, 0.0))
        remark = (
            f"On {pairs} fresh draws, x gains {start.value - end.value:.4g} over the start "
            f"({_CONFIDENCE:.0%} interval: {low:.4g} to {high:.4g})."
        )
        return _with_gain(verdict, remark, (low, high))


def _with_gain(verdict: Verdict, remark: str, interval: tuple[float, float] | None) -> Verdict:
    return attrs.evolve(verdict, message=f"{verdict.message} {remark}", gain_interval=interval)


def _interval(start: Point, end: Point) -> tuple[float, float]:
    from scipy.special import stdtrit

    geometry = end.run.geometry
    gains = geometry.draws(start) - geometry.draws(end)
    radius = stdtrit(gains.size - 1, (1 + _CONFIDENCE) / 2) * geometry.standard_error(gains)
    return float(gains.mean() - radius), float(gains.mean() + radius)


def _looked_around(point: Point) -> Point | Verdict:
    geometry = point.run.geometry
    around = geometry.neighbours(point, oblique=Feature.SEARCH not in point.run.provides)
    if around.lower is not None:
        return around.lower
    if around.at_edge:
        return Verdict(
            Status.STALLED,
            "The objective leaps or is not finite next to x, and a lower point may lie along that "
            "edge. State a limit as a bound, as a penalty that grows from 0 beyond it, or with "
            "Constrained, of vssframe-constraints.",
        )
    if around.is_constant:
        return Verdict.constant(point, "four")
    spread = float(geometry.draws(point).std())
    if geometry.rounding(point) > _COARSE * max(around.largest_change, spread) > 0:
        return Verdict(
            Status.STALLED,
            f"Values near {point.value:.3g} are rounded too coarsely to find x. Remove a constant "
            "from fun.",
        )
    message = f"No move near x gains significantly on all {point.size:,} draws."
    if around.idle:
        names = ", ".join(f"x[{i}]" for i in around.idle)
        message += f" The minimum is not unique: {names} had no effect on any of them."
    return Verdict(Status.CONVERGED, message)
