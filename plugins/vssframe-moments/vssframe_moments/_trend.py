"""The trend of moments that have jumps, as those of a discrete choice or of a quantile do.

One value of the criterion then says little about the next. But a difference over several standard
errors spans many jumps, and gives a Jacobian with which Gauss-Newton steps work as usual.
"""

import attrs
import numpy as np

from vssframe.plugin import Array, Point
from vssframe_moments._criterion import distance_at
from vssframe_moments._weighting import singularity, whitening

_FIRST, _WIDEST = 0.05, 0.5  # Of each variable's size.
_ROUNDS = 4
_WIDTH, _RATE = 1.3, 0.3  # Bofinger's bandwidth for a median, in standard errors.
_ROUNDING = 1e-12


def standardised(point: Point) -> Array:
    """Return a matrix that turns a change of the means into independent standard errors."""
    noise = distance_at(point).means.covariance(point.size) / point.size
    units = np.sqrt(np.diag(noise))
    units[units == 0] = np.inf
    values, vectors = np.linalg.eigh(noise / units / units[:, None])
    return np.asarray((vectors / np.sqrt(values))[:, values > _ROUNDING].T / units)


def wide_jacobian(point: Point, sizes: Array) -> Array:
    """Return that of the means, from moves that change them by unrelated amounts of a fit size.

    Moves of single variables would lose what nearly collinear ones have to tell apart.
    """
    errors, width = standardised(point), _WIDTH * point.size**_RATE
    moves = _FIRST * np.eye(sizes.size)
    for _ in range(_ROUNDS):
        ends = [[point.moved(point.x + s * sizes * move) for s in (1, -1)] for move in moves]
        made = np.array([(a.stated.x - b.stated.x) / sizes for a, b in ends])
        gaps = np.array([[distance_at(end).gaps(point.size) for end in pair] for pair in ends])
        jacobian = (np.linalg.pinv(made) @ (gaps[:, 0] - gaps[:, 1])).T
        if not np.isfinite(jacobian).all():
            break
        effects = errors @ jacobian
        seen = np.linalg.eigvalsh(moves @ effects.T @ effects @ moves.T)
        if (np.abs(np.log2(seen / width**2)) < 2).all():
            break
        squares, axes = np.linalg.eigh(effects.T @ effects)
        moves = (axes * np.minimum(width / np.sqrt(np.abs(squares)), _WIDEST)).T
    return np.asarray(jacobian / sizes)


@attrs.frozen(eq=False)
class Trend:
    """Maps the gaps to the Gauss-Newton step, and to that step in standard errors."""

    _move: Array
    _errors: Array

    @classmethod
    def at(cls, point: Point, sizes: Array) -> "Trend | None":
        """Measure it. None means that the moments here do not determine every free variable."""
        distance, box = distance_at(point), point.run.box
        jacobian, gaps = wide_jacobian(point, sizes), distance.gaps(point.size)
        pull = distance.form.pull(jacobian)
        free = np.ones(point.x.size, bool) if box is None else ~box.holds(point.x, pull @ gaps)
        if not (free.any() and np.isfinite(pull).all()):
            return None
        move = np.zeros(pull.shape)
        weighted = distance.form.weighted(jacobian[:, free] * sizes[free])
        move[free] = (
            -sizes[free, None]
            * np.linalg.pinv(weighted)
            @ distance.form.weighted(np.eye(gaps.size))
        )
        noise = move[free] @ distance.means.covariance(point.size) @ move[free].T / point.size
        if not np.isfinite(noise).all() or singularity(noise):
            return None
        return cls(move, whitening(noise) @ move[free])

    def remaining(self, point: Point) -> float:
        """Return the step's length per variable, in the standard errors that the draws cause."""
        return float(
            np.sqrt(np.mean(np.square(self._errors @ distance_at(point).gaps(point.size))))
        )

    def nearer(self, point: Point) -> Point | None:
        """Return the end of the step, or of a part of it, if less remains from there."""
        move, before = self._move @ distance_at(point).gaps(point.size), self.remaining(point)
        ends = (point.moved(point.x + share * move) for share in (1, 1 / 2, 1 / 4))
        return next((end for end in ends if self.remaining(end) < before), None)
