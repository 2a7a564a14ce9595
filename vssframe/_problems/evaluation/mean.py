"""Incremental evaluation of a plain sample mean.

One number per draw is kept for the value, so every smaller prefix is answered without the
problem. Gradients are summed as they arrive; the sums are kept at the sizes that were asked for.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, TypeAlias

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.problem import Evaluation, Uncertainty
from vssframe._problems.evaluation.values import DrawValues, Segment, variance_of_mean

Scatter: TypeAlias = bool | Literal["diagonal"]  # Whether to sum the outer products.

_NARROW = 4  # NumPy and the BLAS are slow on so few columns.
_MANY = 2**16  # Fewer norms are kept as they are, since most methods never read them.


@attrs.define(eq=False)
class Batch:
    """What a problem computed for `size` consecutive draws.

    `values` has shape ``(size,)``. `gradients` has shape ``(size, n)``, or ``(n,)`` for their mean.
    """

    size: int
    values: Array | None = None
    gradients: Array | None = None


@attrs.define(eq=False)
class GradientSums:
    """The sum of `size` gradients, their norms, and their summed outer products about the mean.

    `norms` is empty if only means were supplied. `scatter` is then None, as it is unless wanted.
    It may be the diagonal alone.
    """

    size: int
    total: Array
    norms: list[Segment]
    scatter: Array | None

    def __add__(self, later: "GradientSums") -> "GradientSums":
        size, scatter = self.size + later.size, None
        if self.scatter is not None and later.scatter is not None:
            gap = later.total / later.size - self.total / self.size
            scatter = self.scatter + later.scatter
            weighted = gap * (self.size * later.size / size)
            scatter += (gap[:, None] if scatter.ndim == 2 else gap) * weighted
        norms = self.norms + later.norms if self.norms and later.norms else []
        return GradientSums(size, self.total + later.total, norms, scatter)


@attrs.define(eq=False)
class Reduction:
    """Consecutive batches, reduced. `failures` describes each failed replication, by position.

    One that is `anew` begins at the stream's first draw, whatever was asked for.
    """

    values: Segment | None
    gradients: GradientSums | None
    failures: dict[int, str] = attrs.Factory(dict)
    anew: bool = False


def reduced(
    batches: Iterable[Batch], covariance: Scatter = False, with_norms: bool = True
) -> Reduction:
    """Reduce batches one at a time, so that their gradients are never held together."""
    values: list[Array] = []
    norms: list[Array] = []
    sums = None
    for batch in batches:
        if batch.values is not None:
            values.append(batch.values)
        if (gradients := batch.gradients) is None:
            continue
        if gradients.ndim == 1:
            new = GradientSums(batch.size, gradients * batch.size, [], None)
        else:
            new = GradientSums(batch.size, column_sums(gradients), [], None)
            if with_norms:
                norms.append(np.sqrt(np.einsum("ij,ij->i", gradients, gradients)))
            if covariance == "diagonal":
                centred = gradients - new.total / batch.size
                new.scatter = np.einsum("ij,ij->j", centred, centred)
            elif covariance:
                new.scatter = _scatter(gradients, new.total / batch.size)
        sums = new if sums is None else sums + new
    if sums is not None and norms and (joined := _joined(norms)).size == sums.size:
        sums.norms = [joined if joined.size < _MANY else Segment.of_moments(joined.moments())]
    return Reduction(_joined(values) if values else None, sums)


def summed(reductions: Iterable[Reduction]) -> GradientSums | None:
    """Return the sums of consecutive reductions' gradients, if they have any."""
    sums = (one.gradients for one in reductions if one.gradients is not None)
    first = next(sums, None)
    return first and sum(sums, first)


def column_sums(rows: Array) -> Array:
    """Sum without BLAS, whose rounding may depend on its number of threads."""
    size, n = rows.shape
    if n <= _NARROW < size // 64:
        return np.array([np.einsum("i->", column) for column in rows.T])
    return np.asarray(np.einsum("ij->j", rows))


def _scatter(rows: Array, mean: Array) -> Array:
    """Centre the rows only if their mean would cancel a digit, since that is the dearer part."""
    if rows.shape[1] > _NARROW:
        products, offset = rows.T @ rows, mean[:, None] * (len(rows) * mean)
        if (offset.diagonal() <= 0.9 * products.diagonal()).all():
            return np.asarray(products - offset)
    centred = rows - mean
    if rows.shape[1] > _NARROW:
        return np.asarray(centred.T @ centred)
    return np.asarray(np.einsum("ij,ik->jk", centred, centred))


