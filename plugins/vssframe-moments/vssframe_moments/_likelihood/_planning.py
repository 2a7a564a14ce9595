"""Choosing each unit's rule at one x: the fewest nodes that its posterior needs.

Each peak climbs the ladder of fixed rules until the next one agrees. A unit for which that fails
gets placed draws, and trials say where and how many. All this reads values only.
"""

import itertools
import math

import attrs
import numpy as np

from vssframe.plugin import Array, BoolArray, IntArray, Placement
from vssframe_moments._likelihood import _rules
from vssframe_moments._likelihood._integrand import Integrand
from vssframe_moments._likelihood._integrator import Integrator
from vssframe_moments._likelihood._nodes import Nodes, Rule
from vssframe_moments._likelihood._scouting import surveyed

_TOLERANCE = 0.005  # For a unit's log-likelihood and moments, over the root of the number of units.


def planned(integrate: Integrator, plain: Nodes, n_max: int, effort: int) -> Nodes:
    """Return the nodes of all units. Each step of `effort` doubles the draws."""
    root = math.sqrt(plain.units.size)
    survey = surveyed(integrate, plain, tolerance := _TOLERANCE / root / 4**effort)
    tolerance *= len(plain.frames) ** 2  # Each rule more is so much the dearer.
    owners, climbs = np.nonzero((survey.shares * survey.is_covered).T)
    parts = _at(plain[owners], survey.frames[climbs, ..., owners].transpose(1, 2, 0), True)
    allowed = tolerance / survey.shares[climbs, owners]
    counts, excess = _fixed_counts(integrate, parts, survey.is_normal[owners], n_max, allowed)
    parts, errors = parts.using(Rule.FIXED, counts), np.where(survey.is_covered, 0.0, np.inf)
    np.maximum.at(errors, owners, tolerance * excess)
    if not (rest := np.flatnonzero(~(errors <= tolerance))).size:
        return parts
    is_several = np.count_nonzero(survey.shares, axis=0) > 1
    whole = _at(plain, survey.spanning(plain.frames), survey.is_climbed & ~is_several)[rest]
    least = min(Placement.TRIAL << effort, n_max)
    placed = _placed(integrate, whole, is_several[rest], least, n_max)
    noise = np.zeros(rest.size)
    if (rivals := np.flatnonzero(errors[rest] < np.inf)).size:
        most = (placed[rivals].using(Rule.MIXTURE, n_max, key=(*placed.key, k)) for k in range(2))
        first, second = (integrate(Integrand.moments, one) for one in most)
        noise[rivals] = np.abs(first - second).max(axis=0)
    # The errors of fixed rules add up over the units, where those of draws average out.
    placed = placed[~(errors[rest] * root < noise)]
    return parts[~np.isin(owners, placed.units)].joined(placed)


def finer(nodes: Nodes) -> Nodes:
    """Return them with the next of each fixed rule, if there is one."""
    ladder = np.array(_rules.ladder(len(nodes.frames)))
    above = ladder[np.minimum(ladder.searchsorted(nodes.counts, "right"), ladder.size - 1)]
    return nodes.using(nodes.rules, np.where(nodes.rules == Rule.FIXED, above, nodes.counts))


def _at(nodes: Nodes, frames: Array, is_tracked: BoolArray | bool) -> Nodes:
    tracked, unused = nodes.is_tracked | is_tracked, np.zeros(frames.shape)
    return attrs.evolve(nodes, frames=frames, anchors=frames, mixtures=unused, is_tracked=tracked)


def _fixed_counts(
    integrate: Integrator, nodes: Nodes, is_normal: BoolArray, n_max: int, allowed: Array
) -> tuple[IntArray, Array]:
    """Return the least rule that is good enough, or else the best, and its error over `allowed`."""
    dimension, ladder = len(nodes.frames), _rules.ladder(len(nodes.frames))
    counts, excess = np.full(is_normal.size, ladder[0]), np.where(is_normal, 0.0, np.inf)
    left, before = np.flatnonzero(~is_normal), None
    for count, more in itertools.pairwise(ladder[dimension >= _rules.FEW_DIMENSIONS :]):
        if count > n_max or not left.size:
            break
        if before is None:
            before = integrate(Integrand.moments, nodes[left].using(Rule.FIXED, count))
        after = integrate(Integrand.moments, nodes[left].using(Rule.FIXED, more))
        counts[left], excess[left] = count, np.abs(after - before).max(axis=0) / allowed[left]
        is_left = ~(excess[left] <= 1)
        left, before = left[is_left], after[:, is_left]
    return counts, excess


def _placed(
    integrate: Integrator, nodes: Nodes, is_several: BoolArray, least: int, most: int
) -> Nodes:
    """Return the nodes with so many draws. No trial may turn them from one of several peaks."""
    frames, dimension = nodes.frames.transpose(2, 0, 1), len(nodes.frames)
    inverses = np.asarray(np.linalg.inv(roots := frames[..., 1:]), np.float64)
    placement = Placement(frames[..., 0], inverses.transpose(0, 2, 1)).widened()

    def trial(count: int, number: int) -> Nodes:
        joined = np.concatenate([placement.centres[..., None], placement.roots], axis=2)
        key = (nodes.key[0], 0, number)
        return nodes.using(Rule.MIXTURE, count, mixtures=joined.transpose(1, 2, 0), key=key)

    for number in range(1 if (nodes.is_tracked | is_several).all() else 2):
        found = integrate(Integrand.moments, some := trial(Placement.TRIAL, number))[1:].T
        of_u, products = found[:, :dimension, None], found[:, dimension:].reshape(roots.shape)
        across = placement.roots.transpose(0, 2, 1)  # It turns z into the placement's offsets.
        means = across @ (frames[..., :1] + roots @ of_u - placement.centres[..., None])
        spreads = products - of_u * of_u.transpose(0, 2, 1)
        spreads = across @ roots @ spreads @ roots.transpose(0, 2, 1) @ placement.roots
        sizes = integrate(Integrand.effective_draws, some) * ~is_several
        placement = placement.corrected(*map(np.nan_to_num, (means[..., 0], spreads, sizes)))
    parts = [trial(Placement.PART, 2 + part) for part in range(Placement.PARTS)]
    found = np.array([integrate(Integrand.moments, part).T for part in parts])
    logs = found[..., 0] * integrate.job.records.masses[nodes.units]
    counts = np.minimum(Placement.counts(least, logs, found[..., 1 : 1 + dimension]), most)
    counts[~np.isfinite(logs).all(axis=0)] = most
    return attrs.evolve(parts[0], counts=counts)
