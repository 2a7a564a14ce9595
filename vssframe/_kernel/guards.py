"""Guards: components that watch for what one kind of problem can do to any method.

They fill no slot. The problem decides which ones a run has, so every method gets the same.
"""

from collections.abc import Sequence
from typing import Any

from vssframe._kernel.appraisal import Appraisal, Inquiry
from vssframe._kernel.arrays import Array
from vssframe._kernel.components import Component, Verdict
from vssframe._kernel.context import StepModel
from vssframe._kernel.errors import PluginError
from vssframe._kernel.point import Point, Run


class Guard(Component):
    """Watches a run, and may correct it. Every method is optional.

    A problem lists its own in `Problem.guards`. One whose ``start`` returns None stays out of that
    run. Where a guard returns a point at the same x and revision, the direction and step rule
    start afresh.
    """

    __slots__ = ()

    def start(self, run: Run) -> Any:
        """Return this guard's memory for one run, or None if the run does not need it."""
        return {}

    def first_point(self, point: Point, state: Any) -> Point:
        """Return where to begin. Nothing has been evaluated, and nothing may be yet."""
        return point

    def before_gradient(self, point: Point, state: Any) -> None:
        """Prepare for the run's first gradient, which is about to be taken at `point`."""

    def review(self, point: Point, verdict: Verdict | None, state: Any) -> Point | None:
        """Return a point to go on from in place of the one that the stopping test has just seen."""
        return None

    def step(self, point: Point, stuck: bool, state: Any) -> Point | None:
        """Return a step's end in place of the solver's, or `point` itself if there is none.

        It is asked before each step, and with `stuck` once the solver has no way forward.
        """
        return None

    def step_model(self, point: Point, state: Any) -> StepModel | None:
        """Return what is known exactly of the steps from `point`, for a direction that asks."""
        return None

    def too_short(self, start: Point, vector: Array, state: Any) -> bool:
        """Return True if a trial step is not worth its evaluation."""
        return False

    def after_stall(self, stuck: Point, arrived: Point, state: Any) -> Point | Verdict | None:
        """Return a point to go on from in place of `arrived`, or a reason to stop."""
        return None

    def conclude(self, point: Point, verdict: Verdict, state: Any) -> Verdict:
        """Return the final verdict on a point that has converged, or has no way forward."""
        return verdict

    def last_point(self, point: Point, verdict: Verdict, state: Any) -> Verdict:
        """Return the verdict with another `Verdict.point`, before the stopping test's last word."""
        return verdict

    def final_verdict(self, point: Point, verdict: Verdict, state: Any) -> Verdict:
        """Return the verdict for the result, however the search ended. `point` is its best."""
        return verdict

    def appraise(self, point: Point, inquiry: Inquiry) -> Appraisal:
        """Add to what `validate` finds at `point`. It may first revise the objective for that."""
        return Appraisal()


class Guards:
    """The guards of one run, with their states. The first to have an answer gives it."""

    def __init__(self) -> None:
        self._active: list[tuple[Guard, Any]] = []

    def start(self, guards: Sequence[Any], run: Run) -> None:
        """Take on those that the run needs."""
        for guard in guards:
            if not isinstance(guard, Guard):
                kind = type(run.problem).__name__
                raise PluginError(f"{kind}.guards must hold instances of Guard, not {guard!r}.")
        started = [(guard, guard.start(run)) for guard in guards]
        self._active = [(guard, state) for guard, state in started if state is not None]

    def before_gradient(self, point: Point) -> None:
        """Tell each."""
        for guard, state in self._active:
            guard.before_gradient(point, state)

    def first_point(self, point: Point) -> Point:
        """Pass the start through each."""
        for guard, state in self._active:
            point = guard.first_point(point, state)
        return point

    def step(self, point: Point, stuck: bool) -> Point | None:
        """Return the first step that one offers. Once one has found none, the run is stuck."""
        end = None
        for guard, state in self._active:
            end = guard.step(point, stuck or end is point, state) or end
            if end not in (None, point):
                break
        return end

    def amend(self, question: str, point: Point, verdict: Verdict) -> Verdict:
        """Pass the verdict through the method `question` of each."""
        for guard, state in self._active:
            verdict = getattr(guard, question)(point, verdict, state)
        return verdict

    def ask(self, question: str, point: Point, *details: object) -> Any:
        """Call the method `question` of each until one answers."""
        for guard, state in self._active:
            if answer := getattr(guard, question)(point, *details, state):
                return answer
        return None
