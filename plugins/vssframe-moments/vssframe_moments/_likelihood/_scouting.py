"""Finding all the peaks of each posterior that have any mass.

Scouts are spread over the population. A climb starts from each that is higher than its neighbours.
They also show mass that no peak accounts for, as on a plateau or in a heavy tail.
"""

import functools
import itertools
import math

import attrs
import numpy as np

from vssframe.plugin import Array, BoolArray, IntArray
from vssframe_moments._likelihood import _rules
from vssframe_moments._likelihood._integrand import Integrand
from vssframe_moments._likelihood._integrator import Integrator
from vssframe_moments._likelihood._nodes import Nodes, log_volumes
from vssframe_moments._likelihood._peaks import climbed

_SCOUTS, _MOST_CLIMBS = 32, 6  # The scouts double from two dimensions on.
_REACH = 2.0  # The scouts are so many times as spread as the population.
_SLACK = 0.005
_NORMAL = 1e-7  # The relative misfit of a parabola that is only rounding.
_SAME, _FAR = 1.0, 8.0  # In deviations. Fixed rules see little that is further from their peak.


@attrs.frozen(eq=False)
class Survey:
    """The `frames` and `shares` of mass of several climbs, on a first axis. A share may be 0.

    A posterior `is_climbed` if no climb that counts has failed. It `is_covered` by fixed rules if
    its peaks are also far apart, and have all of its mass near them.
    """

    frames: Array
    shares: Array
    is_climbed: BoolArray
    is_covered: BoolArray
    is_normal: BoolArray

    def spanning(self, plain: Array) -> Array:
        """Return the frame of an equal mixture of each unit's peaks, or else the `plain` one."""
        counts = np.count_nonzero(self.shares, axis=0)
        weights = ((self.shares > 0) / np.maximum(counts, 1))[:, None, None]
        columns = self.frames.copy()
        centres = (weights * columns[:, :, :1]).sum(axis=0)
        columns[:, :, :1] -= centres
        rows = np.concatenate(list(columns * weights**0.5), axis=1).T
        roots = np.asarray(np.linalg.qr(rows[..., ::-1], mode="r")).T[::-1, ::-1]
        frames = np.concatenate([centres, roots * np.sign(np.einsum("kku->ku", roots))], axis=1)
        return np.where(counts, frames, plain)


@functools.cache
def _scouts(dimension: int) -> tuple[Array, IntArray, Array]:
    """Return them, the nearest few to each, and how far those reach."""
    shape = dimension, _SCOUTS * min(dimension, 2), 1
    fractions = _rules.uniforms((0,), shape, np.zeros(1, int), even=True)
    scouts = _REACH * _rules.population(fractions)[0][..., 0]
    distances = np.linalg.norm(scouts[:, :, None] - scouts[:, None], axis=0)
    nearest = distances.argsort(axis=0)[1 : 2 * dimension + 1]
    return scouts, nearest, distances[nearest[-1], np.arange(shape[1])]


def surveyed(integrate: Integrator, plain: Nodes, negligible: float) -> Survey:
    """Find the peaks that have more than a `negligible` share of the mass."""
    scouts = _scouts(len(plain.frames))[0]
    heights = integrate(Integrand.heights, plain, points=scouts)
    heights[~np.isfinite(heights)] = -np.inf
    frames, masses, is_climbed, is_normal = _climbs(integrate, plain, heights, negligible)
    shares = np.exp(masses - (top := masses.max(axis=0)))
    shares[~(shares > negligible)] = 0.0
    is_climbed &= shares.any(axis=0)
    for one, share in zip(frames, shares, strict=True):
        heights[(share > 0) & (_in_units_of(one, scouts[..., None]) < _FAR)] = -np.inf
    widening = (scouts**2).sum(axis=0) / (2 * _REACH**2) + len(scouts) * math.log(_REACH)
    is_covered = is_climbed & (np.exp(heights + widening[:, None] - top).mean(axis=0) < negligible)
    for a, b in itertools.permutations(range(len(frames)), 2):
        is_apart = _in_units_of(frames[a], frames[b][:, :1])[0] > 2 * _FAR
        is_covered &= is_apart | (shares[a] * shares[b] == 0)
    return Survey(frames, shares, is_climbed, is_covered, is_normal)


def _climbs(
    integrate: Integrator, plain: Nodes, heights: Array, negligible: float
) -> tuple[Array, Array, BoolArray, BoolArray]:
    """Return the frames and log-masses of each climb, where none failed, and what is normal."""
    (scouts, nearest, radii), count = _scouts(len(plain.frames)), plain.units.size
    peaks = climbed(integrate, plain, _SLACK)
    gaps = _in_units_of(peaks.frames, scouts[..., None])
    misfits = np.abs(peaks.heights - heights - gaps**2 / 2) / (1 + gaps**2)
    is_normal = peaks.found & (misfits.max(axis=0) < _NORMAL)
    is_start = functools.reduce(
        np.logical_and, (heights >= heights[k] for k in nearest), ~is_normal
    )
    starts, left = np.where(is_start, heights, -np.inf), np.arange(count)
    frames, masses, failed = list[Array](), list[Array](), np.full(count, -np.inf)
    while True:
        is_new = peaks.found.copy()
        for earlier, mass in zip(frames, masses, strict=True):
            is_same = _in_units_of(earlier[..., left], peaks.frames[:, :1])[0] < _SAME
            is_new &= ~(is_same & (mass[left] > -np.inf))
        frames.append(plain.frames.copy())
        masses.append(np.full(count, -np.inf))
        new = left[is_new]
        frames[-1][..., new] = found = peaks.frames[..., is_new]
        masses[-1][new] = peaks.heights[is_new] + log_volumes(found)
        is_beside = np.linalg.norm(scouts[..., None] - found[:, :1], axis=0) < radii[:, None]
        starts[:, new] = np.where(is_beside, -np.inf, starts[:, new])
        if len(frames) > 1:
            failed[left] = np.maximum(failed[left], np.where(peaks.found, -np.inf, peaks.heights))
        left = np.flatnonzero(starts.max(axis=0) > -np.inf)
        if not left.size or len(frames) == _MOST_CLIMBS:
            break
        near, best = plain.frames[..., left] / 4, starts[:, left].argmax(axis=0)
        near[:, 0], starts[best, left] = scouts[:, best], -np.inf
        peaks = climbed(integrate, attrs.evolve(plain[left], frames=near), _SLACK)
    failed[left] = np.maximum(failed[left], masses[-1][left])  # More like the last may remain.
    is_climbed = failed < np.max(masses, axis=0) + math.log(negligible)
    return np.array(frames), np.array(masses), is_climbed, is_normal


def _in_units_of(frames: Array, points: Array) -> Array:
    """Return how many deviations some points in z are from each frame's centre."""
    u = np.empty((*points.shape[:2], frames.shape[-1]))
    for i in reversed(range(len(points))):
        later = np.einsum("ju,jku->ku", frames[i, i + 2 :], u[i + 1 :])
        u[i] = (points[i] - frames[i, 0] - later) / frames[i, i + 1]
    return np.asarray(np.linalg.norm(u, axis=0))
