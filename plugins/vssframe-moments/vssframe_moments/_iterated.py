"""Weights that follow x during a run, until x no longer moves for them.

They are the inverse of the moments' covariance. At the start and on partial samples it is not
centred, which keeps a gap that is far beyond the noise from outweighing all else. The answer of the
iteration is the same either way. Only on the full sample do they allow for counts, clusters and
lags.
"""

import functools
import math

import attrs
import numpy as np

from vssframe.plugin import Array, Dependence, Feature, Point
from vssframe_moments._criterion import (
    Distance,
    distance_at,
    gaps_at,
    observations_at,
    unless_plain,
)
from vssframe_moments._spread import Spread, target_rows

_DRAWS_PER_MOMENT = 8
_SETTLED, _SETTLED_AMONG_JUMPS = 1e-3, 1.0  # In standard errors.
_SOLVED = 0.1  # The share of the move under some weights that may remain when they are replaced.


def spread_at(
    distance: Distance,
    size: int,
    n_max: int,
    *more: Array,
    dependence: Dependence | None,
    units: Array | float = 1.0,
) -> Spread | None:
    """Return that of one draw, with the target's share in a sample of `n_max`, and `more` rows."""
    target = target_rows(distance, distance.gaps(size).size) * math.sqrt(n_max)
    if dependence is None:
        return Spread.at(distance, size, target, *more, otherwise=units)
    if (spread := Spread.at(distance, size, otherwise=units)) is None:
        return None
    draws, count = distance.means.rows(size), dependence.observations
    return spread.under(dependence, draws, target * math.sqrt(count / size), *more, times=count)


@attrs.define
class Iterated:
    """The weights are those of the `last` point. They have been replaced in so many `rounds`.

    Unless they are to be `kept`, they only lead the way, and need not allow for any dependence.
    """

    last: Point
    kept: bool
    is_floored: bool = False
    is_centred: bool = False
    rounds: int = 0
    _units: Array | float = 1.0

    def first(self) -> Point:
        """Return the start under its weights, which are found only once it is evaluated."""
        start, distance = self.last, distance_at(self.last)

        @functools.cache
        def root() -> Array:
            found = self._root(distance, start.size, is_centred=False)
            return np.eye(distance.gaps(start.size).size) if found is None else found

        distance.criterion.form = attrs.evolve(distance.form, weights=root)
        return start.revised()

    def is_due(self, point: Point, at_rest: bool) -> bool:
        """Return whether `point` has outgrown the weights, or has been solved for them."""
        last, run = self.last, point.run
        if point.size >= 2 * last.size or (point.is_full and not last.is_full):
            return True
        if not point.is_full:
            return False
        if at_rest:
            weighted = distance_at(point).form.weighted(gaps_at(point) - gaps_at(last))
            settled = _SETTLED_AMONG_JUMPS if run.geometry.has_jumps else _SETTLED
            squared = observations_at(point) * (weighted @ weighted)
            return not (self.is_centred and squared <= settled**2)
        is_plain = point.stated is point and not (run.geometry.has_jumps or run.has_own_gradient)
        if not (is_plain and Feature.GRADIENT in run.needs):
            return False
        # Replacing them on the way spares a solve for each. A checkpoint has what is read here.
        free = (
            np.ones(point.x.size, bool)
            if run.box is None
            else ~run.box.holds(point.x, point.gradient)
        )
        moved = float(np.linalg.norm(point.curvature @ (point.x - last.x)))
        rows = point.curvature[:, free]
        norms = np.linalg.norm(rows, axis=0).clip(1e-150)
        left = np.linalg.lstsq((rows / norms).T, point.gradient[free] / norms, rcond=None)[0]
        return max(np.linalg.norm(left) / _SOLVED, _SETTLED * math.sqrt(2 / point.size)) < moved

    def replaced(self, point: Point) -> Point | None:
        """Return `point` under its own weights, unless they are not finite."""
        distance, self.last, self.is_centred = distance_at(point), point, point.is_full
        if (root := self._root(distance, point.size, self.is_centred)) is None:
            return None
        self.rounds += point.is_full
        distance.criterion.form = attrs.evolve(distance.form, weights=root)
        return point.revised()

    def _root(self, distance: Distance, size: int, is_centred: bool) -> Array | None:
        n_max = self.last.run.n_max
        size = min(max(size, _DRAWS_PER_MOMENT * distance.gaps(size).size), n_max)
        gaps = distance.gaps(size) * (not is_centred)
        own = unless_plain(distance.criterion.dependence) if is_centred and self.kept else None
        spread = spread_at(distance, size, n_max, gaps, dependence=own, units=self._units)
        if spread is None:
            return None
        self._units, self.is_floored = spread.units, spread.is_floored
        return spread.white
