"""What a run offers the problem that it has opened: a meter, workers, a memo, difference steps.

These are protocols and plain records. What stands behind them is no concern of the kernel's.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.box import Box
from vssframe._kernel.frame import Frame


class BudgetSpent(Exception):  # noqa: N818 - a signal to the loop, never seen by a caller
    """The next evaluation would cost more than is left."""


class Meter:
    """Counts draws evaluated. A problem charges it *before* it evaluates them.

    It may also count its `failures`, and describe the `last_failure` in a sentence for messages.
    """

    def __init__(self, dimension: int) -> None:
        self.nfev = 0
        self.njev = 0
        self.failures, self.last_failure = 0, ""
        self.limit: float = math.inf
        self.dimension = dimension

    @property
    def cost(self) -> int:
        """``nfev + n * njev``: a gradient counts as one value per variable."""
        return self.nfev + self.dimension * self.njev

    def charge(self, values: int = 0, gradients: int = 0) -> None:
        """Count draws about to be evaluated, or end the run if the budget does not cover them."""
        if self.cost + values + self.dimension * gradients > self.limit:
            raise BudgetSpent
        self.nfev += values
        self.njev += gradients


@contextlib.contextmanager
def uncharged(meter: Meter) -> Iterator[None]:
    """Lift the budget, and forget afterwards what was charged meanwhile."""
    before, meter.limit = vars(meter).copy(), math.inf
    try:
        yield
    finally:
        vars(meter).update(before)


class Workers(Protocol):
    """The caller's executor, running the `Objective.worker_job` that it was given for this run."""

    @property
    def executor(self) -> Executor:
        """The executor itself. If it is a `Cluster`, data can be left on chosen workers."""

    def slots(self) -> int:
        """Return how many tasks keep the workers busy. It must not decide any number's rounding."""

    def map(self, tasks: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """Yield each task's index with ``job(*task)``, in the order in which they finish."""


class Memo(Protocol):
    """The checkpoint's store for pieces of an evaluation that are too dear to lose.

    A `request` is a tuple of numbers and arrays that decides a piece, together with its `span` of
    draws. Content is a mapping from names to numbers, float arrays and lists of them. If the piece
    that begins at draw 0 holds ``values``, ``x``, ``stream`` and ``smoothing``, then a resumed run
    recognises the problem by that one draw.
    """

    def recall(self, request: tuple[Any, ...], span: tuple[int, int]) -> Mapping[str, Any] | None:
        """Return what an earlier run kept, or None."""

    def keep(
        self, request: tuple[Any, ...], span: tuple[int, int], content: Mapping[str, Any]
    ) -> None:
        """Store a new piece at once."""


@attrs.define(eq=False, kw_only=True)
class Context:
    """What `Objective.begin_run` is given. It changes during the run, so read it when evaluating.

    Attributes
    ----------
    full_size
        The size that counts as the full sample for now.
    covariance, variances
        True if the gradient's will be asked for, so that it pays to sum it on the way.
    workers
        None without an executor, or without a `worker_job`.
    memo
        None without a checkpoint.
    unlimited
        True if no budget or callback is set to end the run early. A full sample that cannot be
        evaluated is then best refused at once.
    stays_small
        True if partial samples are only a small part of the full one. It then pays to evaluate
        their draws again in a full pass, if that lets stored rows be read in order.
    in_order
        True if only the full sample matters, so that the main stream need not shuffle stored rows.
    recorded_facts
        The `Problem.checkpoint_facts` with which a checkpoint was begun, or None without one.
    """

    full_size: int
    covariance: bool = False
    variances: bool = False
    workers: Workers | None = None
    memo: Memo | None = None
    unlimited: bool = False
    stays_small: bool = False
    in_order: bool = False
    recorded_facts: Mapping[str, Any] | None = None


@attrs.define(eq=False)
class DifferenceSteps:
    """Finite-difference steps of `relative` times each variable's size.

    The run's geometry fits them. An evaluation keeps those that its objective had when it was made.
    They stay `within` a box that the run has found, as well as within the problem's own, and
    go along the axes of its `frame`.
    """

    scale: Array | float = 1.0
    relative: float = float(np.finfo(np.float64).eps ** (1 / 3))
    within: Box | None = None
    frame: Frame | None = None

    def sizes(self, x: Array) -> Array:
        """Return the size of each variable at `x`: its absolute value, and at least its scale."""
        return np.maximum(np.abs(x), self.scale)
