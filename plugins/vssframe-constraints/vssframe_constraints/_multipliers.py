"""When the multipliers and the weights of the penalty advance, and when they have done their work.

A multiplier is updated once the gradient is small beside the change that the update would make to
it, on whatever sample the run then has. So it is nearly right before the full sample is paid for.
A weight grows while its residual falls too slowly.

Reference: Krejić, Krklec Jerinkić and Rožnjik, Optimization Letters 12 (2018) 485-497.
"""

import attrs
import numpy as np

from vssframe.plugin import Array, Feature, Point, Sample
from vssframe_constraints._merit import has_jumps, has_slopes, penalised
from vssframe_constraints._penalty import Anchor, Penalty
from vssframe_constraints._sites import Limits
from vssframe_constraints._tolerances import EXACT, ROUGH, corrected, tolerances
from vssframe_constraints._units import effects

_FIRST_WEIGHT = 10.0  # Its curvature, beside the objective's.
_CEILING, _ESCAPED = 1e3, 0.1  # In units, and as a share of that.
_SOLVED = 0.3
_INSIDE = 0.8  # Of a tolerance. The rest is for limits that leave no room inside.
_TRIES_INSIDE = 12  # Updates, after which a mean among jumps is taken to have no such room.
_PATIENCE = 30  # Steps, and two more per variable, after which an update is due anyway.
_LARGE = 1e-3  # In units: a residual that an unfinished search does not explain.
_SLOW, _NO_FALL = 0.25, 0.9  # The share of a residual that an update leaves.
_GROWTH = 10.0
_NOISE, _UNRESOLVED = 3.0, 0.3  # In a mean's standard errors.
_HARDENING = 1.5  # With each update on one sample.
_REFIT, _MOST_REFITS = 5.0, 50
_ARRIVED, _MOST_TAKEN = 1e-9, 10
_DOMINANT = 1e6  # A penalty so far above what the objective has at stake cannot be outweighed.
_AMONG_JUMPS = 2e-3  # Of an exact function's terms: what is left to the last correction.


