"""An objective that is made from another."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from numpy.typing import NDArray

from vssframe._kernel.arrays import Array
from vssframe._kernel.context import Context, DifferenceSteps
from vssframe._kernel.problem import Evaluation, Objective


class Wrapper(Objective):
    """Passes everything but `at` on to the `inner` objective."""

    def __init__(self, inner: Objective) -> None:
        self.inner, self.takes_chunks = inner, inner.takes_chunks
        self.can_difference = inner.can_difference

    @property
    def difference_steps(self) -> DifferenceSteps | None:
        """Those of the inner objective."""
        return self.inner.difference_steps

    @difference_steps.setter
    def difference_steps(self, steps: DifferenceSteps | None) -> None:
        self.inner.difference_steps = steps

    def revision(self) -> Hashable:
        """Pass it on."""
        return self.inner.revision()

    def inner_of(self, evaluation: Evaluation) -> Evaluation:
        """Return the inner objective's evaluation behind one of this objective's."""
        return evaluation.unwrapped()

    def expect_values(self, wanted: Sequence[tuple[Evaluation, int]]) -> None:
        """Pass it on."""
        self.inner.expect_values([(self.inner_of(one), size) for one, size in wanted])

    def worker_job(self) -> Callable[..., Any] | None:
        """Pass it on."""
        return self.inner.worker_job()

    def in_draw_order(self, per_row: NDArray[Any]) -> NDArray[Any] | None:
        """Pass it on."""
        return self.inner.in_draw_order(per_row)

    def fault(self, x: Array, stream: int, smoothing: float, size: int) -> str:
        """Pass it on."""
        return self.inner.fault(x, stream, smoothing, size)

    def begin_run(self, context: Context) -> None:
        """Pass it on."""
        self.inner.begin_run(context)

    def end_run(self) -> None:
        """Pass it on."""
        self.inner.end_run()
