"""Replications that fail: naming one so that it can be run again, and leaving some out."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.problem import Evaluation, Uncertainty
from vssframe._problems.draws.generated import Replications
from vssframe._problems.evaluation.functions import UserFunctions
from vssframe._problems.evaluation.mean import Batch, ReducedEvaluation, Reduction, Scatter

_MOST_TEXT = 200


@attrs.frozen
class Joined:
    """Runs `fun` and `jac` on one replication, so that neither counts where the other fails."""

    fun: Callable[..., Any]
    jac: Callable[..., Any]

    def __call__(self, x: Array, rng: Any) -> tuple[Any, Any]:
        same = np.random.default_rng(copy.deepcopy(rng.bit_generator.seed_seq))
        return self.fun(x.copy(), rng), self.jac(x, same)


class Watch:
    """Notes which replications of one span fail. `failures` describes each, by its position."""

    def __init__(self, draws: Replications, skips: bool, functions: UserFunctions) -> None:
        self._draws, self._skips, self._functions = draws, skips, functions
        self.failures: dict[int, str] = {}

    def functions(self) -> UserFunctions:
        """Return the functions under watch. Where failures are skipped, `fun` gives NaN for one.

        A `Simulation` has then `Joined` its `jac` to `fun`.
        """
        jac = self._functions.jac
        return attrs.evolve(
            self._functions,
            fun=self._watched(self._functions.fun, "fun", gives_pair=jac is True),
            jac=self._watched(jac, "jac") if callable(jac) else jac,
        )

    def checked(self, batches: Iterable[Batch], start: int, x: Array, name: str) -> Iterator[Batch]:
        """Note the rows that are NaN. Where those may be skipped, their gradients count as 0."""
        for batch in batches:
            parts = [part for part in (batch.values, batch.gradients) if part is not None]
            if any(np.isnan(part).any() for part in parts):
                failed = np.isnan(np.column_stack(parts)).any(axis=1)
                for position in (start + np.flatnonzero(failed)).tolist():
                    self.failures.setdefault(position, self._named(name, x, position, "gave NaN"))
                if self._skips and batch.gradients is not None:
                    batch.gradients[failed] = 0.0
                if self._skips and batch.values is not None:
                    batch.values[failed] = np.nan
            start += batch.size
            yield batch

    def _watched(
        self, function: Callable[..., Any], name: str, gives_pair: bool = False
    ) -> Callable[..., Any]:
        def watched(x: Array, rng: "np.random.Generator") -> Any:
            try:
                return function(x.copy(), rng)
            except Exception as error:
                sequence: Any = rng.bit_generator.seed_seq
                position = sequence.spawn_key[1] - self._draws.first
                if not self._skips:
                    with contextlib.suppress(AttributeError):  # An exception may be frozen.
                        error.add_note(self._named(name, x, position, "raised this"))
                    raise
                what = f"raised {error!r}"[:_MOST_TEXT]
                self.failures.setdefault(position, self._named(name, x, position, what))
                return (np.nan, np.nan * x) if gives_pair else np.nan

        return watched

    def _named(self, name: str, x: Array, position: int, what: str) -> str:
        draws, number = self._draws, self._draws.first + position
        sequence = f"np.random.SeedSequence({draws.seed}, spawn_key=({draws.stream}, {number}))"
        call = f"{name}(np.array(x), np.random.default_rng({sequence}))"
        if self._functions.is_shaped:
            call = f"{name}(p, np.random.default_rng({sequence})), "
            call += "where p holds those numbers in the form of the start"
        if isinstance(self._functions.fun, Joined):
            call += ", and then jac in the same way"
        return (
            f"Replication {number} {what} at x = {x.tolist()}. To run it again, call {call}."
        ) + " Simulation's max_failure_rate lets a run skip such replications." * (not self._skips)


class SkippingEvaluation(Evaluation):
    """The mean of the replications that did not fail; NaN if more than `rate` of them did.

    A sample below the full size may exceed that rate by what chance explains.
    """

    def __init__(
        self,
        reduce: Callable[[int, int, bool, Scatter], Iterable[Reduction]],
        rate: float,
        n_max: int,
    ) -> None:
        self._reduce, self._rate, self._n_max = reduce, rate, n_max
        self._all = ReducedEvaluation(self._reductions, covariance=False)
        self._without_gradient: set[int] = set()

    def value(self, size: int) -> float:
        """Return the mean."""
        values = self._values(size)
        good = values[~np.isnan(values)]
        return float(good.mean()) if self._allows(size - good.size, size) else math.nan

    def gradient(self, size: int) -> Array:
        """Return the mean gradient."""
        total = size * self._all.gradient(size)
        failed = sum(position < size for position in self._without_gradient)
        return total / (size - failed) if self._allows(failed, size) else np.nan * total

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Return the variance of that mean. Among the draws' values, it stands for a failed one."""
        values, mean = self._values(int(sizes[-1])), self.value(int(sizes[-1]))
        failed = np.isnan(values)
        gaps = np.where(failed, 0.0, values - mean)
        count, total, squares = (np.cumsum(a)[sizes - 1] for a in (~failed, gaps, gaps**2))
        variance = np.maximum(squares - total**2 / count, 0) / (count * (count - 1))
        filled = np.where(failed, mean, values)
        return Uncertainty(sizes, np.where(count > 1, variance, np.inf), values=filled.copy)

    def gradient_uncertainty(self, size: int) -> Uncertainty:
        """Return that of all the gradients' norms."""
        return self._all.gradient_uncertainty(size)

    def _values(self, size: int) -> Array:
        return np.asarray(self._all.uncertainty(np.array([size])).values())

    def _allows(self, failed: int, size: int) -> bool:
        expected = self._rate * size
        by_chance = expected + 3 * math.sqrt(expected) + 1
        return failed < size and failed <= min(by_chance, self._rate * max(size, self._n_max))

    def _reductions(self, start: int, stop: int, gradient: bool, more: Scatter) -> list[Reduction]:
        reductions = list(self._reduce(start, stop, gradient, more))
        for reduction in reductions:
            if reduction.gradients is not None:
                self._without_gradient |= reduction.failures.keys()
        return reductions
