"""Where to evaluate: the first points, which also measure the variables' units, and later ones."""

import numpy as np

from vssframe.builtin.derivative_free.region import Region, limits, rooms
from vssframe.plugin import Array, Point, values_of

_OF_ROOM = 0.25
_MOST_ROUNDS = 12
_TOO_SMALL, _TOO_LARGE = 1e-2, 30.0  # An effect, beside the usual one.
_UNSEEN, _WILD = 1e-9, 1e3  # An effect, beside the values themselves.
_DOUBT = 2.5  # The variance of a prediction that calls for a new site, in those of one value.


def first_design(point: Point) -> tuple[Array, list[Point]]:
    """Move each variable to both sides. Return widths that have like effects, and those points."""
    widths, draws_of = point.run.geometry.typical_moves(point), point.run.geometry.draws
    pairs: dict[int, list[Point]] = {}
    effects, turned, factors = np.zeros(widths.size), np.zeros(widths.size), np.ones(widths.size)
    due = widths > 0
    for _ in range(_MOST_ROUNDS):
        widths = widths * factors
        pairs |= {i: _pair(point, widths, i) for i in np.flatnonzero(due).tolist()}
        values_of([end for pair in pairs.values() for end in pair])
        for i, pair in pairs.items():
            effects[i] = np.max([np.abs(draws_of(end) - draws_of(point)).mean() for end in pair])
        factors = _factors(point, widths, np.nan_to_num(effects, nan=np.inf, posinf=np.inf))
        factors[(widths == 0) | (turned * (factors - 1) < 0)] = 1
        turned += np.sign(factors - 1)
        if not (due := factors != 1).any():
            break
    return widths, [end for pair in pairs.values() for end in pair]


def _factors(point: Point, widths: Array, effects: Array) -> Array:
    """Return by what to multiply each width, given its mean effect on a draw."""
    seen, level = (
        effects[(effects > 0) & (effects < np.inf)],
        np.abs(point.run.geometry.draws(point)).mean(),
    )
    usual, least = (np.median(seen), seen.min()) if seen.size else (np.inf, np.inf)
    is_unseen = effects <= _UNSEEN * level
    wider = np.where(is_unseen, np.maximum(2 * widths, 1e-3), 6 * widths)
    without_effect = np.where(effects > 0, np.inf, 4 * np.maximum(np.abs(point.x), 1))
    wider = np.minimum(wider, np.minimum(without_effect, _OF_ROOM * sum(rooms(point))))
    is_small = (is_unseen | (effects < _TOO_SMALL * usual)) & (wider > 1.01 * widths)
    is_large = effects >= min(_TOO_LARGE * usual, _WILD * max(level, least))
    return np.where(is_large, 0.25, np.where(is_small, wider / widths, 1.0))


def _pair(point: Point, widths: Array, i: int) -> list[Point]:
    low, high = (float(side[i]) for side in limits(point, widths))
    moves = max(low, -widths[i]), min(high, widths[i])
    if min(map(abs, moves)) < widths[i] / 5:
        longer = max(moves, key=abs)
        moves = longer / 2, longer
    return [point.moved(point.x + move * (np.arange(widths.size) == i)) for move in moves]


def new_moves(
    point: Point, region: Region, sites: Array, least: int, rng: "np.random.Generator"
) -> Array:
    """Return `least` moves to the region's edge, and more while a direction is unexplored."""
    n, inverse = region.dimension, region.inverse()
    sparse = np.linalg.eigh((sites.T / _variances(sites)) @ sites)[1].T
    steps = np.vstack([sparse, rng.normal(size=(2 * n + 2, n))])
    single = np.diag(region.widths)[region.first > 0]
    moves = np.vstack([steps @ region.axes.T, single])
    moves /= np.linalg.norm(moves @ inverse.T, axis=1, keepdims=True)
    moves = np.clip(np.vstack([moves, -moves]), *limits(point, region.widths))
    moves /= np.maximum(np.linalg.norm(moves @ inverse.T, axis=1, keepdims=True), 1)
    return np.asarray(moves[most_telling(sites, moves @ inverse.T, least, least + 2 * n)])


def most_telling(sites: Array, offers: Array, least: int, most: int) -> list[int]:
    """Choose among `offers`, each time the one whose value a quadratic could predict least well."""
    every, k = np.vstack([sites, offers]), len(sites)
    inner, own = every @ every.T, _variances(every)
    prior = 1e3 * (1 + inner) + inner**2
    known = np.linalg.solve(prior[:k, :k] + np.diag(own[:k]), prior[:k, k:])
    covariance, own = prior[k:, k:] - prior[k:, :k] @ known, own[k:]
    chosen: list[int] = []
    for _ in range(min(most, len(offers))):
        doubts = covariance.diagonal() / own
        doubts[chosen] = -1
        if doubts[best := int(doubts.argmax())] <= _DOUBT and len(chosen) >= least:
            break
        chosen.append(best)
        along = covariance[best]
        covariance = covariance - np.outer(along, along) / (own[best] + along[best])
    return chosen


def _variances(sites: Array) -> Array:
    """Return a rough variance for the value at each site, which grows fast beyond two radii."""
    return np.asarray(1 + ((sites**2).sum(axis=1) / 4) ** 3)
