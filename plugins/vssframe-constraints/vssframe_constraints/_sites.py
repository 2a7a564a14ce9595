"""All that is evaluated at one x: the objective, and the functions that are constrained."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, Box, Evaluation, VectorEvaluation, derivative
from vssframe_constraints._inside import Inside
from vssframe_constraints._statements import Function, Linear


class Part(Protocol):
    """One constraint's function at one x, with the methods of a `VectorEvaluation`."""

    def mean(self, size: int) -> Array:
        """Return its values."""

    def jacobian(self, size: int) -> Array:
        """Return their gradients."""

    def covariance(self, size: int) -> Array:
        """Return that of one draw."""

    def rows(self, size: int) -> Array:
        """Return each draw's values."""


class Exact:
    """A function that has no draws."""

    def __init__(
        self, name: str, fun: Callable[..., Any], jac: Any, box: Box | None, x: Array
    ) -> None:
        self._name, self._fun, self._jac, self._box, self._x = name, fun, jac, box, x

    def mean(self, size: int) -> Array:
        """Return its values."""
        return self._values

    def jacobian(self, size: int) -> Array:
        """Return their gradients."""
        return self._jacobian

    def covariance(self, size: int) -> Array:
        """Return zeros."""
        return np.zeros((self._values.size,) * 2)

    def rows(self, size: int) -> Array:
        """Return the same values for each draw."""
        return np.broadcast_to(self._values, (size, self._values.size))

    @functools.cached_property
    def _values(self) -> Array:
        return self._called(self._x)

    @functools.cached_property
    def _jacobian(self) -> Array:
        if self._jac is None:
            return derivative(self._called, self._x, self._box)
        returned, shape = self._jac(self._x.copy()), (self._values.size, self._x.size)
        found = np.asarray(returned.toarray() if hasattr(returned, "toarray") else returned)
        if (
            found.dtype.kind not in "fiu"
            or found.squeeze().shape != np.empty(shape).squeeze().shape
        ):
            raise InputError(
                f"{self._name}.jac must return real numbers of shape {shape}, but returned "
                f"{found.dtype} of shape {found.shape}."
            )
        return found.astype(np.float64).reshape(shape)

    def _called(self, x: Array) -> Array:
        returned = self._fun(x.copy())
        found = np.atleast_1d(returned)
        if found.ndim != 1 or found.dtype.kind not in "fiu" or not found.size:
            raise InputError(
                f"{self._name}.fun must return a number or a vector, not {returned!r}."
            )
        return found.astype(np.float64)


@attrs.frozen
class Entries:
    """Some entries of the vector that the problem's own function returns."""

    _statement: Function
    _means: VectorEvaluation

    def mean(self, size: int) -> Array:
        """Return their means."""
        means, last = self._means.mean(size), max(self._statement.entries)
        if last >= means.size:
            raise InputError(
                f"{self._statement.name} is on entry {last} of what fun returns, but the last is "
                f"entry {means.size - 1}."
            )
        return means[self._index]

    def jacobian(self, size: int) -> Array:
        """Return their gradients."""
        return self._means.jacobian(size)[self._index]

    def covariance(self, size: int) -> Array:
        """Return that of one draw."""
        return self._means.covariance(size)[np.ix_(self._index, self._index)]

    def rows(self, size: int) -> Array:
        """Return each draw's values."""
        return self._means.rows(size)[:, self._index]

    @property
    def _index(self) -> list[int]:
        return list(self._statement.entries)


@attrs.frozen(eq=False)
class Site:
    """The objective's evaluation `base` at `x`, and the `parts`, whose values follow each other.

    What has no gradient of its own is differenced `inside` the constraints, if some must be kept.
    """

    x: Array
    stream: int
    smoothing: float
    base: Evaluation
    parts: Sequence[Part]
    inside: "Inside[Site] | None" = None
    is_differenced: Sequence[bool] = ()  # Of the objective, and then of each part.
    _values: dict[int, Array] = attrs.Factory(dict)

    def gradient(self, size: int) -> Array:
        """Return the objective's."""
        if self.inside is None or not self.is_differenced[0]:
            return self.base.gradient(size)
        centre = np.array([self.base.value(size)])
        return np.ravel(
            self.inside.jacobian(centre, lambda near: np.array([near.base.revised().value(size)]))
        )

    def values(self, size: int) -> Array:
        """Return those of all the functions."""
        if size not in self._values:
            self._values[size] = np.concatenate([np.empty(0), *(p.mean(size) for p in self.parts)])
        return self._values[size]

    def of_statements(self, statements: Sequence[Linear | Function], size: int) -> list[Array]:
        """Return the values of each, of which the parts are the functions."""
        parts = iter(self.parts)
        return [
            one.matrix @ self.x if isinstance(one, Linear) else next(parts).mean(size)
            for one in statements
        ]

    def errors(self, size: int) -> Array:
        """Return their standard errors."""
        variances = (np.diag(part.covariance(size)) for part in self.parts)
        return np.sqrt(np.concatenate([np.empty(0), *variances]) / max(size - 1, 1))

    def jacobian(self, size: int, wanted: BoolArray) -> Array:
        """Return their gradients. Those of a function with none that is `wanted` are left 0."""
        found = np.zeros((wanted.size, self.x.size))
        for k, (part, place) in enumerate(self.places(size)):
            if wanted[place].any() and self.inside is not None and self.is_differenced[1 + k]:
                found[place] = self.inside.jacobian(
                    part.mean(size), functools.partial(_mean, k, size)
                )
            elif wanted[place].any():
                found[place] = part.jacobian(size)
        return found

    def rows(self, size: int, wanted: BoolArray) -> Array:
        """Return each draw's values of those that are `wanted`."""
        found = [p.rows(size)[:, wanted[at]] for p, at in self.places(size) if wanted[at].any()]
        return np.hstack([np.empty((size, 0)), *found])

    def places(self, size: int) -> list[tuple[Part, slice]]:
        """Return each part with the positions of its values."""
        found, first = [], 0
        for part in self.parts:
            found.append((part, slice(first, first := first + part.mean(size).size)))
        return found


def _mean(part: int, size: int, site: Site) -> Array:
    return site.parts[part].mean(size)


@attrs.frozen(eq=False)
class Limits:
    """The limits of each of some values, its name, and whether it is a mean."""

    lb: Array
    ub: Array
    names: list[str]
    is_mean: BoolArray

    @classmethod
    def of(cls, statements: Sequence[Linear | Function], counts: Sequence[int]) -> "Limits":
        """Fit the statements to the number of values that each turns out to have."""
        pairs = list(zip(statements, counts, strict=True))
        lb, ub = np.hstack([np.empty((2, 0)), *(one.limits(count) for one, count in pairs)])
        names = [name for one, count in pairs for name in one.names(count)]
        is_mean = [isinstance(one, Function) and one.is_mean for one in statements]
        return cls(lb, ub, names, np.repeat(is_mean, counts) > 0)

    def excess(self, values: Array) -> Array:
        """Return how far each value is beyond its limits."""
        return np.asarray(np.abs(values - np.clip(values, self.lb, self.ub)))
