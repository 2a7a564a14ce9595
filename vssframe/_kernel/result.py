"""What a run returns."""

import enum
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.layout import Layout
from vssframe._kernel.table import Table
from vssframe._kernel.text import printable

MOST_VARIABLES_KEPT = 2000
_MOST_SHOWN = 20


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


class Detailed:
    """Lets each entry of `details` be read as an attribute."""

    __slots__ = ()

    details: dict[str, Any]

    if not TYPE_CHECKING:  # A misspelt field must stay an error for a type checker.

        def __getattr__(self, name: str) -> Any:
            if name == "details" or name not in self.details:
                raise AttributeError(f"This {type(self).__name__} has no {name!r}.")
            return self.details[name]

    def _details(self) -> dict[str, str]:
        """Return the numbers and vectors among them, as text."""
        return {
            printable(name): np.array2string(np.asarray(value), precision=6, threshold=_MOST_SHOWN)
            for name, value in self.details.items()
            if np.ndim(value) < 2
        }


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
        _files.save(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read what `save` wrote. Of a checkpoint, return the result or the best point so far."""
        return _files.load(path)

    def __repr__(self) -> str:
        return aligned(self._facts())

    def _repr_html_(self) -> str:
        names = (self.layout or Layout("array", self.x.shape)).names()
        rows = [[name, f"{value:.6g}"] for name, value in zip(names, self.x, strict=True)]
        facts = {name: text for name, text in self._facts().items() if name != "x"}
        return as_html(facts, Table(rows, ["", "x"]))

    def _facts(self) -> dict[str, str]:
        return {
            "success": str(self.success),
            "message": self.message,
            "x": self._shown(" " * 13),
            "fun": f"{self.fun:.8g} +/- {self.precision:.2g}",
            **self._details(),
            "sample_size": f"{self.sample_size:,}",
            "nit": f"{self.nit:,}",
            "cost": f"{self.cost:,} ({self.nfev:,} values, {self.njev:,} gradients)",
            "seed": str(self.seed),
        }

    def _shown(self, indent: str) -> str:
        if self.layout is None or self.layout.is_vector or self.x.size > _MOST_SHOWN:
            return np.array2string(self.x, precision=6, threshold=_MOST_SHOWN, prefix=indent)
        entries = zip(map(printable, self.layout.names()), self.x, strict=True)
        return f"\n{indent}".join(f"{name} = {number:.6g}" for name, number in entries)


class ResultFiles(Protocol):
    """What writes and reads results, since the kernel knows no file."""

    def save(self, result: Result, path: str | os.PathLike[str]) -> None:
        """Do the work of `Result.save`."""

    def load(self, path: str | os.PathLike[str]) -> Result:
        """Do the work of `Result.load`."""


_files: ResultFiles


def use_files(files: ResultFiles) -> None:
    """Have `files` save and load every result."""
    global _files
    _files = files


def aligned(rows: Mapping[str, object]) -> str:
    """Return one line per row, with the colons under each other."""
    width = max(map(len, rows))
    return "\n".join(f"{name:>{width}}: {value}" for name, value in rows.items())


def as_html(facts: Mapping[str, str], variables: Table) -> str:
    """Return a table of the facts and one of the first variables, for a notebook."""
    rows, head = variables.rows, variables.head
    title = f"The first {_MOST_SHOWN} of {len(rows):,} variables" * (len(rows) > _MOST_SHOWN)
    listed = Table([[name, " ".join(text.split())] for name, text in facts.items()], left=(0, 1))
    return listed.html() + Table(rows[:_MOST_SHOWN], head, title).html()
