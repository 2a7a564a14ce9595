"""How closely a function must meet its limit, and the last correction of one that has no draws."""

import numpy as np

from vssframe.plugin import Array, Point
from vssframe_constraints._merit import has_jumps, penalised
from vssframe_constraints._sites import Limits

EXACT, ROUGH = 1e-8, 1e-4  # Of an exact function's terms, or of a mean's units if it has no noise.
_OF_ERROR, _OF_ERROR_AMONG_JUMPS = 1e-4, 0.1
_LEAST_TERMS = 1e-6  # Of a function's units.
_CORRECTIONS = 8
_ROUNDING = 1e-14


def tolerances(point: Point, limits: Limits, units: Array, share: float = EXACT) -> Array:
    """Return how far each value may be from its limit: if exact, this `share` of its terms."""
    at, size, is_rough = penalised(point), point.size, has_jumps(point)
    is_near = (limits.excess(at.site.values(size)) > 0) | (at.slopes(size) != 0)
    terms = at.magnitudes(at.site.jacobian(size, is_near & ~limits.is_mean)) + _LEAST_TERMS * units
    errors = (_OF_ERROR_AMONG_JUMPS if is_rough else _OF_ERROR) * at.site.errors(size)
    if is_rough:
        errors = np.maximum(errors, _least_jumps(point) / size)
    of_means = np.where(errors > 0, errors, (ROUGH if is_rough else EXACT) * units)
    return np.where(limits.is_mean, of_means, share * terms)


def corrected(point: Point, limits: Limits, units: Array) -> Point | None:
    """Return a point at which the exact functions meet the limits that they are at or beyond.

    It takes Newton steps of least length, which cost no draws. None means that they failed.
    """
    at, size, box = penalised(point), point.size, point.run.box
    if (penalty := at.terms.penalty) is None:
        return point
    is_off = np.abs(penalty.residuals(at.site, size)) > tolerances(point, limits, units)
    if not (is_off & ~limits.is_mean).any():
        return point
    values, slopes = at.site.values(size), at.slopes(size)
    is_at = ~limits.is_mean & ((slopes != 0) | (limits.excess(values) > 0))
    is_upper = np.where(slopes != 0, slopes > 0, values > limits.ub)[is_at]
    targets = np.where(is_upper, limits.ub[is_at], limits.lb[is_at])
    inwards = np.where(is_upper, -2.0, 2.0) * (limits.lb < limits.ub)[is_at]
    wanted = [(k, is_at[place]) for k, (_, place) in enumerate(at.site.places(size))]
    if not (wanted := [(k, rows) for k, rows in wanted if rows.any()]):
        return point
    for _ in range(_CORRECTIONS):
        at = penalised(point)
        x, parts = at.site.x, at.site.parts
        jacobian = np.vstack([parts[k].jacobian(size)[rows] for k, rows in wanted])
        margins = _ROUNDING * (np.abs(jacobian) @ np.abs(x))
        gaps = np.concatenate([parts[k].mean(size)[rows] for k, rows in wanted])
        gaps -= targets + inwards * margins
        if (np.abs(gaps) <= margins).all():
            return point
        free = at.terms.polyhedron.units * (box is None or (box.lower < x) & (x < box.upper))
        system = np.column_stack([at.face.along(jacobian) * free, gaps])
        if not np.isfinite(system).all():
            break
        system /= np.linalg.norm(system[:, :-1], axis=1, keepdims=True).clip(1e-150)
        point = point.moved(x - free * np.linalg.lstsq(system[:, :-1], system[:, -1], None)[0])
    return None


def _least_jumps(point: Point) -> Array:
    """Return the least gap between two draws of each function: 1 for a count, and else about 0."""
    site, size = penalised(point).site, point.size
    found, is_noisy = np.zeros(site.values(size).size), site.errors(size) > 0
    gaps = np.diff(np.sort(site.rows(size, is_noisy), axis=0), axis=0)
    found[is_noisy] = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf)
    return np.where(found < np.inf, found, 0.0)
