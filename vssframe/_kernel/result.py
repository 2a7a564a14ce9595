"""What a run returns."""

import enum
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import attrs

from vssframe._kernel.arrays import Array
from vssframe._kernel.layout import Layout

MOST_VARIABLES_KEPT = 2000


class Status(enum.IntEnum):
    """Why a run ended. As in SciPy, only 0 is success."""

    CONVERGED = 0
    MAX_ITER = 1
    MAX_COST = 2
    STALLED = 3
    DIVERGED = 4
    WRONG_GRADIENT = 5
    NOT_FINITE = 6
    STOPPED = 7
    INTERRUPTED = 8
    INACCURATE = 9
    INFEASIBLE = 10


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Iteration:
    """One iterate. ``pandas.DataFrame(result.history)`` makes a table of them.

    Attributes
    ----------
    iteration
        0 for the start.
    x, fun, gradient_norm, precision
        The iterate and its estimates on the sample then in use. An estimate is NaN if the method
        did not need it. A history keeps `x` for up to 2,000 variables, and None beyond that.
    sample_size, min_sample_size
        The size in use, and the size below which the scheduler no longer goes.
    smoothing
        The smoothing parameter; 0 without smoothing.
    step_length
        The distance from the previous iterate; 0 after a rejected step.
    cost
        The cost so far.
    reason
        Who changed the sample since the iterate before, or overrode the step rule, and why. It is
        empty if nobody did.
    """

    iteration: int
    x: Array | None
    fun: float
    gradient_norm: float
    precision: float
    sample_size: int
    min_sample_size: int
    smoothing: float
    step_length: float
    cost: int
    reason: str = ""


@dataclass(frozen=True, slots=True, eq=False)
class Minimum:
    """Where some of a run's starts ended. ``pandas.DataFrame(result.minima)`` makes a table.

    Attributes
    ----------
    x, sample_size, success
        The end, the last sample that it was solved on, and whether the stopping test held there.
    fun
        The result's own, plus the difference from it on that sample.
    starts
        How many led here.
    """

    x: Array
    fun: float
    starts: int
    sample_size: int
    success: bool


class Detailed:
    """Lets each entry of `details` be read as an attribute."""

    __slots__ = ()

    details: dict[str, Any]

    if not TYPE_CHECKING:  # A misspelt field must stay an error for a type checker.

        def __getattr__(self, name: str) -> Any:
            if name == "details" or name not in self.details:
                raise AttributeError(f"This {type(self).__name__} has no {name!r}.")
            return self.details[name]


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Result(Detailed):
    """The outcome of `minimize`.

    Attributes
    ----------
    x, fun, jac
        The answer, with its value and gradient on `sample_size` draws. After a failure, the best
        iterate on the last sample used. What the budget did not cover is NaN, and so is `jac` if
        the method did not read it.
    status, message
        Why the run ended.
    nit
        Steps tried, rejected ones included.
    nfev, njev
        Draws passed to the function and to the gradient.
    cost
        ``nfev + n * njev``.
    failures
        How many replications of a `Simulation` gave NaN, or raised an exception and were skipped.
    sample_size, smoothing
        The sample size and smoothing behind `fun`, `jac` and `precision`.
    precision
        The confidence radius of `fun` as an estimate of the expectation at `x`.
    gain_interval
        A 95% interval for how far the expectation at `x` is below that at the start, from draws
        that the search never saw. None unless the stopping test measures it, as ``no-gain`` does.
    seed
        The seed that repeats this run, also when none was given.
    history
        One `Iteration` for the start and one for each step.
    minima
        With `starts`, one `Minimum` for each distinct end: this one, then the others by value.
        The counts of draws are then those of all starts, and the rest is of the winner's last run.
    x0, solver, versions
        The start, the solver as keyword arguments of `compose`, and the versions of what ran.
        ``minimize(problem, x0, compose(**solver), seed=seed)`` repeats the run, with
        ``layout.params(x0)`` for `x0` if there is a layout.
    layout
        The form of the start, or None if that was a vector. `x`, `jac` and `x0` are always flat.
    details
        What the kind of problem adds, such as ``multipliers``. Each is an attribute too.
    """

    x: Array
    fun: float
    jac: Array
    status: Status
    message: str
    nit: int
    nfev: int
    njev: int
    cost: int
    sample_size: int
    smoothing: float
    precision: float
    seed: int
    history: tuple[Iteration, ...]
    minima: tuple[Minimum, ...] = ()
    x0: Array | None = None
    solver: dict[str, dict[str, Any]] = attrs.field(factory=dict)
    versions: dict[str, str] = attrs.field(factory=dict)
    failures: int = 0
    gain_interval: tuple[float, float] | None = None
    layout: Layout | None = None
    details: dict[str, Any] = attrs.field(factory=dict)

    @property
    def params(self) -> Any:
        """A copy of `x` in the form of the start, such as a dict, a Series or a matrix."""
        return self.x.copy() if self.layout is None else self.layout.params(self.x.copy())

    @property
    def success(self) -> bool:
        """Whether the stopping test held on the full sample."""
        return self.status is Status.CONVERGED

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as JSON. A file at `path` is replaced, or else left as it was."""
        _forms.save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read what `save` wrote. Of a checkpoint, return the result or the best point so far."""
        return _forms.load(path)

    def __repr__(self) -> str:
        return _forms.text(self)

    def _repr_html_(self) -> str:
        return _forms.html(self)


@attrs.frozen
class Forms:
    """What stores and shows results, since the kernel knows no file and no display."""

    save: Callable[[Result, str | os.PathLike[str]], None]
    load: Callable[[str | os.PathLike[str]], Result]
    text: Callable[[Result], str]
    html: Callable[[Result], str]


_forms: Forms


def use_forms(forms: Forms) -> None:
    """Have `forms` serve every result."""
    global _forms
    _forms = forms
