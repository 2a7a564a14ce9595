"""The trend of moments that have jumps, as those of a discrete choice or of a quantile do.

One value of the criterion then says little about the next. But a difference over several standard
errors spans many jumps, and gives a Jacobian with which Gauss-Newton steps work as usual.
"""

import attrs
import numpy as np

from vssframe.plugin import Array, Point
from vssframe_moments._criterion import distance_at, gaps_at
from vssframe_moments._weighting import singularity, whitening

_ROUNDING = 1e-12


def standardised(point: Point) -> Array:
    """Return a matrix that turns a change of the means into independent standard errors."""
    noise = distance_at(point).means.covariance(point.size) / point.size
    units = np.sqrt(np.diag(noise))
    units[units == 0] = np.inf
    values, vectors = np.linalg.eigh(noise / units / units[:, None])
    return np.asarray((vectors / np.sqrt(values))[:, values > _ROUNDING].T / units)


def wide_jacobian(point: Point) -> Array:
    """Return that of the means, across their jumps."""
    return point.run.geometry.jacobian(point, gaps_at, standardised(point))


@attrs.frozen(eq=False)
class Trend:
    """Maps the gaps to the Gauss-Newton step, and to that step in standard errors."""

    _move: Array
    _errors: Array

    @classmethod
    def at(cls, point: Point) -> "Trend | None":
        """Measure it. None means that the moments here do not determine every free variable."""
        distance, box = distance_at(point), point.run.box
        jacobian, gaps = wide_jacobian(point), gaps_at(point)
        sizes = point.run.geometry.scales(point).sizes(point.x)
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
        return float(np.sqrt(np.mean(np.square(self._errors @ gaps_at(point)))))

    def nearer(self, point: Point) -> Point | None:
        """Return the end of the step, or of a part of it, if less remains from there."""
        move, before = self._move @ gaps_at(point), self.remaining(point)
        ends = (point.moved(point.x + share * move) for share in (1, 1 / 2, 1 / 4))
        return next((end for end in ends if self.remaining(end) < before), None)
