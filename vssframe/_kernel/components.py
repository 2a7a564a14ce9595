"""The six slots of a solver.

A component is a frozen attrs class of options. What it must remember during a run lives in the
object that its ``start`` returns, which the loop hands back as `state` in every call.
``docs/api.md`` gives the order of the calls.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import attrs

from vssframe._kernel.arrays import Array
from vssframe._kernel.options import option, require_decorator
from vssframe._kernel.point import Point, Run, Sample
from vssframe._kernel.problem import Feature, Uncertainty
from vssframe._kernel.result import Status
from vssframe._kernel.step import Heading, Search, Step


@attrs.frozen
class Verdict:
    """A reason to stop. A `point` takes the place of the one that the result would report.

    `details` are numbers or float arrays by name, for `Result.details`.
    """

    status: Status
    message: str
    point: Point | None = attrs.field(default=None, kw_only=True)
    gain_interval: tuple[float, float] | None = attrs.field(default=None, kw_only=True)
    details: dict[str, Any] = attrs.field(factory=dict, kw_only=True, eq=False)

    @property
    def is_at_rest(self) -> bool:
        """Whether the search has found no way forward, and was not cut short."""
        return self.status in (Status.CONVERGED, Status.STALLED)

    @classmethod
    def constant(cls, point: Point, times: str) -> "Verdict":
        """Return the verdict where moves of so many `times` a variable's size change nothing."""
        return cls(
            Status.STALLED,
            f"The objective is constant on all {point.size:,} draws wherever it was tried, up to "
            f"{times} times a variable's size from x. Start elsewhere, or give x_scale: about the "
            "distance from x to where the objective changes.",
        )


class Component(ABC):  # noqa: B024 - each slot's class adds the abstract methods
    """What the six slots have in common.

    Attributes
    ----------
    needs
        The features that the problem or another component must provide. The loop reads each
        iterate's gradient only if some component needs `Feature.GRADIENT`.
    provides
        The features that this component offers to the others.
    handles_bounds
        False if the component cannot work on a problem with bounds.
    reads_budget
        True if its choices depend on `Run.budget`, so that a checkpoint knows them to change.
        A scheduler that says so is left to fit its samples to the budget.
    """

    __slots__ = ()

    reads_budget: ClassVar[bool] = False
    needs: ClassVar[frozenset[Feature]] = frozenset()
    provides: ClassVar[frozenset[Feature]] = frozenset()
    handles_bounds: ClassVar[bool] = True

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        require_decorator(cls, given=bool(arguments or options))
        return super().__new__(cls)

    def start(self, run: Run) -> Any:
        """Return this component's memory for one run. It must not be shared between runs.

        Random numbers come from a `Run.generator` that is kept in it.
        """
        return None


class Direction(Component):
    """Decides where to go."""

    __slots__ = ()

    needs: ClassVar[frozenset[Feature]] = frozenset({Feature.GRADIENT})
    handles_bounds: ClassVar[bool] = False

    @abstractmethod
    def propose(self, point: Point, state: Any) -> Heading:
        """Return a heading that descends from `point`, also once projected into the bounds.

        A direction that may climb, or descends only on average, needs `Feature.CLIMBING`.
        """

    def observe(self, step: Step, arrived: Point, state: Any) -> None:
        """Learn from a step. `arrived` is its end on the next sample and smoothing."""

    def forget(self, state: Any) -> bool:
        """Drop what was learnt, after a stall. Return whether the next heading will differ."""
        return False

    def differentiate(self, point: Point, state: Any) -> Array:
        """Estimate the gradient at `point` in place of the problem.

        Called only if `provides` holds `Feature.GRADIENT`. The result is then ``point.gradient``
        for every component.
        """
        raise NotImplementedError


class StepRule(Component):
    """Decides how far to go, and whether to accept the step.

    A rule that can step along a heading which climbs provides `Feature.CLIMBING`.
    """

    __slots__ = ()

    handles_bounds: ClassVar[bool] = False

    @abstractmethod
    def take(self, search: Search, state: Any) -> Step:
        """Try one step. A trial whose value is NaN or infinite must not be accepted."""

    def uses_value_at(self, point: Point, state: Any) -> bool:
        """Return False if a step from `point` needs no value, so that the loop pays for none."""
        return True


