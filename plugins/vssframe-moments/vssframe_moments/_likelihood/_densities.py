"""Calling a user's log-density on tiles of rows and draws, and adding up each unit's rows.

Here and in the rest of the package, the units are on the last axis of every array. NumPy's inner
loops are then long, however few the draws and the effects are.
"""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, IntArray, Records

_CELLS, _CELLS_OF_LONG_DATA = 2**13, 2**15  # Rows times draws in one call.
_MOST_DRAWS = 128
# A compiled function gets one of two shapes: these draws, and all the rows that fit or a share.
_WIDTH, _SHORTER = 8, 4
_FAR = 4.0


@attrs.frozen(eq=False)
class Densities:
    """The user's functions and data, which are the same here and on any worker."""

    fun: Callable[..., Any]
    jac: Any
    is_compiled: bool
    records: Records
    dimension: int

    def __call__(self, task: Callable[..., Array], *arguments: Any) -> Array:
        """Do a task."""
        return task(self, *arguments)

    def tile(self, rows: int, draws: int) -> tuple[int, int]:
        """Return the rows and the draws of one call, if so many are to be evaluated."""
        cells = _CELLS if self.records.groups is None else _CELLS_OF_LONG_DATA
        if not self.is_compiled:
            return cells // min(draws, _MOST_DRAWS), min(draws, _MOST_DRAWS)
        most = min(cells // _WIDTH, self.records.rows)
        return (most if 2 * rows > most else -(-most // _SHORTER)), _WIDTH


class Chunk:
    """Some `units`, to be evaluated on normals z of shape (dimension, `draws`, units)."""

    def __init__(self, densities: Densities, units: IntArray, draws: int) -> None:
        self._densities, self._units = densities, units
        sizes = densities.records.sizes[units]
        self._owners = np.repeat(np.arange(units.size), sizes)
        self._shape = densities.tile(self._owners.size, draws)
        self._starts = np.cumsum(sizes) - sizes
        self._within = np.arange(self._owners.size) - self._starts[self._owners]

    def logs(self, x: Array, z: Array) -> Array:
        """Return the log-density of each unit at each draw.

        Far in the population's tails, where formulas overflow, a NaN counts as impossible.
        """
        logs = self._summed(x, z, gradients=False)[0]
        if np.isnan(logs.max()):
            logs[np.isnan(logs) & (np.abs(z).max(axis=0) > _FAR)] = -np.inf
        return np.asarray(logs)

    def gradients(self, x: Array, z: Array) -> Array:
        """Return the user's gradients of those, with the variables on a first axis."""
        return self._summed(x, z, gradients=True)

    def first_not_finite(self, x: Array, z: Array) -> int:
        """Return the first row whose log-density is not finite, or else 0."""
        found = [self._called(x, rows, z, gradients=False) for rows, _ in self._tiles(1)]
        return int(np.isfinite(np.concatenate(found, axis=-1)).argmin())

    def _summed(self, x: Array, z: Array, gradients: bool) -> Array:
        total = np.zeros((x.size if gradients else 1, *z.shape[1:]))
        for rows, draws in self._tiles(z.shape[1]):
            owners = self._owners[rows]
            found = self._called(x, rows, z[:, draws], gradients)
            units = slice(owners[0], owners[-1] + 1)
            if owners.size > units.stop - units.start:
                found = np.add.reduceat(found, np.maximum(self._starts[units] - rows.start, 0), -1)
            total[:, draws, units] += found
        return total

    def _tiles(self, draws: int) -> Iterator[tuple[slice, slice]]:
        height, width = self._shape
        for row in range(0, self._owners.size, height):
            for draw in range(0, draws, width):
                yield slice(row, row + height), slice(draw, draw + width)

    def _called(self, x: Array, rows: slice, z: Array, gradients: bool) -> Array:
        own, owners, within = self._densities, self._owners[rows], self._within[rows]
        height, width = owners.size, z.shape[1]
        if own.is_compiled and (height, width) != self._shape:
            padded = np.minimum(np.arange(self._shape[0]), height - 1)
            owners, within = owners[padded], within[padded]
            z = z[:, np.minimum(np.arange(self._shape[1]), width - 1)]
        z, is_long = z.take(owners, axis=-1).T, own.records.groups is not None
        function = own.jac if gradients and own.jac is not True else own.fun
        data = own.records.take(self._units[owners], within)
        found = function(x.copy(), data, z if is_long else np.ascontiguousarray(z))
        if own.jac is True:
            if not isinstance(found, tuple | list) or len(found) != 2:
                raise InputError("With jac=True, log_density must return (values, gradients).")
            found = found[gradients]
        shape = (*z.shape[:2], x.size) if gradients else z.shape[:2]
        return _checked(found, shape, is_long)[:height, :width].T


def _checked(returned: Any, shape: tuple[int, ...], is_long: bool) -> Array:
    """Return log-densities or their gradients, with a third axis."""
    try:
        array = np.asarray(returned)
    except ValueError:
        array = np.asarray(None)
    is_lone = shape[2:] == (1,) and array.shape == shape[:2]
    if (array.shape == shape or is_lone) and array.dtype.kind in "fiu":
        return np.atleast_3d(array.astype(np.float64, copy=False))
    name, axes = "log_density", "rows, draws" if is_long else "units, draws"
    advice = "Sum the log-densities over each unit's observations, but not over the draws."
    if len(shape) == 3:
        name, axes, advice = "jac", f"{axes}, variables", "Give the gradient of every log-density."
    elif isinstance(returned, tuple):
        advice = "Return the values alone, or pass jac=True if it returns (values, gradients)."
    elif is_long:
        advice = "With groups, give each row's own. A column of the data needs [:, None]."
    found = f"{array.dtype} of shape {array.shape}" if array.ndim else type(returned).__name__
    raise InputError(
        f"{name} must return real numbers of shape ({axes}), here {shape}, but returned {found}. "
        f"{advice}"
    )
