"""The record of a run: its iterates, its best point, and the result made from them."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vssframe._kernel.components import Verdict
from vssframe._kernel.context import BudgetSpent, Meter
from vssframe._kernel.open_problem import OpenProblem
from vssframe._kernel.point import Point, unframed
from vssframe._kernel.problem import Objective
from vssframe._kernel.result import MOST_VARIABLES_KEPT, Iteration, Result, Status
from vssframe._kernel.step import Step

Observer = Callable[[Iteration], object]


class Recorder:
    """The way to record a run elsewhere, and to resume one. This base class records nothing."""

    seen = 0
    """How many iterates the observers have seen in an earlier run."""

    first_budget = 0.0
    """The `max_cost` that the run began with. A lower one only cuts its plan short."""

    def wrap(self, opened: OpenProblem) -> Objective:
        """Return what points are to ask in place of the problem's objective."""
        return opened.objective

    def resume(self, start: Point) -> tuple[Point, list[Iteration]]:
        """Return the point to begin at in place of `start`, and the iterates before it."""
        return start, []

    def iterate(self, iteration: Iteration, point: Point) -> Iteration:
        """Take note of an iterate, and return it as the record has it."""
        return iteration

    def conclude(self, verdict: Verdict) -> Verdict:
        """Take note that the run has ended, and return the verdict to report."""
        return verdict


class History:
    """Writes down the iterates. It evaluates nothing that the method does not use."""

    def __init__(
        self,
        start: Point,
        earlier: list[Iteration],
        observers: Sequence[Observer],
        recorder: Recorder,
    ) -> None:
        self.iterations, self._observers, self._recorder = earlier, observers, recorder
        self._least_norm = math.inf
        self.last_step: Step | None = None
        self.begin(start)

    def begin(self, start: Point) -> None:
        """Take this as the start."""
        self.last = self._best = self._valued = self._flattest = start

    def consider(self, point: Point) -> None:
        """Keep `point` as the best unless one of the same version is lower."""
        self.last_step = None
        if self._is_best(point):
            self._best = point
            self._valued = self._valued if point.known("value") is None else point
        if (norm := _gradient_norm(point)) < self._least_norm:
            self._flattest, self._least_norm = point, norm

    def keep_last_step(self) -> None:
        """Keep the end of an accepted step, if the budget did not cover going on from it."""
        if (step := self.last_step) and step.accepted and self._is_best(step.end):
            self._best = step.end

    def _is_best(self, point: Point) -> bool:
        best = self._best
        return not (best.version == point.version and known(best, "value") < known(point, "value"))

    def prefer_flattest(self) -> None:
        """Report the point of least gradient norm: after divergence, the last are the worst."""
        self._best = self._flattest

    def record(self, point: Point, min_size: int) -> bool:
        """Add an iterate to the history. Return whether an observer asks to stop."""
        shown = point.stated
        moved = shown.variables - self.last.stated.variables
        value = math.nan if point.known("value") is None else shown.value
        record = Iteration(
            iteration=len(self.iterations),
            x=shown.variables,
            fun=value,
            gradient_norm=_gradient_norm(point),
            precision=math.nan if math.isnan(value) else shown.precision,
            sample_size=point.size,
            min_sample_size=min_size,
            smoothing=point.smoothing,
            step_length=math.sqrt(moved @ moved),
            cost=point.run.cost,
            reason="; ".join(point.run.explanations()),
        )
        point.run.explanations().clear()
        record = self._recorder.iterate(record, point)
        is_new = record.iteration >= max(self._recorder.seen, 1)
        small = point.x.size <= MOST_VARIABLES_KEPT
        self.iterations.append(record if small else dataclasses.replace(record, x=None))
        self.last = point
        try:
            stops = [watch(record) for watch in self._observers] if is_new else []
        except StopIteration:
            return True
        return any(stops)

    def out_of_iterations(self) -> str:
        """Return the message for a run that has reached max_iter."""
        middle, last = self.iterations[len(self.iterations) // 2], self.iterations[-1]
        reached = f"a gradient norm of {last.gradient_norm:.3g}"
        if math.isnan(last.gradient_norm):
            reached = f"a value of {last.fun:.8g}"
        message = (
            f"Reached max_iter = {last.iteration:,} with {reached} on {last.sample_size:,} draws."
        )
        falling = last.fun < middle.fun - last.precision
        if last.iteration >= 100 and falling and last.gradient_norm >= 0.99 * middle.gradient_norm:
            message += " The objective keeps falling as steeply as before; it may be unbounded."
        return message

    def answer(self, verdict: Verdict) -> Point:
        """Return the verdict's own point, or else the last if it converged, or else the best."""
        return verdict.point or (self.last if verdict.status is Status.CONVERGED else self._best)

    def result(self, verdict: Verdict, meter: Meter, origin: dict[str, Any]) -> Result:
        """Report the answer."""
        point = self.answer(verdict)
        value, precision = known(point, "value"), known(point, "precision")
        gradient = point.known("gradient")
        if (shown := point.stated) is not point:  # It has the draws that the point has.
            value = math.nan if math.isnan(value) else shown.value
            precision = math.nan if math.isnan(precision) else shown.precision
            is_known = gradient is not None and not point.run.has_own_gradient
            point, gradient = shown, shown.gradient if is_known else None
        if verdict.status is not Status.INTERRUPTED:
            with contextlib.suppress(BudgetSpent):
                if not math.isfinite(point.value) and self._valued.known("value") is not None:
                    point = self._valued.stated  # Steps on gradients alone have left the domain.
                    gradient = point.known("gradient")
                value, precision = point.value, point.precision
        return Result(
            x=point.variables.copy(),
            fun=value,
            jac=np.full(point.x.size, np.nan)
            if gradient is None
            else unframed(gradient, point.run).copy(),
            status=verdict.status,
            message=verdict.message,
            nit=max(len(self.iterations) - 1, 0),
            nfev=meter.nfev,
            njev=meter.njev,
            cost=meter.cost,
            sample_size=point.size,
            smoothing=point.smoothing,
            precision=precision,
            failures=meter.failures,
            gain_interval=verdict.gain_interval,
            details=verdict.details,
            history=tuple(self.iterations),
            **origin,
        )


def known(point: Point, name: str) -> float:
    """Return an estimate that `point` has already made, or else NaN."""
    estimate: float | None = point.known(name)
    return math.nan if estimate is None else estimate


def _gradient_norm(point: Point) -> float:
    return point.gradient_norm if point.gradient_in_use else math.nan
