"""The covariance of functions of the estimates, to first order, and Wald's test of them.

Reference: Andrews, Econometric Theory 3 (1987) 348-358, for redundant restrictions.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from vssframe._inference.derived import Derived
from vssframe._kernel.arrays import Array, BoolArray
from vssframe._kernel.errors import InputError

_ROUNDING = 8 * np.finfo(float).eps  # Of a correlation.
_SHORTEST = 1e-8  # A move, as a share of the variable's size.
_LEVEL_ALONG_FLAT = 1e-4  # The share of the terms of a slope that may fail to cancel.
_CONSISTENT = 1e-5  # The same for redundant restrictions.
_SAFETY = 10.0  # A factor on the measured error of a slope.


class WaldTest(NamedTuple):
    """The `statistic` in its chi-square form, the number of independent restrictions, and `p`."""

    statistic: float
    degrees_of_freedom: int
    p: float


@attrs.frozen(eq=False)
class Linearised:
    """A function's `slopes` along the principal axes of the estimates, with their `errors`.

    A step along one variable would go far beyond what nearly collinear estimates leave open.
    `covariance` is that of the coordinates on those axes, and `inverse` turns slopes along them
    into slopes per standard error of each variable. `units` are 0 for one that does not vary.
    """

    derived: Derived
    slopes: Array
    errors: Array
    covariance: Array
    inverse: Array
    units: Array

    @classmethod
    def of(
        cls, derived: Derived, covariance: Array, flat: Array | None, is_free: BoolArray
    ) -> "Linearised":
        """Find the slopes. They are NaN for a value that depends on what is unknown or `flat`."""
        x, variances = derived.x, np.diag(covariance)
        is_known = np.isfinite(variances)
        is_known[is_known] = np.isfinite(covariance[np.ix_(is_known, is_known)]).all(axis=1)
        if not is_known.any():
            unknown = np.full((derived.values.size, 1), np.nan)
            return cls(derived, unknown, unknown[:, 0], np.ones((1, 1)), np.ones((1, 1)), 0 * x)
        varies = is_known & is_free & (variances != 0)
        errors = np.sqrt(np.abs(variances[varies]))
        units = np.hypot(errors, _SHORTEST * x[varies])
        scaled = covariance[np.ix_(varies, varies)] / units / units[:, None]
        spreads, axes = np.linalg.eigh(scaled + np.diag((_SHORTEST * x[varies] / units) ** 2))
        lengths = np.sqrt(np.abs(spreads) + _ROUNDING)
        moves, inverse = np.zeros((x.size, lengths.size)), (axes / lengths).T
        moves[varies] = units[:, None] * axes * lengths
        slopes, doubts = derived.slopes(moves)
        lost = _axes(~is_known & is_free).T
        lost = lost if flat is None else np.vstack([lost, flat * is_free])
        slopes[_changes_along(derived, lost[lost.any(axis=1)])] = np.nan
        turned, inverse = inverse @ scaled @ inverse.T, inverse * errors / units
        sizes = np.linalg.norm(moves, axis=1)
        return cls(derived, slopes, doubts, (turned + turned.T) / 2, inverse, sizes)

    @property
    def std_errors(self) -> Array:
        """That of each value. It is NaN if the variance is negative, or lost in rounding."""
        variances = self._variances
        return np.sqrt(np.where(variances >= self._rounding(self.slopes), variances, np.nan))

    def wald(self, freedom: float) -> WaldTest:
        """Test that all values are zero, with a covariance of so many degrees of `freedom`."""
        from scipy.special import chdtrc, fdtrc

        unknown = WaldTest(math.nan, len(self.slopes), math.nan)
        if (is_fixed := np.abs(self._variances) <= self._rounding(self.slopes)).any():
            raise InputError(
                f"The restriction {self.derived.names[is_fixed.argmax()]!r} has no variance beyond "
                "rounding, as when a bound or a constraint holds it. Leave it out, or centre "
                "variables that are nearly collinear."
            )
        if np.isnan(errors := self.std_errors).any():
            return unknown
        slopes, z = self.slopes / errors[:, None], self.derived.values / errors
        spreads, axes = np.linalg.eigh(slopes @ self.covariance @ slopes.T)
        noise = self._rounding(axes.T @ slopes) + _ROUNDING * spreads[-1]
        noise += (_SAFETY * self.errors / errors) ** 2 @ axes**2
        if (spreads < -noise).any():
            return unknown
        counts, parts = spreads > noise, z @ axes
        is_unmet = ~counts & (np.abs(parts) > _CONSISTENT * (1 + np.abs(z) @ np.abs(axes)))
        wanted = rank = int(counts.sum())
        if not counts.all():
            wanted = max(rank + int(is_unmet.any()), self._independent(), 1)
        if wanted > freedom:
            raise InputError(
                f"{freedom + 1:g} clusters can test at most {freedom:g} independent restrictions "
                "at once. Test fewer."
            )
        if wanted > rank:
            raise InputError(
                "A combination of the restrictions has no variance beyond rounding. They may "
                "contradict each other, repeat a constraint, or be more than the data can test. "
                "Test fewer, or centre variables that are nearly collinear."
            )
        statistic = float(np.sum(parts[counts] ** 2 / spreads[counts]))
        if math.isinf(freedom):
            return WaldTest(statistic, rank, float(chdtrc(rank, statistic)))
        return WaldTest(statistic, rank, float(fdtrc(rank, freedom, statistic / rank)))

    @property
    def _variances(self) -> Array:
        return np.asarray(np.sum(self.slopes @ self.covariance * self.slopes, axis=1))

    def _independent(self) -> int:
        """Return the number of independent values, whatever their covariance is."""
        varies = self.units > 0
        slopes, errors = map(np.nan_to_num, self.derived.slopes(_axes(varies) * self.units[varies]))
        sizes = np.linalg.norm(slopes, axis=1) + np.finfo(float).tiny
        noise = _CONSISTENT + _SAFETY * np.linalg.norm(errors / sizes)
        return int(np.linalg.matrix_rank(slopes / sizes[:, None], noise))

    def _rounding(self, slopes: Array) -> Array:
        """Return the variance that rounding of the estimates' covariance could account for."""
        return np.asarray(_ROUNDING * np.sum((slopes @ self.inverse) ** 2, axis=1))


def _axes(chosen: BoolArray) -> Array:
    """Return a unit column for each variable that is `chosen`."""
    return np.equal.outer(np.arange(chosen.size), np.flatnonzero(chosen)).astype(float)


def _changes_along(derived: Derived, moves: Array) -> BoolArray:
    """Return which values change along a row of `moves`, by more than its inaccuracy explains."""
    if not len(moves):
        return np.zeros(derived.values.size, bool)
    sizes = np.maximum(np.abs(derived.x), 1.0) / np.where(moves == 0, np.inf, np.abs(moves))
    moves = moves * sizes.max(axis=1, keepdims=True)
    units = np.abs(moves).max(axis=0)
    takes_part = units > 0
    slopes = derived.slopes(_axes(takes_part) * units[takes_part])[0] / units[takes_part]
    moves = moves[:, takes_part].T
    is_level = np.abs(slopes @ moves) <= _LEVEL_ALONG_FLAT * (np.abs(slopes) @ np.abs(moves))
    return np.asarray(~is_level.all(axis=1))
