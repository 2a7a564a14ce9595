"""The one loop that every method runs on: the algorithm that the papers have in common.

1. Test the point. Let the scheduler and the smoothing update change it, and test it again.
2. Choose a direction, and a step along it.
3. Choose the next sample and smoothing, and let the components learn from the step.
"""

import contextlib
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.components import Verdict
from vssframe._kernel.context import BudgetSpent
from vssframe._kernel.errors import PluginError
from vssframe._kernel.guards import Guard, Guards
from vssframe._kernel.history import History, Observer, Recorder
from vssframe._kernel.open_problem import OpenProblem
from vssframe._kernel.point import Point
from vssframe._kernel.recovery import Recovery, RunEnded
from vssframe._kernel.result import Result, Status
from vssframe._kernel.running_solver import RunningSolver
from vssframe._kernel.solver import Solver

_SPARE_ROUNDS = 10_000


class Loop:
    """One run of a solver on a problem."""

    def __init__(
        self,
        solver: Solver,
        opened: OpenProblem,
        guards: Sequence[Guard],
        observers: Sequence[Observer],
        recorder: Recorder,
    ) -> None:
        self._max_iter = solver.stopping_test.max_iter
        self._budget = solver.stopping_test.max_cost or math.inf
        self._meter, self._recorder = opened.meter, recorder
        self._solver = RunningSolver(solver, opened)
        self._run = self._solver.new_run(recorder.wrap(opened))
        reserved = partial(solver.stopping_test.reserved_cost, self._run)
        planned = max(self._budget, recorder.first_budget)
        self._run.budget = planned - reserved(planned)
        self._guards = Guards(guards, self._run)
        self._run.ask_guards = self._guards.ask
        start, earlier = recorder.resume(self._solver.first_point(self._run))
        start = self._guards.first_point(start)
        self._history = History(start, earlier, observers, recorder)
        for_search = self._budget - reserved(self._budget)
        self._recovery = Recovery(
            self._solver, self._guards, self._history, self._meter, for_search
        )

    def run(self, origin: dict[str, Any]) -> Result:
        """Return the result, with the fields in `origin`. An exception takes the best point."""
        try:
            verdict = self._reported(self._recorder.conclude(self._iterate()))
            return self._history.result(verdict, self._meter, origin)
        except BaseException as error:
            self._leave_best_point(error, origin)
            raise
        finally:
            self._solver.end(self._run)

    def _iterate(self) -> Verdict:
        try:
            point = self._recovery.finite_start()
            while True:
                point = self._step(self._settle(point))
                self._run.iteration += 1
        except RunEnded as end:
            return end.verdict
        except BudgetSpent:
            self._history.keep_last_step()
            return self._out_of_budget()

    def _out_of_budget(self) -> Verdict:
        message = f"The next evaluation would exceed max_cost = {self._budget:,.10g}."
        return Verdict(Status.MAX_COST, message)

    def _reported(self, verdict: Verdict) -> Verdict:
        """Pass the verdict through the guards to the stopping test, on what is left to spend."""
        self._meter.limit, answer = self._budget, self._history.answer
        for guard, state in self._guards.active:
            try:
                verdict = guard.final_verdict(answer(verdict), verdict, state)
            except BudgetSpent:  # What cannot be checked is no success.
                verdict = attrs.evolve(self._out_of_budget(), point=verdict.point)
        with contextlib.suppress(BudgetSpent):
            verdict = self._solver.final_verdict(answer(verdict), verdict)
        return verdict

    def _settle(self, point: Point) -> Point:
        """Test `point`, and let the scheduler and the smoothing change it until it stays."""
        solver = self._solver
        for _ in range(self._run.n_max + _SPARE_ROUNDS):
            point = self._recovery.usable(point)
            self._history.consider(point)
            verdict = solver.verdict(point)
            if self._recovery.is_spoilt(point, verdict):
                continue
            if other := self._guards.ask("review", point, verdict):
                point = self._recovery.detour(point, other)
            elif verdict is None and (other := solver.before_step(point)):
                point = other
            else:
                self._record(point, verdict)
                return point
        raise PluginError(
            f"{solver.label('sample_scheduler')} and "
            f"{solver.label('smoothing_update')} never let a step be taken: "
            "before_step must end by returning the point that it was given."
        )

    def _record(self, point: Point, verdict: Verdict | None) -> None:
        """Add an iterate to the history, and end the run if there is a reason to."""
        stop = self._history.record(point, self._solver.min_size(point))
        if verdict is not None:
            raise RunEnded(verdict)
        if stop:
            raise RunEnded(Verdict(Status.STOPPED, "The callback asked to stop."))
        if self._run.iteration >= self._max_iter:
            raise RunEnded(Verdict(Status.MAX_ITER, self._history.out_of_iterations()))

    def _step(self, point: Point) -> Point:
        """Try one step, and return its end on the next sample and smoothing."""
        if end := self._guards.step(point, stuck=False):
            return self._recovery.guard_step(point, end)
        solver = self._solver
        if end := solver.shortcut(point, stuck=False):
            return self._recovery.after_shortcut(point, end)
        step = solver.step(point, solver.heading(point))
        self._history.last_step = step
        sample = solver.next_sample(step)
        if solver.is_streaming:
            self._history.last_step = None
        arrived = step.end.on(sample).smoothed(solver.next_smoothing(step, sample))
        if step.stalled:
            arrived = self._recovery.after_stall(step.start, arrived)
        solver.observe(step, arrived)
        return arrived

    def _leave_best_point(self, error: BaseException, origin: dict[str, Any]) -> None:
        if not self._history.iterations:
            return
        verdict = Verdict(Status.INTERRUPTED, f"Interrupted by {type(error).__name__}.")
        result = self._history.result(verdict, self._meter, origin)
        with contextlib.suppress(AttributeError):  # An exception may be frozen.
            error.vssframe_result = result  # type: ignore[attr-defined]
            error.add_note(
                f"The best point so far is x = {np.array2string(result.x, threshold=20)}, after "
                f"{result.nit} steps. This exception's vssframe_result has the rest."
            )
