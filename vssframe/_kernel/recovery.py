"""What a partial sample can do to any method, and the way out of each.

It may be unbounded, stall at a kink, or admit an x at which further draws are not finite. None of
these ends a run before the full sample has been tried.
"""

import math
from functools import partial

import numpy as np

from vssframe._kernel.components import Verdict
from vssframe._kernel.context import Meter
from vssframe._kernel.errors import InputError
from vssframe._kernel.guards import Guards
from vssframe._kernel.history import History, known
from vssframe._kernel.point import Point, fault_at
from vssframe._kernel.problem import has_units
from vssframe._kernel.result import Status
from vssframe._kernel.running_solver import RunningSolver

_DIVERGENT_GROWTH = 1e15
_DIVERGENT_VALUE = -1e100
_RETREATS = 30
_FLOOR_GROWTH = 4


class RunEnded(Exception):  # noqa: N818 - a signal to the loop, never seen by a caller
    """The run is over, with this verdict."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


class Recovery:
    """Keeps a run on usable points. A sample that proved too small raises the solver's floor."""

    def __init__(
        self, solver: RunningSolver, guards: Guards, history: History, meter: Meter, budget: float
    ) -> None:
        self._solver, self._guards, self._history = solver, guards, history
        self._meter, self._budget = meter, budget
        self._start = history.last
        x0 = self._start.run.x0
        assert x0 is not None
        self._farthest = _DIVERGENT_GROWTH * max(1.0, float(np.abs(x0).max()))

    def finite_start(self) -> Point:
        """Return the start, on more draws if it needs them. Raise unless the run can begin."""
        is_mean = self._start.run.problem.is_mean
        while not (is_mean or self._start.is_full or self._is_finite(self._start)):
            self._start = self._enlarged(self._start, "the start is not finite")
        if not self._is_finite(self._start):
            self._start = self._guards.ask("without_gradient", self._start) or self._start
        self._start = self._guards.ask("reframe", self._start) or self._start
        self._history.begin(self._start)
        if not self._is_finite(self._start):
            part = "objective" if self._start.known("gradient") is None else "gradient"
            raise InputError(
                f"The {part} is NaN or infinite at x0. Start where it is finite, and look for "
                f"missing or extreme values among the draws. {fault_at(self._start)}".strip()
            )
        return self._start

    def usable(self, point: Point) -> Point:
        """Return `point`, or one to go on from if it diverged or is not finite."""
        if not self._is_far(point):
            if not self._is_finite(point):
                point = self._retreat(point)
            if not known(point, "value") <= _DIVERGENT_VALUE:
                return point
        if not point.is_full:
            self._solver.start(point.run, "direction", "step_rule")
            return self.usable(self._enlarged(point, "the iterates diverged").moved(self._start.x))
        value = known(point, "value")
        if value < known(self._start, "value"):
            self._history.consider(point)
            message = f"The objective looks unbounded below: it reached {value:.3g}."
        else:
            self._history.prefer_flattest()
            message = "The iterates diverge. Shorter steps may help."
        raise RunEnded(Verdict(Status.DIVERGED, message))

    def is_spoilt(self, point: Point, verdict: Verdict | None) -> bool:
        """Return whether the value, which a success needs, has turned out not to be finite."""
        if verdict is not None and verdict.status is Status.CONVERGED:
            return not self._is_finite(point, with_value=True)
        return not math.isfinite(point.known("value") or 0.0)

    def after_stall(self, stuck: Point, arrived: Point) -> Point:
        """Change something, so that the next iteration does not stall in the same way."""
        answer = self._guards.ask("after_stall", stuck, arrived)
        if isinstance(answer, Verdict):
            raise RunEnded(answer)
        if answer is not None:
            return self.detour(stuck, answer)
        if arrived.version != stuck.version:
            return arrived
        end = self._solver.shortcut(stuck, stuck=True)
        if self._solver.forget() or end:
            return end or arrived
        if not stuck.is_full:
            return self._enlarged(arrived, "the steps stalled")
        if not stuck.is_final:
            stuck.run.explain("recovery: halved the smoothing after a stall")
            return arrived.smoothed(stuck.smoothing / 2)
        return self.guard_step(stuck, self._guards.step(stuck, stuck=True) or stuck)

    def after_shortcut(self, point: Point, end: Point) -> Point:
        """Go where the stopping test has, which the gradient did not show. It may be wrong."""
        if isinstance(answer := self._guards.ask("after_stall", point, end), Verdict):
            raise RunEnded(answer)
        return end.moved(end.x) if answer else end

    def detour(self, point: Point, other: Point) -> Point:
        """Return a guard's `other` point. If only that is new, what the solver learnt is void."""
        if (other.x == point.x).all() and other.revision == point.revision:
            self._solver.start(point.run, "direction", "step_rule")
        return other

    def guard_step(self, point: Point, end: Point) -> Point:
        """Return the `end` of a guard's step, or end the run if that is `point` itself."""
        if end is not point:
            return end
        message = "No step lowers the objective."
        if point.gradient_in_use and point.run.has_tol:
            message = (
                f"No step lowers the objective, yet the gradient norm is {point.gradient_norm:.3g} "
                f"and tol is {point.run.tol:g}. The objective may be nonsmooth, noisy or undefined "
                "near x, or tol may be below its rounding error."
            )
        elif point.gradient_in_use:
            message = (
                "No step lowers the objective, yet x could not be shown to be a minimum. The "
                "objective may be nonsmooth, noisy, coarsely rounded or undefined near x."
            )
        raise RunEnded(Verdict(Status.STALLED, message))

    def _is_far(self, point: Point) -> bool:
        if math.sqrt(point.x.dot(point.x)) < self._farthest:  # Quick to find, and mostly decides.
            return False
        own = _DIVERGENT_GROWTH * point.run.geometry.first_lengths()
        return bool((np.abs(point.x) >= np.maximum(self._farthest, own)).any())

    def _enlarged(self, point: Point, trouble: str) -> Point:
        point.run.explain(f"recovery: {trouble} on {point.size:,} draws")
        self._solver.floor = _FLOOR_GROWTH * point.size
        return point.on(self._solver.floor)

    def _is_finite(self, point: Point, with_value: bool = False) -> bool:
        if with_value or point.value_in_use:
            self._meter.limit = self._budget
            if not math.isfinite(point.value):
                return False
        else:  # Hold back what the result's value will cost.
            self._meter.limit = self._budget - point.size
            self._meter.charge()
        if not point.gradient_in_use:
            return True
        gradient = point.gradient
        return math.isfinite(gradient.dot(gradient)) or bool(np.isfinite(gradient).all())

    def _retreat(self, point: Point) -> Point:
        """Go back towards the last iterate, or else the start, until the objective is finite."""
        point.run.explain("recovery: went back from where the objective is not finite")
        is_finite = partial(self._is_finite, with_value=point.known("value") is not None)
        for x in (self._history.last.x, self._start.x):
            if x is point.x or not is_finite(anchor := point.moved(x)):
                continue
            for halvings in range(1, _RETREATS):
                trial = point.moved(x + (point.x - x) * 0.5**halvings)
                if is_finite(trial):
                    return trial
            return anchor
        if other := self._guards.ask("without_gradient", point):
            return self.usable(self.detour(point, other))
        message = (
            f"The objective or its gradient is NaN or infinite on a sample of {point.size:,} "
            "draws, both at x and at x0. Look for missing or extreme values among the draws."
        )
        if point.run.problem.fixed_data or has_units(point.run.problem):
            message = f"{message} {fault_at(point)}".strip()
        raise RunEnded(Verdict(Status.NOT_FINITE, message))
