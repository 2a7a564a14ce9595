"""Each posterior's peak and curvature, by Newton's method on all units at once.

The differences reach half of the posterior's own deviation, so they need no units and pass over
kinks. A frame that is nearly right stays as it is, and one a little further off takes a part of its
step. The frames are therefore continuous in x, though they are not solved for exactly.
"""

import functools

import attrs
import numpy as np

from vssframe.plugin import Array, BoolArray
from vssframe_moments._likelihood._integrand import Integrand
from vssframe_moments._likelihood._integrator import Integrator
from vssframe_moments._likelihood._nodes import Nodes

_WIDTH = 0.5
_MOST_STEPS = 40
_LONGEST_STEP = 4.0  # In z, or that times the peak's distance from 0.
_WIDEST, _FASTEST_WIDENING = 2.0, 16.0
_DIP = 0.1  # Wide differences may lead so far below the highest point.


@functools.cache
def stencil(dimension: int) -> Array:
    """Return the points: 0, the axes and their sums in pairs, and then the opposites of those."""
    axes, (first, second) = np.eye(dimension), np.triu_indices(dimension, 1)
    half = _WIDTH * np.hstack([axes, axes[:, first] + axes[:, second]])
    return np.hstack([np.zeros((dimension, 1)), half, -half])


def _fitted(heights: Array, dimension: int) -> tuple[Array, Array]:
    """Return the slopes and minus the second derivatives, from heights on the `stencil`."""
    count = len(heights) // 2
    ahead, behind = heights[1 : count + 1], heights[count + 1 :]
    bends = (2 * heights[0] - ahead - behind) / _WIDTH**2
    curvatures, pair = np.empty((dimension, dimension, *heights.shape[1:])), dimension
    for i in range(dimension):
        curvatures[i, i], later = bends[i], bends[pair : (pair := pair + dimension - i - 1)]
        mixed = (later - bends[i] - bends[i + 1 : dimension]) / 2
        curvatures[i, i + 1 :] = curvatures[i + 1 :, i] = mixed
    return (ahead[:dimension] - behind[:dimension]) / (2 * _WIDTH), curvatures


def _whitening(curvatures: Array, roots: Array) -> Array:
    """Return the triangular axes along which the curvatures are 1, or as near as is prudent."""
    axes = np.repeat(np.eye(len(roots))[..., None], roots.shape[-1], axis=2)
    for k in range(len(roots)):
        axis = axes[:, k]
        bent, in_z = (np.einsum("iju,ju->iu", matrix, axis) for matrix in (curvatures, roots))
        least = np.maximum((in_z**2).sum(axis=0) / _WIDEST**2, _FASTEST_WIDENING**-2)
        own = (axis * bent).sum(axis=0)
        if k + 1 < len(roots):
            shares = np.einsum("iu,iju->ju", bent, axes[:, k + 1 :]) / np.maximum(abs(own), least)
            axes[:, k + 1 :] -= axis[:, None] * shares
        axis /= np.sqrt(np.maximum(own, least))
    return axes


def _changes(heights: Array, frames: Array) -> tuple[Array, Array]:
    """Return Newton's change of each frame, and its size in the posterior's deviations."""
    roots = frames[:, 1:]
    slopes, curvatures = _fitted(heights, len(frames))
    axes = _whitening(curvatures, roots)
    steps = np.einsum("iju,iu->ju", axes, slopes)
    changes = np.empty(frames.shape)
    changes[:, 0] = np.einsum("iju,ju->iu", axes, steps)
    changes[:, 1:] = axes - np.eye(len(frames))[..., None]
    sizes = np.maximum(np.abs(steps).max(axis=0), np.abs(changes[:, 1:]).max(axis=(0, 1)))
    changes = np.einsum("iju,jku->iku", roots, changes)
    reach = np.maximum(np.abs(frames[:, 0]).max(axis=0), _LONGEST_STEP)
    changes[:, 0] /= np.maximum(np.abs(changes[:, 0]).max(axis=0) / reach, 1)
    return changes, sizes


@attrs.frozen(eq=False)
class Peaks:
    """The `frames`, the `heights` at their centres, and which were `found` and which `moved`."""

    frames: Array
    heights: Array
    found: BoolArray
    moved: BoolArray


def climbed(integrate: Integrator, nodes: Nodes, slack: float | Array) -> Peaks:
    """Move the frames until Newton's change is within the `slack`."""
    frames, points, count = nodes.frames.copy(), stencil(len(nodes.frames)), nodes.units.size
    peaks = Peaks(frames, np.full(count, -np.inf), np.zeros(count, bool), np.ones(count, bool))
    best, left, slacks = frames[:, 0].copy(), np.arange(count), np.broadcast_to(slack, count)
    for step in range(_MOST_STEPS):
        now = frames[..., left]
        some = Nodes(nodes.x, nodes.key, nodes.units[left], now, left, left, peaks.found[left])
        heights = integrate(Integrand.heights, some, points=points)
        has_risen = heights[0] > peaks.heights[left] - _DIP
        changes, sizes = _changes(heights, now)
        best[:, left[has_risen]] = now[:, 0, has_risen]
        peaks.heights[left[has_risen]] = heights[0, has_risen]
        is_sound = has_risen & np.isfinite(sizes)
        retreats = -now / 2  # Half the way back from a fall, and half as wide beside a cliff.
        retreats[:, 0] += best[:, left] / 2
        shares = np.clip(sizes / slacks[left] - 1, 0, 1)
        frames[..., left] = now + np.where(is_sound, shares * changes, retreats)
        peaks.found[left] = is_found = is_sound & (shares < 1)
        if not step:
            peaks.moved[:] = ~is_found | (shares > 0)
        if not (left := left[~is_found & (peaks.heights[left] > -np.inf)]).size:
            break
    return peaks


def moves_of(nodes: Nodes, found: Array) -> Array:
    """Return the frames' derivatives in x, from those `found` for the heights on the `stencil`.

    They are exact for a normal posterior, and 0 for a frame that is not tracked.
    """
    dimension = len(nodes.frames)
    slopes, curvatures = _fitted(found.transpose(1, 0, 2), dimension)
    halved = np.triu(np.ones((dimension, dimension))) - np.eye(dimension) / 2
    own = np.concatenate([slopes[:, None], -halved[..., None, None] * curvatures], axis=1)
    moves = np.einsum("iju,jknu->niku", nodes.frames[:, 1:], own)
    moves[:, :, 1:, nodes.keeps_shape] = 0.0
    return np.where(nodes.is_tracked & np.isfinite(moves).all(axis=(0, 1, 2)), moves, 0.0)