class SampleScheduler(Component):
    """Decides which draws each iteration uses. Only `next_sample` is required.

    A size stays on the current stream, so samples are nested; a `Sample` may name another stream.
    Sizes are clipped to ``[1, n_max]``, and cut to the budget unless it `reads_budget`.
    """

    __slots__ = ()

    def first_sample(self, run: Run, state: Any) -> Sample | int:
        """Return the sample at the start."""
        return 32

    @abstractmethod
    def next_sample(self, step: Step, state: Any) -> Sample | int:
        """Return the sample for the iteration after `step`."""

    def before_step(self, point: Point, state: Any) -> Point:
        """Return `point`, or another to step from instead: on a new sample, or at a new x.

        By default, a partial sample that is solved to the tolerance gives way to the full one,
        if the method uses gradients.
        """
        if not point.is_full and point.gradient_in_use and point.gradient_norm <= point.run.tol:
            point.run.explain(f"sample_scheduler: {point.size:,} draws are solved to tol")
            return point.on(point.run.n_max)
        return point

    def candidate(self, point: Point, decrease: float, state: Any) -> Sample | int:
        """Return the sample on which to judge a step from `point` that promises `decrease`."""
        return point.sample

    def observe(self, step: Step, arrived: Point, state: Any) -> None:
        """Learn from a step. `arrived` is its end on the next sample and smoothing."""

    def min_size(self, state: Any) -> int:
        """Return the size below which this run will no longer go, for the history."""
        return 1

    def beginning_at(self, size: int) -> Self:
        """Return this scheduler for a start that is already a minimum on `size` draws.

        A smaller sample might lead it to another.
        """
        return self

    def stays_small(self, n_max: int) -> bool:
        """Return True if partial samples are only a small part of the full one. See `Context`."""
        return False


class PrecisionEstimator(Component):
    """Turns the sampling error that a problem reports into a confidence radius."""

    __slots__ = ()

    @abstractmethod
    def radius(self, uncertainty: Uncertainty, state: Any) -> Array:
        """Return one non-negative radius per entry of `uncertainty`."""


class SmoothingUpdate(Component):
    """Decides the smoothing parameter, which never grows."""

    __slots__ = ()

    @abstractmethod
    def limits(self) -> tuple[float, float]:
        """Return the first smoothing, and the one at or below which a run may succeed."""

    @abstractmethod
    def next_smoothing(self, step: Step, sample: Sample, state: Any) -> float:
        """Return the smoothing for the iteration after `step`, which will use `sample`."""

    def before_step(self, point: Point, state: Any) -> float:
        """Return the smoothing to step with. `point` is the one the scheduler was just shown."""
        return point.smoothing


@attrs.frozen
class StoppingTest(Component):
    """Decides whether to stop. The loop enforces the budgets; `minimize` may override all three."""

    tol: float = option(1e-5, "The tolerance on the full sample.", ge=0)
    max_iter: int = option(10_000, "The most steps to try.", ge=0)
    max_cost: float | None = option(
        None, "The most to spend, as nfev + n * njev. It is never exceeded.", kind=float, gt=0
    )

    @abstractmethod
    def check(self, point: Point, state: Any) -> Verdict | None:
        """Return a verdict to stop. `Status.CONVERGED` is allowed only if ``point.is_final``."""

    def step(self, point: Point, stuck: bool, state: Any) -> Point | None:
        """Return a lower point that the test has come upon, to take the place of the next step.

        It is asked before each step from a final point, and with `stuck` after one has stalled.
        It may then return `point` itself, to have that checked once more.
        """
        return None

    def full_size(self, run: Run, state: Any) -> int:
        """Return the size that counts as the full sample, up to ``run.problem.n_max``.

        It is asked before the first sample and after each `check`, and may only grow. Every
        component sees it as ``run.n_max``.
        """
        return run.n_max

    def reserved_cost(self, run: Run, max_cost: float) -> float:
        """Return a finite part of `max_cost`, for the search to leave to `final_verdict`."""
        return 0.0

    def final_verdict(self, point: Point, verdict: Verdict, state: Any) -> Verdict:
        """Return the verdict for the result, however the search ended. `point` is its best."""
        return verdict


SLOTS: dict[str, type[Component]] = {
    "direction": Direction,
    "step_rule": StepRule,
    "sample_scheduler": SampleScheduler,
    "precision_estimator": PrecisionEstimator,
    "smoothing_update": SmoothingUpdate,
    "stopping_test": StoppingTest,
}
