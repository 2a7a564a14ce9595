"""A weighted mean of stored draws.

The weights travel as the table's last array, so they reach any worker with their rows. The job
multiplies by them, and the evaluation divides by the mean weight of the draws in its sample.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, IntArray, real_numbers
from vssframe._kernel.errors import InputError
from vssframe._kernel.problem import Evaluation, Uncertainty
from vssframe._problems.draws.form import Form
from vssframe._problems.draws.table import Table
from vssframe._problems.evaluation.functions import UserFunctions, VectorFunctions


def checked_weights(weights: Any, rows: int, name: str) -> Array:
    """Return the "weights" or the "counts" of so many rows."""
    try:
        numbers = real_numbers(weights)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, with none missing.") from None
    if numbers.shape != (rows,):
        raise InputError(
            f"{name} must have one number per row of the sample, shape ({rows},), not shape "
            f"{numbers.shape}."
        )
    if (bad := np.flatnonzero(~((numbers >= 0) & (numbers < np.inf)))).size:
        raise InputError(
            f"{name} must be finite and >= 0, but {name}[{bad[0]}] is {numbers[bad[0]]:g}."
        )
    if name == "counts" and (bad := np.flatnonzero(numbers % 1)).size:
        raise InputError(
            f"counts must be whole numbers, but counts[{bad[0]}] is {numbers[bad[0]]}. Give "
            "sampling weights as weights."
        )
    return numbers.copy()


def weighted(functions: UserFunctions, form: Form) -> "WeightedFunctions":
    """Return the functions of a sample in this `form`, for the table that also has its weights."""
    fun = functions.fun
    fields = attrs.asdict(functions, recurse=False, filter=lambda field, _: field.init)
    fields["form"] = form
    if isinstance(functions, VectorFunctions):
        return WeightedVectorFunctions(**fields, products=functools.partial(_products, fun, form))
    return WeightedFunctions(**fields, is_applied=getattr(fun, "takes_weights", False))


def _products(fun: Callable[..., Any], form: Form, x: Any, xi: Any) -> Any:
    rows = fun(x, form.pack(xi[:-1]))
    is_per_draw = getattr(rows, "shape", ())[:1] == xi[-1].shape  # Any other is refused later.
    return (rows.T * xi[-1]).T if is_per_draw else rows


@attrs.frozen(eq=False)
class WeightedFunctions(UserFunctions):
    """Takes the weights off each chunk, and multiplies what the functions return by them.

    Compiled functions do that within their sums, and so it `is_applied` already. Such a `fun` has
    a true attribute ``takes_weights``. It gets a tuple of the sample's arrays and then the weights.
    """

    form: Form = attrs.field(kw_only=True)
    is_applied: bool = attrs.field(default=False, kw_only=True)
    _shapes: set[int] = attrs.field(factory=set, init=False)  # Of the gradients seen so far.

    def values(self, x: Array, xi: Any, size: int, mu: float) -> Array:
        """Return the weighted values."""
        if self.is_applied:
            return super().values(x, xi, size, mu)
        return np.asarray(xi[-1] * super().values(x, self._plain(xi), size, mu))

    def gradients(self, x: Array, xi: Any, size: int, mu: float) -> Array:
        """Return the weighted gradients, or their mean."""
        jac = super().gradients
        return self._weighted(lambda rows, k: (np.zeros(k), jac(x, rows, k, mu)), xi, size)[1]

    def both(self, x: Array, xi: Any, size: int, mu: float) -> tuple[Array, Array]:
        """Return both."""
        fun = super().both
        return self._weighted(lambda rows, k: fun(x, rows, k, mu), xi, size)

    def hessian(self, x: Array, xi: Any, size: int, mu: float) -> Array:
        """Return the mean of the weighted Hessians."""
        hess = super().hessian
        if self.is_applied:
            return hess(x, xi, size, mu)
        return self._by_weight(lambda rows, k: (np.zeros(k), hess(x, rows, k, mu)), Table(xi))[1]

    def _plain(self, xi: Any) -> Any:
        return self.form.pack(xi[:-1])

    def _weighted(
        self, call: Callable[[Any, int], tuple[Array, Array]], xi: Any, size: int
    ) -> tuple[Array, Array]:
        """Weight each draw, unless the gradients turn out to be a chunk's mean."""
        if self.is_applied:
            return call(xi, size)
        table, weights = Table(xi), xi[-1]
        if size == 1 or 1 not in self._shapes:  # For one variable, one draw looks like a row.
            values, gradients = call(self._plain(table.view(0, size)), size)
            self._shapes.add(gradients.ndim)
            if gradients.ndim == 2:
                return weights * values, weights[:, None] * gradients
        return self._by_weight(call, table)

    def _by_weight(
        self, call: Callable[[Any, int], tuple[Array, Array]], table: Table
    ) -> tuple[Array, Array]:
        """Take a chunk's mean over equal weights only, since it cannot be weighted afterwards."""
        size, weights = table.size, table.columns[-1]
        values, means, shares = np.empty(size), [], []
        for rows, chunk in _equally_weighted(table):
            values[rows], mean = call(self._plain(chunk), rows.size)
            means.append(mean.flatten())
            shares.append(chunk[-1][0] * rows.size / size)
        return weights * values, np.einsum("i,ij", shares, np.array(means))


