"""Finite differences that never leave the constraints which must be kept.

The set is convex, so the way to the nearest point of any move stays in it. Second-order differences
along enough such ways give the gradient, except across an equality.
"""

import functools
from collections.abc import Callable
from typing import Generic, TypeVar

import attrs
import numpy as np

from vssframe.plugin import Array, DifferenceSteps
from vssframe_constraints._polyhedron import EmptyError, Polyhedron, Rows

_T = TypeVar("_T")

_CLEARLY, _BARELY = 0.03, 1e-6  # What a move adds to the span of those before it.


class Inside(Generic[_T]):
    """Differences around `x` of whatever ``at(x)`` evaluates."""

    def __init__(
        self, at: Callable[[Array], _T], x: Array, steps: DifferenceSteps, rows: Rows
    ) -> None:
        self._at, self._x, self._steps, self._rows = at, x, steps, rows

    def jacobian(self, centre: Array, read: Callable[[_T], Array]) -> Array:
        """Return that of the vector that is `read`, which is `centre` at x."""
        inverse, pairs = self._stencil
        slopes = [4 * read(near) - read(far) - 3 * centre for near, far in pairs]
        return np.asarray((inverse @ np.reshape(slopes, (len(pairs), centre.size))).T)

    @functools.cached_property
    def _stencil(self) -> tuple[Array, list[tuple[_T, _T]]]:
        x, rows = self._x, self._rows
        widths = 2 * self._steps.relative * self._steps.sizes(x)
        polyhedron, axes = Polyhedron(rows, rows.is_kept, widths), np.diag(widths)

        def inside(target: Array, within: Polyhedron = polyhedron) -> Array:
            try:
                return within.nearest(target, rows.none)[0]
            except EmptyError:
                return x

        ends = np.array([inside(x + move) for move in axes])
        if len(chosen := _independent((ends - x) / widths, _CLEARLY)) < x.size:
            # In a narrow corner many axes lead to one edge, so go from a point well inside it too.
            room = np.linalg.norm(rows.normals * widths, axis=1) * ~rows.is_equality
            shrunk = attrs.evolve(rows, limits=rows.limits - room)
            middle = inside(x, attrs.evolve(polyhedron, rows=shrunk)) if room.any() else x
            ends = np.vstack([ends, [inside(middle - move) for move in axes], middle])
            lengths = np.abs((ends - x) / widths).max(axis=1, keepdims=True)
            ends = np.array([inside(end) for end in x + (ends - x) / np.maximum(lengths, 1)])
            chosen = _independent((ends - x) / widths, _BARELY)
        inverse = np.linalg.pinv((ends[chosen] - x) / widths) / widths[:, None]
        return inverse, [(self._at(inside((x + end) / 2)), self._at(end)) for end in ends[chosen]]


def _independent(moves: Array, least: float) -> list[int]:
    """Choose rows that span the others, each time the one that adds most."""
    from scipy.linalg import qr

    _, triangle, order = qr(moves.T, mode="economic", pivoting=True)
    return [int(i) for i in order[: (np.abs(np.diag(triangle)) > least).sum()]]
