"""A solver's components during one run: each with its state, and each answer checked."""

import numbers
from functools import partial
from typing import Any, NoReturn

import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.components import SLOTS, Verdict
from vssframe._kernel.errors import PluginError
from vssframe._kernel.open_problem import OpenProblem
from vssframe._kernel.point import Point, Run, Sample, clipped, release
from vssframe._kernel.problem import Feature, Objective, Uncertainty, features
from vssframe._kernel.result import Status
from vssframe._kernel.solver import Solver, declared, label
from vssframe._kernel.step import Heading, Search, Step


class RunningSolver:
    """Calls the components, and names one that returns what its contract forbids.

    No sample that it returns is smaller than `floor`, whatever the scheduler says. A run
    `is_streaming` while each step gets new draws of the same size, as in stochastic approximation.
    Its budget is its stopping rule, so that cuts no sample.
    """

    def __init__(self, solver: Solver, opened: OpenProblem) -> None:
        self._solver, self._opened = solver, opened
        self._state: dict[str, Any] = {}
        self.floor, self.is_streaming = 1, False

    def new_run(self, source: Objective) -> Run:
        """Return a run whose points get their evaluations from `source`."""
        solver, needs = self._solver, declared(self._solver, "needs")
        own_gradient = Feature.GRADIENT in features(solver.direction, "provides")
        self._opened.context.covariance = Feature.COVARIANCE in needs
        self._opened.context.variances = Feature.VARIANCES in needs
        if own_gradient or needs & {Feature.COVARIANCE, Feature.VARIANCES}:
            needs |= {Feature.GRADIENT}
        return self._opened.run(
            tol=solver.stopping_test.tol,
            final_smoothing=solver.smoothing_update.limits()[1],
            needs=needs,
            provides=declared(solver, "provides"),
            source=source,
            radius=self._radius,
            differentiate=self._differentiate if own_gradient else None,
            uses_value_at=self._uses_value_at,
        )

    def start(self, run: Run, *slots: str) -> None:
        """Give these components a new state."""
        for slot in slots:
            self._state[slot] = getattr(self._solver, slot).start(run)

    def end(self, run: Run) -> None:
        """Let go of the states, which hold points, but for those that a kept point still reads."""
        read = ("precision_estimator", *["direction"] * run.has_own_gradient)
        self._state = {slot: self._state[slot] for slot in read}
        release(run)

    def first_point(self, run: Run) -> Point:
        """Start every component, and return x0 on the first sample and smoothing."""
        self.start(run, "stopping_test")
        self._resize(run, least=1)
        self.start(run, *(slot for slot in SLOTS if slot != "stopping_test"))
        first = self._solver.sample_scheduler.first_sample(run, self._state["sample_scheduler"])
        smoothing = self._solver.smoothing_update.limits()[0]
        sample = self._afforded(self._sample(first, 0, run), 0, run)
        return Point(run, self._opened.x, sample, smoothing)

    def verdict(self, point: Point) -> Verdict | None:
        """Ask the stopping test. One that goes on may enlarge the full sample."""
        verdict = self._solver.stopping_test.check(point, self._state["stopping_test"])
        if verdict is None:
            self._resize(point.run, least=point.run.n_max)
        elif not isinstance(verdict, Verdict):
            self._refuse("stopping_test", "a Verdict or None", verdict)
        elif verdict.status is Status.CONVERGED and not point.is_final:
            raise PluginError(
                f"{self.label('stopping_test')} reported convergence before the full sample "
                "and the final smoothing were reached."
            )
        return verdict

    def final_verdict(self, point: Point, verdict: Verdict) -> Verdict:
        """Return what the stopping test makes of the ending."""
        last = self._solver.stopping_test.final_verdict(
            point, verdict, self._state["stopping_test"]
        )
        if not isinstance(last, Verdict):
            self._refuse("stopping_test", "a Verdict from final_verdict", last)
        if last.status is Status.CONVERGED and verdict.status is not Status.CONVERGED:
            self._refuse(
                "stopping_test", "no success from final_verdict after a failure", last.status
            )
        return last

    def shortcut(self, point: Point, stuck: bool) -> Point | None:
        """Return where the stopping test would go from a final point; None to leave it be."""
        if not point.is_final:
            return None
        end = self._solver.stopping_test.step(point, stuck, self._state["stopping_test"])
        if not (end is None or isinstance(end, Point)):
            self._refuse("stopping_test", "a Point or None from step", end)
        if end not in (None, point):
            point.run.explain("stopping_test: found a lower point")
        return end

    def before_step(self, point: Point) -> Point | None:
        """Return what the scheduler and the smoothing update make of `point`; None if it stays."""
        solver, state, run = self._solver, self._state, point.run
        said = len(run.explanations())
        other = solver.sample_scheduler.before_step(point, state["sample_scheduler"])
        if not isinstance(other, Point):
            self._refuse("sample_scheduler", "a Point from before_step", other)
        if other is not point:
            if len(run.explanations()) == said:
                run.explain("sample_scheduler: changed the point before the step")
            sample = self._afforded(other.sample, point.size, run)
            other = other if sample == other.sample else other.on(sample)
        wanted = solver.smoothing_update.before_step(point, state["smoothing_update"])
        smoothing = self._smoothing(wanted, point)
        if other is point and smoothing == point.smoothing:
            return None
        return (other.on(self.floor) if other.size < self.floor else other).smoothed(smoothing)

    def heading(self, point: Point) -> Heading:
        """Ask the direction."""
        heading = self._solver.direction.propose(point, self._state["direction"])
        if not isinstance(heading, Heading) or getattr(heading.vector, "shape", 0) != point.x.shape:
            self._refuse("direction", "a Heading whose vector is shaped like x", heading)
        return heading

    def step(self, point: Point, heading: Heading) -> Step:
        """Ask the step rule."""
        search = Search(point, heading, partial(self._candidate, point))
        step = self._solver.step_rule.take(search, self._state["step_rule"])
        if not (isinstance(step, Step) and isinstance(step.end, Point)):
            self._refuse("step_rule", "a Step between two Points", step)
        return step

    def next_sample(self, step: Step) -> Sample:
        """Ask the scheduler."""
        end, said = step.end, len(step.end.run.explanations())
        proposed = self._solver.sample_scheduler.next_sample(step, self._state["sample_scheduler"])
        sample = self._sample(proposed, end.sample.stream, end.run)
        self.is_streaming = sample.stream != end.sample.stream and sample.size == end.size
        if sample != step.start.sample and len(end.run.explanations()) == said:
            end.run.explain("sample_scheduler: chose the sample after the step")
        return self._afforded(sample, end.size, end.run, otherwise=end.size)

    def next_smoothing(self, step: Step, sample: Sample) -> float:
        """Ask the smoothing update."""
        update, state = self._solver.smoothing_update, self._state["smoothing_update"]
        return self._smoothing(update.next_smoothing(step, sample, state), step.start)

    def observe(self, step: Step, arrived: Point) -> None:
        """Show the step to the direction and the scheduler."""
        self._solver.direction.observe(step, arrived, self._state["direction"])
        self._solver.sample_scheduler.observe(step, arrived, self._state["sample_scheduler"])

    def forget(self) -> bool:
        """Have the direction drop what it has learnt. Return whether it had anything."""
        return self._solver.direction.forget(self._state["direction"])

    def min_size(self, point: Point) -> int:
        """Return the size below which the run will no longer go."""
        lowest = self._solver.sample_scheduler.min_size(self._state["sample_scheduler"])
        return min(max(lowest, min(self.floor, point.size)), point.run.n_max)

    def label(self, slot: str) -> str:
        """Name a component for a message."""
        return label(slot, getattr(self._solver, slot))

    def _resize(self, run: Run, least: int) -> None:
        size = self._solver.stopping_test.full_size(run, self._state["stopping_test"])
        if size != run.n_max:
            run.n_max = min(max(int(size), least), self._opened.size)
            run.explain(f"stopping_test: the full sample has {run.n_max:,} draws")
            self._opened.context.full_size = run.n_max

    def _candidate(self, point: Point, decrease: float) -> Sample:
        state = self._state["sample_scheduler"]
        proposed = self._solver.sample_scheduler.candidate(point, decrease, state)
        sample = self._sample(proposed, point.sample.stream, point.run)
        return self._afforded(sample, point.size, point.run, otherwise=point.size)

    def _afforded(self, sample: Sample, size: int, run: Run, otherwise: int = 0) -> Sample:
        """Cut a sample that is to follow one of `size` draws to the budget.

        The budget would cover no second climb to that size, so it becomes the floor.
        """
        if self.is_streaming or self._solver.sample_scheduler.reads_budget:
            return sample
        if (cut := run.affordable(sample.size, size, otherwise)) < sample.size:
            self.floor = max(self.floor, cut)
        return Sample(cut, sample.stream)

    def _sample(self, proposed: Any, stream: int, run: Run) -> Sample:
        """Read a scheduler's answer, in which a size means `stream`."""
        try:
            sample = proposed if isinstance(proposed, Sample) else Sample(proposed, stream)
        except TypeError:
            self._refuse("sample_scheduler", "an integer or a Sample", proposed)
        if sample.size < self.floor:
            sample = Sample(self.floor, sample.stream)
        return clipped(sample, run)

    def _differentiate(self, point: Point) -> Array:
        return self._solver.direction.differentiate(point, self._state["direction"])

    def _uses_value_at(self, point: Point) -> bool:
        return self._solver.step_rule.uses_value_at(point, self._state["step_rule"])

    def _radius(self, uncertainty: Uncertainty) -> Array:
        estimator, state = self._solver.precision_estimator, self._state["precision_estimator"]
        radii = estimator.radius(uncertainty, state)
        if not isinstance(radii, np.ndarray) or radii.shape != uncertainty.size.shape:
            self._refuse("precision_estimator", "an array with one radius per size", radii)
        return radii

    def _smoothing(self, new: float, point: Point) -> float:
        if new == point.smoothing:
            return new
        if not (isinstance(new, numbers.Real) and 0 <= float(new) <= point.smoothing):
            self._refuse("smoothing_update", f"a smoothing from 0 to {point.smoothing:g}", new)
        return float(new)

    def _refuse(self, slot: str, expected: str, found: object) -> NoReturn:
        raise PluginError(f"{self.label(slot)} must return {expected}, not {found!r}.") from None
