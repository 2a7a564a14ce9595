"""Central differences of the objective along any vector, draw by draw.

The draws' own differences are their scores, so these are known whatever form the gradient has.
"""

import functools
import math

import attrs
import numpy as np

from vssframe._geometry.terms import Terms
from vssframe._kernel.arrays import Array

_LEAST_SHARE = 1 / 256


@attrs.frozen(eq=False)
class Line:
    """What the objective does over the step `vector`, v.

    Attributes
    ----------
    slope, curvature
        ``v @ gradient`` and ``v @ hessian @ v``.
    curvatures
        Each term's share of the latter.
    scores
        Their squares add up to the variance of the slope, for independent draws.
    """

    vector: Array
    slope: float
    curvature: float
    curvatures: Array
    scores: Array

    @property
    def noise(self) -> float:
        """The standard error of the slope."""
        return float(np.sqrt(np.einsum("i,i", self.scores, self.scores)))

    @property
    def effective_draws(self) -> float:
        """About how many draws that noise comes from: few, for a rare category or a far tail."""
        squares = (self.scores / np.abs(self.scores).max()) ** 2
        return float(np.nan_to_num(squares.sum() ** 2 / (squares**2).sum(), nan=squares.size))


@attrs.frozen(eq=False)
class Walls:
    """The limits that x is on: their outward `normals`, and moves that leave one each by 1."""

    normals: Array
    releases: Array


class Lines:
    """The lines through `x`. Near a bound or one of the `walls`, they pass just inside."""

    def __init__(self, terms: Terms, walls: Walls, x: Array | None = None) -> None:
        self.terms, self.walls, self.x = terms, walls, terms.point.x if x is None else x
        self.box = terms.point.run.box

    def along(self, vector: Array) -> Line:
        """Difference the values, or the gradients if the draws cannot be replayed."""
        centre, (vector,) = self.fitted(vector[None])
        terms, ends = self.terms, np.array([centre + vector, centre - vector])
        if not terms.replays:
            ahead, behind = terms.gradients(ends) @ vector
            slope, bend = float(vector @ terms.point.gradient), float(ahead - behind) / 2
            return Line(vector, slope, bend, np.array([bend]), self.noise_root @ vector)
        rise, fall = self.rises(centre, ends)
        slopes, bends = (rise - fall) / 2, (rise + fall) * terms.shares
        slope = float((slopes * terms.shares).sum())
        if terms.per_draw:
            scores = (slopes - slope * terms.masses) * np.sqrt(terms.shares / terms.size)
        else:
            scores = self.noise_root @ vector
        return Line(vector, slope, float(bends.sum()), bends, scores)

    def rises(self, centre: Array, ends: Array) -> Array:
        """Return how much higher each term is at each of the `ends` than at `centre`."""
        if (centre == self.terms.point.x).all():
            found = self.terms.values(ends)
            found -= self.terms.at_point
            return found
        found = self.terms.values(np.vstack([ends, centre]))
        return np.asarray(found[:-1] - found[-1])

    def rise(self, move: Array) -> float:
        """Return how much the objective rises by a move, or NaN if the limits forbid it."""
        end = self.x + move
        if self.is_outside(end) or (self.walls.normals @ move > 0).any():
            return math.nan
        return float((self.rises(self.x, end[None]) * self.terms.shares).sum())

    def is_outside(self, end: Array) -> bool:
        """Return whether a point is beyond the bounds."""
        return self.box is not None and bool((self.box.project(end) != end).any())

    def is_cut(self, vector: Array) -> bool:
        """Return whether the bounds have no room for this step."""
        return bool(self._room(vector[None])[0] < 1)

    def unshifted(self, vector: Array) -> float:
        """Return the share of a step that keeps its line from a bound which x is only near."""
        if self.box is None:
            return 1.0
        shares = np.minimum(self.box.upper - self.x, self.x - self.box.lower) / np.abs(vector)
        return float(shares.min(initial=1.0, where=shares > _LEAST_SHARE))

    def fitted(self, vectors: Array) -> tuple[Array, Array]:
        """Return a centre with room for each step on both sides, and the steps as bounds allow."""
        centre, walls, box = self.x, self.walls, self.box
        if box is not None:
            vectors = vectors * self._room(vectors)[:, None]
        if walls.normals.size:
            centre = centre + np.abs(vectors @ walls.normals.T).max(axis=0) @ walls.releases
        if box is not None:
            reach = np.abs(vectors).max(axis=0)
            centre = np.minimum(np.maximum(centre, box.lower + reach), box.upper - reach)
            ends = np.abs(box.project(centre + vectors) - centre)
            ends = np.minimum(ends, np.abs(box.project(centre - vectors) - centre))
            return centre, np.copysign(ends, vectors)
        return centre, (centre + vectors) - centre

    def errors(self, vectors: Array) -> Array:
        """Return how many times each row is a likelihood's standard error along it; 0 if unknown.

        It comes from the scores, and holds with all else fixed.
        """
        units = self.terms.point.run.problem.terms_per_draw
        noise = units * np.linalg.norm(self.noise_root @ vectors.T, axis=0)
        return np.where(noise > 0, 1 / noise, 0.0)

    def _room(self, vectors: Array) -> Array:
        if self.box is None:
            return np.ones(len(vectors))
        room = (self.box.upper - self.box.lower) / (2 * np.abs(vectors))
        return np.asarray(room.min(axis=1, initial=1.0, where=vectors != 0))

    @functools.cached_property
    def noise_root(self) -> Array:
        """A square root of the covariance that the problem gives its gradient."""
        return root_of(self.terms.point.gradient_covariance)


def root_of(covariance: Array) -> Array:
    """Return rows whose outer products add up to a covariance matrix."""
    if not np.isfinite(covariance).all():
        return np.full_like(covariance, np.nan)
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    units = np.where(sizes > 0, sizes, np.inf)
    values, vectors = np.linalg.eigh(covariance / units / units[:, None])
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))).T * sizes)
