"""The moments' noise, kept as a factor and never squared, and the units that it gives them."""

import math

import attrs
import numpy as np

from vssframe.plugin import Array, Dependence
from vssframe_moments._criterion import Distance
from vssframe_moments._weighting import rows_of

_ROUNDING = 1e-11  # A combination of standardised moments that varies less has no noise.
_WEAK = 1e-3  # If one varies less, their covariance matrix has lost too many digits.
_LEAST_SHARE = 1e-4  # Clusters that show less of the variance of independent rows cannot tell it.


@attrs.frozen(eq=False)
class Spread:
    """The rows of `noise` have the covariance as the sum of their outer products.

    As many first rows of `white` turn the moments into independent standard deviations. Its other
    rows give the combinations that have no noise, such as a sum of shares, in the moments' `units`.
    It `is_floored` if the clusters showed next to no variance, or a negative one, in some others.
    """

    noise: Array
    white: Array
    units: Array
    is_floored: bool = False

    @classmethod
    def of(cls, rows: Array, otherwise: Array | float = 1.0) -> "Spread":
        """Factor the sum of these outer products. A constant moment has the unit `otherwise`."""
        root = np.linalg.qr(np.vstack([rows, np.zeros((rows.shape[1],) * 2)]), mode="r")
        units = np.hypot.reduce(root, axis=0, initial=0.0)
        units = np.where(units > 0, units, otherwise)
        _, strengths, axes = np.linalg.svd(root / units)
        is_noisy = strengths > _ROUNDING
        white = axes / np.where(is_noisy, strengths, 1.0)[:, None] / units
        return cls((strengths[:, None] * axes * units)[is_noisy], white, units)

    @classmethod
    def at(
        cls, distance: Distance, size: int, *more: Array, otherwise: Array | float = 1.0
    ) -> "Spread | None":
        """Return that of one draw, with `more` rows added. None means that it is not finite."""
        mean, covariance = distance.means.mean(size), distance.means.covariance(size)
        if not all(np.isfinite(one).all() for one in (covariance, *more)):
            return None
        deviations = np.sqrt(np.diag(covariance))
        varies = deviations > _ROUNDING * np.abs(mean)
        rows = rows_of(covariance * np.outer(varies, varies))
        strengths = np.linalg.norm(rows[:, varies] / deviations[varies], axis=1)
        if np.count_nonzero(strengths > _WEAK) < varies.sum():
            rows = centred(distance.means.rows(size)) / math.sqrt(size)
        return cls.of(np.vstack([rows, *more]), otherwise)

    def under(self, dependence: Dependence, draws: Array, *more: Array, times: float) -> "Spread":
        """Return that of the mean of these very `draws`, so many `times`, with `more` rows added.

        It is worked out in standard deviations, where a covariance matrix loses no digits.
        """
        from scipy import linalg

        rows, is_floored = self.noise, False
        if self.rank:
            whitened = centred(draws) @ self.white[: self.rank].T
            apart = Dependence(dependence.size, dependence.rows, dependence.counts).of_mean(
                whitened
            )
            shares, axes = linalg.eigh(dependence.of_mean(whitened), apart)
            is_floored = bool(shares[0] < _LEAST_SHARE)
            times *= 1 - 1 / dependence.observations  # The divisor of GMM is their number.
            rows = (apart @ axes * np.sqrt(times * shares.clip(_LEAST_SHARE))).T @ rows
        return attrs.evolve(Spread.of(np.vstack([rows, *more]), self.units), is_floored=is_floored)

    @property
    def rank(self) -> int:
        """How many independent moments have noise."""
        return len(self.noise)


def centred(rows: Array) -> Array:
    """Return the draws less their mean, and exactly 0 for a moment that is constant."""
    mean = rows.mean(axis=0)
    return np.asarray((rows - mean) * (rows.std(axis=0) > _ROUNDING * np.abs(mean)))


def target_rows(distance: Distance, width: int) -> Array:
    """Return the rows of the target's covariance."""
    covariance = distance.form.target_covariance
    return np.empty((0, width)) if covariance is None else rows_of(covariance)
