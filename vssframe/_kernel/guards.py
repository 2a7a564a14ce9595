"""Guards: components that watch for what one kind of problem can do to any method.

They fill no slot. The problem decides which ones a run has, so every method gets the same.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar

from vssframe._kernel.components import Component, Verdict
from vssframe._kernel.errors import PluginError
from vssframe._kernel.point import Point, Run

Answer = TypeVar("Answer")


class Guard(Component):
    """Watches a run, and may override the solver, which the history then shows.

    A problem lists its own in `Problem.guards`. Every method is optional. Where a guard returns a
    point at the same x and revision, the direction and step rule start afresh.

    One that is `in_any_frame` lets the run have a `Run.frame`. It then reads no derivative from a
    problem's own evaluation, or else it does not mix that with a point's x.
    """

    __slots__ = ()

    in_any_frame: ClassVar[bool] = False

    def start(self, run: Run) -> Any:
        """Return this guard's memory for one run, or None to stay out of the run."""
        return {}

    def first_point(self, point: Point, state: Any) -> Point:
        """Return where to begin. Nothing has been evaluated, and nothing may be yet."""
        return point

    def review(self, point: Point, verdict: Verdict | None, state: Any) -> Point | None:
        """Return a point to go on from in place of the one that the stopping test has just seen."""
        return None

    def step(self, point: Point, stuck: bool, state: Any) -> Point | None:
        """Return a step's end in place of the solver's, or `point` itself if there is none.

        It is asked before each step, and with `stuck` once the solver has no way forward.
        """
        return None

    def after_stall(self, stuck: Point, arrived: Point, state: Any) -> Point | Verdict | None:
        """Return a point to go on from in place of `arrived`, or a reason to stop."""
        return None

    def final_verdict(self, point: Point, verdict: Verdict, state: Any) -> Verdict:
        """Return the verdict to pass on, however the search ended. `point` is its answer."""
        return verdict


class Guards:
    """The guards that take part in one run, with their states."""

    def __init__(self, guards: Sequence[Any], run: Run) -> None:
        for guard in guards:
            if not isinstance(guard, Guard):
                kind = type(run.problem).__name__
                raise PluginError(f"{kind}.guards must hold instances of Guard, not {guard!r}.")
        started = [(guard, guard.start(run)) for guard in guards]
        self.active = [(guard, state) for guard, state in started if state is not None]

    def first_point(self, point: Point) -> Point:
        """Pass the start through each."""
        for guard, state in self.active:
            point = _explained(guard, point, guard.first_point(point, state))
        return point

    def step(self, point: Point, stuck: bool) -> Point | None:
        """Return the first step that one offers. Once one has found none, the run is stuck."""
        for guard, state in self.active:
            end: Point | None = guard.step(point, stuck, state)
            if end not in (None, point):
                return _explained(guard, point, end)
            stuck |= end is point
        return point if stuck else None

    def ask(self, question: str, point: Point, *details: object) -> Any:
        """Call the method `question` of each that has one, until one answers."""
        for guard, state in self.active:
            if (method := getattr(guard, question, None)) and (
                answer := method(point, *details, state)
            ):
                return _explained(guard, point, answer)
        return None


def _explained(guard: Guard, point: Point, answer: Answer) -> Answer:
    if isinstance(answer, Point) and answer is not point:
        changes = {
            "revised the objective": answer.revision != point.revision,
            "moved x": answer.x is not point.x and (answer.x != point.x).any(),
            "changed the sample": answer.sample != point.sample,
        }
        done = " and ".join(what for what, holds in changes.items() if holds) or "evaluated x anew"
        point.run.explain(f"guard {type(guard).__name__}: {done}")
    return answer
