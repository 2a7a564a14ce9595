"""Central differences of the objective along any vector, draw by draw.

The draws' own differences are their scores, so these are known whatever form the gradient has.
"""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.point import Point
from vssframe._kernel.problem import Feature

_MOST_SCORES = 2**24  # Numbers held at once. Beyond that, draws share an entry.


@attrs.frozen(eq=False)
class Line:
    """What the objective does over the step `vector`, v.

    Attributes
    ----------
    slope, curvature
        ``v @ gradient`` and ``v @ hessian @ v``.
    curvatures
        The draws' own, or else `curvature` alone.
    scores, clustered
        The product of two lines' `scores` is the covariance of their slopes. `clustered` is the
        same for clusters, without its small-sample factor.
    effective_draws
        About how many draws the slope's noise comes from: few, for a rare category.
    """

    vector: Array
    slope: float
    curvature: float
    curvatures: Array
    scores: Array
    clustered: Array
    effective_draws: float

    @property
    def noise(self) -> float:
        """The standard error of the slope."""
        return float(np.sqrt(np.einsum("i,i", self.scores, self.scores)))


class Lines:
    """The lines through one point. Near a bound, they go through a point just inside."""

    def __init__(self, point: Point, cluster_sums: Callable[[Array], Array] | None = None) -> None:
        self.point, self._cluster_sums = point, cluster_sums
        self.replays = Feature.REPLAY in point.run.problem.provides
        self._values = point.values if self.replays else None
        self.per_draw = self._values is not None

    def along(self, vector: Array) -> Line:
        """Difference the values, or the gradients if the draws cannot be replayed."""
        centre, vector = self.fitted(vector)
        ahead, behind = centre.moved(centre.x + vector), centre.moved(centre.x - vector)
        if self.replays:
            slope = (ahead.value - behind.value) / 2
            curvature = (ahead.value - centre.value) + (behind.value - centre.value)
        else:
            slope = float(vector @ self.point.gradient)
            curvature = float(vector @ (ahead.gradient - behind.gradient)) / 2
        size = self.point.size
        if not self.per_draw:
            scores = self._root @ vector
            return Line(vector, slope, curvature, np.array([curvature]), scores, scores, size)
        middle = self._values if centre is self.point else centre.values
        rise, fall = (np.asarray(end.values) - middle for end in (ahead, behind))
        each = ((rise - fall) / 2 - slope) / size
        squares = (each / np.abs(each).max()) ** 2
        effective_draws = float(np.nan_to_num(squares.sum() ** 2 / (squares**2).sum(), nan=size))
        return Line(
            vector, slope, curvature, self._packed(rise + fall), *self.scores(each), effective_draws
        )

    def scores(self, each: Array) -> tuple[Array, Array]:
        """Return `Line.scores` and `Line.clustered` for each draw's share in a mean's error."""
        scores = self._packed(each * math.sqrt(each.size / (each.size - 1)))
        return scores, scores if self._cluster_sums is None else self._cluster_sums(each)

    def is_cut(self, vector: Array) -> bool:
        """Return whether the bounds have no room for this step."""
        return self.inside(np.abs(vector))[1] < 1

    def fitted(self, vector: Array) -> tuple[Point, Array]:
        """Return a centre and a step, as near to the point and `vector` as the bounds allow."""
        centre, share = self.inside(np.abs(vector))
        return centre, (centre.x + share * vector) - centre.x

    def inside(self, reach: Array) -> tuple[Point, float]:
        """Return a centre with room for a share of `reach` on both sides, and that share."""
        point, box = self.point, self.point.run.box
        if box is None:
            return point, 1.0
        room = (box.upper - box.lower)[reach > 0] / (2 * reach[reach > 0])
        share = float(room.min(initial=1.0))
        x = np.minimum(np.maximum(point.x, box.lower + share * reach), box.upper - share * reach)
        return point if (x == point.x).all() else point.moved(x), share

    def _packed(self, per_draw: Array) -> Array:
        if per_draw.size <= (most := _MOST_SCORES // self.point.x.size):
            return per_draw
        return np.asarray(np.bincount(np.arange(per_draw.size) % most, per_draw), np.float64)

    @functools.cached_property
    def _root(self) -> Array:
        """A square root of the covariance that the problem gives its gradient."""
        covariance = self.point.gradient_covariance
        if not np.isfinite(covariance).all():
            return np.full_like(covariance, np.nan)
        units = np.sqrt(np.diag(covariance))
        units = np.where(units > 0, units, np.inf)
        values, vectors = np.linalg.eigh(covariance / units / units[:, None])
        return np.asarray(
            (vectors * np.sqrt(np.maximum(values, 0))).T * np.sqrt(np.diag(covariance))
        )
