"""Calling a user's log-density on chunks of units and draws, and summing each unit's densities.

A unit's sums are one row: its largest log-density, and relative to that the sums of the densities,
of their squares, and of the densities times their gradients. So nothing underflows.
"""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, Records
from vssframe_moments._normals import BLOCK, Normals

TOP, TOTAL, SQUARES, SCORES = range(4)

_CELLS = 2**13  # Units times draws in one call.
_SHORT = 8  # A compiled function gets so many draws, or a whole block.


def units_per_call(draws: int) -> int:
    """Return how many units a range of draws is evaluated for at once."""
    return _CELLS // min(draws, BLOCK)


def merged(old: Array, new: Array) -> Array:
    """Return the sums of two ranges of draws."""
    top = np.maximum(old[:, TOP], new[:, TOP])
    a, b = (np.exp(sums[:, TOP] - _finite(top)) for sums in (old, new))
    sums: Array = a[:, None] * old + b[:, None] * new
    sums[:, TOP], sums[:, SQUARES] = top, a * a * old[:, SQUARES] + b * b * new[:, SQUARES]
    return sums


@attrs.define(eq=False)
class Densities:
    """The job, which is the same here and on any worker."""

    fun: Callable[..., Any]
    jac: Any
    is_compiled: bool
    units: Records
    n_max: int
    dimension: int
    _latest: tuple[Any, Normals] | None = attrs.field(default=None, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Densities, attrs.astuple(self, recurse=False, filter=lambda field, _: field.init)

    def __call__(
        self, x: Array, stream: tuple[int, int], units: range, draws: range, scores: bool
    ) -> Array:
        """Return the sums of these `units` over these `draws` of a seed's stream."""
        latest = self._latest
        if latest is None or latest[0] != stream:
            normals = Normals(*stream, self.units.size, self.n_max, self.dimension)
            latest = self._latest = stream, normals
        sums = None
        for start, stop, length in self._pieces(draws):
            count = min(units_per_call(length), self.units.size)
            parts = []
            for first in range(units.start, units.stop, count):
                some = slice(first, min(first + count, units.stop))
                z = latest[1].take(some, start, stop)
                parts.append(self._sums(x, some, z, (count, length), scores))
            new = np.concatenate(parts)
            sums = new if sums is None else merged(sums, new)
        assert sums is not None
        return sums

    def _pieces(self, draws: range) -> Iterator[tuple[int, int, int]]:
        """Yield the draws of each call, and the length that they are to fill."""
        start = draws.start
        while start < draws.stop:
            count = length = min(draws.stop, start - start % BLOCK + BLOCK) - start
            if self.is_compiled:
                count, length = (
                    (count, BLOCK) if count > 4 * _SHORT else (min(count, _SHORT), _SHORT)
                )
            yield start, start + count, length
            start += count

    def _sums(self, x: Array, some: slice, z: Array, full: tuple[int, int], scores: bool) -> Array:
        rows, (count, length) = np.arange(some.start, some.stop), z.shape[:2]
        if self.is_compiled and (count, length) != full:
            repeated = np.arange(full[0]) % count
            rows, z = rows[repeated], z[repeated][:, np.arange(full[1]) % length]
        logs, gradients = self._called(x, rows, z, scores)
        logs = logs[:count, :length]
        top = logs.max(axis=1)
        weights = np.exp(logs - _finite(top)[:, None])
        columns = [top, weights.sum(axis=1), np.einsum("ur,ur->u", weights, weights)]
        if gradients is not None:
            gradients = gradients[:count, :length]
            totals = (weights[:, None] @ gradients)[:, 0]
            if not np.isfinite(totals).all():  # An impossible draw need not have a gradient.
                totals = (weights[:, None] @ np.where(weights[..., None] > 0, gradients, 0))[:, 0]
            columns.append(totals)
        return np.column_stack(columns)

    def _called(self, x: Array, rows: Any, z: Array, scores: bool) -> tuple[Array, Array | None]:
        shape, gradients = z.shape[:2], None
        if scores and self.jac is not True:
            gradients = self.jac(x.copy(), self.units.take(rows), z.copy())
        logs = self.fun(x.copy(), self.units.take(rows), z)
        if self.jac is True:
            if not isinstance(logs, tuple | list) or len(logs) != 2:
                raise InputError("With jac=True, log_density must return (values, gradients).")
            logs, gradients = logs
        advice = "Sum the log-densities over each unit's observations, but not over the draws."
        if isinstance(logs, tuple):
            advice = "Return the values alone, or pass jac=True if it returns (values, gradients)."
        logs = _checked(logs, "log_density", "(units, draws)", shape, advice)
        if not scores:
            return logs, None
        if x.size == 1 and np.asarray(gradients).shape == shape:
            gradients = np.asarray(gradients)[..., None]
        axes, advice = "(units, draws, variables)", "Give the gradient of every log-density."
        return logs, _checked(gradients, "jac", axes, (*shape, x.size), advice)


def _checked(returned: Any, name: str, meaning: str, shape: tuple[int, ...], advice: str) -> Array:
    try:
        array = np.asarray(returned)
    except ValueError:
        array = np.asarray(None)
    if array.shape != shape or array.dtype.kind not in "fiu":
        found = f"{array.dtype} of shape {array.shape}" if array.ndim else type(returned).__name__
        raise InputError(
            f"{name} must return real numbers of shape {meaning}, here {shape}, but returned "
            f"{found}. {advice}"
        )
    return array.astype(np.float64, copy=False)


def _finite(top: Array) -> Array:
    """Stand in for the largest log-density of a unit whose densities are all 0."""
    return np.where(top == -np.inf, 0.0, top)