@attrs.frozen(eq=False)
class WeightedVectorFunctions(WeightedFunctions, VectorFunctions):
    """Gives each draw its weighted vector and then its weight, to have the two summed together.

    `products` is `fun` with the weights applied, in a way that a differentiator can trace.
    """

    products: Callable[..., Any] = attrs.field(kw_only=True)

    def rows(self, x: Array, xi: Any, size: int, width: int) -> Array:
        """Return those rows, whose `width` counts the weight."""
        rows = super().rows(x, xi if self.is_applied else self._plain(xi), size, max(width - 1, 0))
        return np.column_stack([rows if self.is_applied else xi[-1][:, None] * rows, xi[-1]])

    def jacobians(self, x: Array, xi: Any, size: int, width: int) -> Array:
        """Return their Jacobians, or the mean of those."""
        jac = super().jacobians

        def call(rows: Any, count: int) -> tuple[Array, Array]:
            found = jac(x, rows, count, width - 1)
            return np.zeros(count), found if len(found) == count else found[0]

        found = np.atleast_2d(self._weighted(call, xi, size)[1])
        return np.pad(found, ((0, 0), (0, x.size)))


def _equally_weighted(table: Table) -> Iterator[tuple[IntArray, Any]]:
    order = np.argsort(table.columns[-1], kind="stable")
    columns = table.rows(order)
    edges = [0, *(np.flatnonzero(np.diff(columns[-1])) + 1).tolist(), table.size]
    for start, stop in itertools.pairwise(edges):
        yield order[start:stop], tuple([column[start:stop] for column in columns])


@attrs.frozen(eq=False)
class WeightedEvaluation(Evaluation):
    """The mean of weighted draws over that of their weights. Both callables take a size."""

    _products: Evaluation
    _weights: Callable[[int], Array]
    _mean_weight: Callable[[int], float]

    def value(self, size: int) -> float:
        """Return the weighted mean."""
        return self._products.value(size) / self._mean_weight(size)

    def gradient(self, size: int) -> Array:
        """Return its gradient."""
        return self._products.gradient(size) / self._mean_weight(size)

    def uncertainty(self, sizes: IntArray) -> Uncertainty:
        """Apply the delta method to the ratio. A draw's value is the ratio plus its influence."""
        last = int(sizes[-1])
        value, weights = self.value(last), self._weights(last)
        gaps = np.asarray(self._products.uncertainty(sizes[-1:]).values()) - value * weights

        def sums(numbers: Array) -> Array:
            return np.asarray(np.cumsum(numbers)[sizes - 1])

        totals = sums(weights)
        shift = sums(gaps) / totals
        squares = sums(gaps**2) - 2 * shift * sums(gaps * weights) + shift**2 * sums(weights**2)
        variance = np.maximum(squares, 0) / totals**2 * sizes / np.maximum(sizes - 1, 1)
        variance[sizes == 1] = np.inf
        return Uncertainty(sizes, variance, values=lambda: value + gaps / weights.mean())

    def gradient_uncertainty(self, size: int) -> Uncertainty:
        """Return that of the weighted gradients' norms."""
        found = self._products.gradient_uncertainty(size)
        return Uncertainty(found.size, found.variance / self._mean_weight(size) ** 2)

    def gradient_covariance(self, size: int) -> Array | None:
        """Return that of the weighted gradients, which is the ratio's where the gradient is 0."""
        found = self._products.gradient_covariance(size)
        return None if found is None else found / self._mean_weight(size) ** 2

    def gradient_variances(self, size: int) -> Array | None:
        """Do the same."""
        found = self._products.gradient_variances(size)
        return None if found is None else found / self._mean_weight(size) ** 2

    def hessian(self, size: int) -> Array:
        """Return the weighted mean's Hessian."""
        return self._products.hessian(size) / self._mean_weight(size)