@attrs.define(eq=False)
class Multipliers:
    """The memory of the updates, for functions whose `units` change the objective by `change`.

    `latest` is the best guess at the multipliers, which the penalty may not have taken up.
    `safest` is the point that came nearest to the limits. `updates` are those on this sample.
    """

    limits: Limits
    units: Array
    change: float
    first: Point
    safest: Point = attrs.Factory(lambda self: self.first, takes_self=True)
    updates: list[Array] = attrs.Factory(list)
    is_infeasible: bool = False
    latest: Array = attrs.Factory(lambda self: 0 * self.units, takes_self=True)
    _last: Point | None = None
    _sample: Sample | None = None
    _before: Array | float = np.nan
    _iteration: int = 0
    _weights: Array = attrs.field(init=False)
    _taken: int = 0
    _refits: int = 0

    def first_penalty(self) -> Penalty:
        """Return the penalty for the `first` point."""
        site, size = penalised(self.first).site, self.first.size
        values = site.values(size)
        ceiling = _CEILING * (self.units + self.limits.excess(values) + site.errors(size))
        self._weights = _FIRST_WEIGHT * self.change / self.units**2
        return Penalty(0 * values, self._weights, self.limits.lb, self.limits.ub, ceiling)

    def advanced(self, point: Point, at_rest: bool) -> Point | None:
        """Return `point` under another penalty, if that is due."""
        at, size = penalised(point), point.size
        penalty, is_new = at.terms.penalty, point.sample != self._sample
        assert penalty is not None
        if self.is_infeasible or not np.isfinite(at.site.values(size)).all():
            return None
        if is_new:
            was_solved, self._sample = self._sample is not None, point.sample
            self.updates = []
            if was_solved and not has_slopes(point):
                return self._updated(point, penalty)
            self._before, self._taken = np.nan, 0
            if self.limits.is_mean.any():
                return self._revised(point, penalty)
        self.safest = min(point, self.safest, key=self._violation)
        if refitted := self._refitted(point, penalty):
            return refitted
        residuals = np.abs(penalty.residuals(at.site, size))
        if (residuals * (at.slopes(size) != 0) > _ESCAPED * penalty.ceiling).any():
            return self._returned(point, penalty)
        if not residuals.any() or self._is_met(point, residuals, at_rest):
            return None
        if at_rest or (
            has_slopes(point) and not self._is_still(point) and _is_solved(point, penalty)
        ):
            return self._updated(point, penalty)
        if point.run.iteration >= self._iteration + _PATIENCE + 2 * point.x.size:
            return self._updated(point, penalty, least=_LARGE)
        return None

    def taken(self, point: Point, start: Array, end: Array, multipliers: Array) -> Point | None:
        """Return `point` with the multipliers that were foreseen for `end`, if it has got there.

        A step from `start` that is cut short lowers them in part, since they may be what cut it.
        """
        at = penalised(point)
        penalty, units = at.terms.penalty, at.terms.polyhedron.units
        assert penalty is not None
        self.latest = multipliers
        if not np.allclose(point.x / units, end / units, _ARRIVED, _ARRIVED):
            made, whole = (point.x - start) / units, (end - start) / units
            share = np.clip(np.nan_to_num(made @ whole / (whole @ whole)), 0, 1)
            share *= np.abs(multipliers) < np.abs(penalty.multipliers)
            multipliers = penalty.multipliers + share * (multipliers - penalty.multipliers)
        if (multipliers == penalty.multipliers).all() or self._taken >= _MOST_TAKEN:
            return None
        self._taken, self._last, self._before = self._taken + 1, point, np.nan
        return self._revised(point, attrs.evolve(penalty, multipliers=multipliers))

    def tolerances(self, point: Point, share: float = EXACT) -> Array:
        """Return how far each value may be from its limit."""
        return tolerances(point, self.limits, self.units, share)

    def _refitted(self, point: Point, penalty: Penalty) -> Point | None:
        """Follow functions whose steepness has changed much since their units were measured."""
        at, size = penalised(point), point.size
        is_known = (at.slopes(size) != 0) & ~(self.limits.is_mean & has_jumps(point))
        if not is_known.any() or self._refits >= _MOST_REFITS:
            return None
        gradients = at.site.jacobian(size, is_known) * at.terms.polyhedron.units
        found = np.maximum(
            np.linalg.norm(gradients, axis=1), self.limits.excess(at.site.values(size))
        )
        if (is_known & (_REFIT * found < self.units)).any():  # It may be level here, yet bend.
            found = np.fmax(found, effects(point, at.terms.polyhedron.units))
        ratios = found / self.units
        factors = np.maximum(ratios, 1 / ratios)
        if not (is_due := is_known & (factors > _REFIT) & (factors < np.inf)).any():
            return None
        ratios = np.where(is_due, ratios, 1.0)
        self.units, self._refits, self._before = self.units * ratios, self._refits + 1, np.nan
        self._weights = self._weights / ratios**2
        return self._revised(point, penalty)

    def _violation(self, point: Point) -> float:
        excess = self.limits.excess(penalised(point).site.values(point.size))
        return float((excess / self.units).max())

    def _returned(self, point: Point, penalty: Penalty) -> Point | None:
        """Go back with greater weights, if the objective has led to where they have no grip."""
        merit = penalised(point).merit
        none = merit.terms.polyhedron.rows.none
        with merit.trying(held=none):
            back = point.moved(self.safest.stated.x)
        if not self._violation(back) < self._violation(point) / 2:
            return None
        merit.change(held=none)
        self.latest, self._before = 0 * self.latest, np.nan
        self._weights = _GROWTH * self._weights
        return self._revised(back, attrs.evolve(penalty, multipliers=self.latest))

    def _is_still(self, point: Point) -> bool:
        return self._last is not None and bool((self._last.x == point.x).all())

    def _is_met(self, point: Point, residuals: Array, at_rest: bool) -> bool:
        """Return whether the residuals are small. What a solver cannot resolve is mended later."""
        share = ROUGH if at_rest and self._is_still(point) else EXACT
        allowed = self.tolerances(point, _AMONG_JUMPS if has_jumps(point) else share)
        if has_jumps(point):  # Values cannot tell whether a mean that holds is quite at its limit.
            site = penalised(point).site
            holds = self.limits.excess(site.values(point.size)) == 0
            allowed = np.maximum(allowed, _UNRESOLVED * holds * site.errors(point.size))
            may_hold = self.limits.is_mean & (self.limits.lb < self.limits.ub)
            if (may_hold & ~holds).any() and len(self.updates) < _TRIES_INSIDE:
                return False
        if not (residuals <= allowed).all():
            return False
        return not at_rest or corrected(point, self.limits, self.units) is not None

    def _updated(self, point: Point, penalty: Penalty, least: float = 0.0) -> Point | None:
        """Update the multipliers, and the weights of residuals above `least` that persist."""
        at, size = penalised(point), point.size
        residuals, slopes = penalty.residuals(at.site, size), at.slopes(size)
        allowed = self.tolerances(point) + (0 if point.is_full else at.site.errors(size))
        shares = np.abs(residuals) / self.units
        is_open = shares > np.maximum(allowed / self.units, least)
        is_open &= shares >= _SLOW * shares[is_open].max(initial=0.0)
        left = np.where(is_open, residuals / self._before, 0.0)
        at_stake = self.change + abs(point.stated.value - self.first.stated.value) / _CEILING
        size_of_penalty = penalty.weights * (np.maximum(shares, ROUGH) * self.units) ** 2
        is_spent = size_of_penalty > _DOMINANT * at_stake
        is_beyond = self.limits.excess(at.site.values(size)) > allowed
        is_stuck = (left > _NO_FALL) & is_beyond
        if (is_stuck & (shares > _LARGE)).any() and (other := self._returned(point, penalty)):
            return other
        if point.is_full and (is_stuck & is_spent).any():
            self.is_infeasible = True
            return None
        self._weights = self._weights * np.where(
            (left > _SLOW) & (point.is_full | ~is_spent), _GROWTH, 1.0
        )
        self._last, self._iteration, self.latest = point, point.run.iteration, slopes
        self._before = np.where(residuals == 0, np.nan, residuals)
        self.updates.append(slopes)
        return self._revised(point, attrs.evolve(penalty, multipliers=slopes))

    def _revised(self, point: Point, penalty: Penalty) -> Point:
        """Anchor the means here, and aim inside the limits by most of what a value may be off."""
        at, limits = penalised(point), self.limits
        inside = np.fmin(_INSIDE * self.tolerances(point), (limits.ub - limits.lb) / 2)
        anchor = None
        if limits.is_mean.any() and Feature.REPLAY in point.run.problem.provides:
            anchor = Anchor(at.site, point.size, np.inf if has_slopes(point) else point.size)
        penalty = attrs.evolve(penalty, lb=limits.lb + inside, ub=limits.ub - inside, anchor=anchor)
        at.merit.change(penalty=attrs.evolve(penalty, weights=self._softened(point, penalty)))
        return point.revised()

    def _softened(self, point: Point, penalty: Penalty) -> Array:
        """Return weights that make no wall within a mean's noise, which values cannot go along."""
        if not has_jumps(point):
            return self._weights
        site, size = penalised(point).site, point.size
        errors = site.errors(size)
        pulls = np.maximum(np.abs(penalty.multipliers), self.change / self.units / _FIRST_WEIGHT)
        most = (
            _HARDENING ** (max(len(self.updates) - 2, 0) * (penalty.multipliers != 0))
            * pulls
            / errors
        )
        is_near = self.limits.excess(site.values(size)) <= _NOISE * errors
        return np.where(is_near, np.fmin(self._weights, most), self._weights)


def _is_solved(point: Point, penalty: Penalty) -> bool:
    """Return whether the gradient is small beside what an update would add to it."""
    at, size = penalised(point), point.size
    changes, units = at.slopes(size) - penalty.multipliers, at.terms.polyhedron.units
    force = at.face.along(changes @ at.site.jacobian(size, changes != 0))
    return bool(np.linalg.norm(units * point.gradient) <= _SOLVED * np.linalg.norm(units * force))