def _joined(arrays: list[Array]) -> Segment:
    return Segment(arrays[0] if len(arrays) == 1 else np.concatenate(arrays))


class _SummedEvaluation(Evaluation):
    """An `Evaluation` of a mean, put together from reductions."""

    def __init__(self) -> None:
        self._values = DrawValues()
        self._gradients: dict[int, GradientSums] = {}

    @abstractmethod
    def _reductions(self, start: int, stop: int, gradient: bool) -> Iterable[Reduction]:
        """Charge the meter for draws ``start:stop``, and return them reduced, in order."""

    def value(self, size: int) -> float:
        """Return the mean of the first `size` values."""
        return self._values_up_to(size).mean(size)

    def gradient(self, size: int) -> Array:
        """Return the mean of the first `size` gradients."""
        return self._sums(size).total / size

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Return the sample variance over the size: infinite for a single draw."""
        last = int(sizes[-1])
        values = self._values_up_to(last)
        return Uncertainty(sizes, values.variances(sizes), values=lambda: values.array(last))

    def gradient_uncertainty(self, size: int) -> Uncertainty:
        """Return the same for the draws' gradient norms; zero if only means were supplied."""
        if norms := self._sums(size).norms:
            return Uncertainty(np.array([size]), variance_of_mean(norms))
        return super().gradient_uncertainty(size)

    def _values_up_to(self, size: int) -> DrawValues:
        if size > self._values.size:
            self._evaluate(self._values.size, size, gradient=False)
        return self._values

    def _sums(self, size: int) -> GradientSums:
        if size not in self._gradients:
            start = max([cut for cut in self._gradients if cut < size], default=0)
            self._evaluate(start, size, gradient=True)
        return self._gradients[size]

    def _evaluate(self, start: int, stop: int, gradient: bool) -> None:
        sums, position = self._gradients.get(start), start
        for reduction in self._reductions(start, stop, gradient):
            if reduction.anew:
                sums, position = None, 0
            if reduction.values is not None:
                self._values.add(position, reduction.values)
                position += reduction.values.size
            if reduction.gradients is not None:
                sums = reduction.gradients if sums is None else sums + reduction.gradients
        if sums is not None and sums.size == stop:
            self._gradients[stop] = sums


class MeanEvaluation(_SummedEvaluation):
    """An `Evaluation` of a mean over draws. A subclass supplies `batches` only."""

    @abstractmethod
    def batches(self, start: int, stop: int, gradient: bool) -> Iterator[Batch]:
        """Charge the meter for draws ``start:stop``, then evaluate them in order.

        Each batch holds gradients if `gradient` is true and values otherwise. It may hold both.
        The kernel keeps the values array, so it must not be written to again.
        """

    def _reductions(self, start: int, stop: int, gradient: bool) -> Iterable[Reduction]:
        return [reduced(self.batches(start, stop, gradient))]


class ReducedEvaluation(_SummedEvaluation):
    """A mean whose draws ``reduce(start, stop, gradient, covariance)`` charges for and reduces."""

    def __init__(
        self,
        reduce: Callable[[int, int, bool, Scatter], Iterable[Reduction]],
        covariance: Scatter,
        hessian: Callable[[int], Array] | None = None,
    ) -> None:
        super().__init__()
        self._reduce, self._covariance, self._hessian = reduce, covariance, hessian

    def hessian(self, size: int) -> Array:
        """Return the mean of the first `size` Hessians."""
        return (self._hessian or super().hessian)(size)

    def gradient_covariance(self, size: int) -> Array | None:
        """Return it exactly, if it was summed along with the gradients or still can be."""
        found = self._noise(size, wanted=True)
        return found if found is not None and found.ndim == 2 else None

    def gradient_variances(self, size: int) -> Array | None:
        """Do the same."""
        found = self._noise(size, wanted=self._covariance or "diagonal")
        return found.diagonal() if found is not None and found.ndim == 2 else found

    def _noise(self, size: int, wanted: Scatter) -> Array | None:
        if not self._gradients:
            self._covariance = wanted
            self._sums(min(size, 2))  # Two draws show whether jac returns more than their mean.
        if all(sums.scatter is None for sums in self._gradients.values()):
            return None
        scatter = self._sums(size).scatter
        if scatter is None or size == 1:
            return None
        return np.asarray(scatter / (size * (size - 1)))

    def _reductions(self, start: int, stop: int, gradient: bool) -> Iterable[Reduction]:
        return self._reduce(start, stop, gradient, self._covariance)
