"""Where each unit's nodes are.

A unit has a *frame*: its posterior's peak, beside a triangular root of the inverse curvature there.
The nodes u of its rule are at ``z = frame @ [1, u]``.
"""

import enum
import functools
from typing import Any, Self

import attrs
import numpy as np

from vssframe.plugin import Array, BoolArray, IntArray
from vssframe_moments._likelihood._rules import FEW_DIMENSIONS


class Rule(enum.IntEnum):
    """The kinds of rule, as in `_rules`."""

    FIXED = 0
    MIXTURE = 1
    POPULATION = 2


@attrs.frozen(eq=False)
class Nodes:
    """Those of some `units` at `x`. Every array but that has the units on its last axis.

    The units ascend. One whose posterior has several peaks far apart is there once for each.

    Attributes
    ----------
    rules, counts, key
        Each unit's kind of rule and its nodes, and what decides any draws.
    is_tracked
        Whether the frame follows the peak as x changes.
    moves
        The derivatives of the frames in x. The nodes move by them, so that the integral stays
        smooth and accurate however precise a unit is.
    mixtures, anchors
        The centre beside the root of each `Placement`, and the frames at the x that it is for.
    """

    x: Array
    key: tuple[int, ...]
    units: IntArray
    frames: Array
    rules: IntArray
    counts: IntArray
    is_tracked: BoolArray
    moves: Array | None = None
    mixtures: Array | None = None
    anchors: Array | None = None

    @classmethod
    def plain(cls, x: Array, key: tuple[int, ...], units: IntArray, dimension: int) -> Self:
        """Return one draw from the population for each unit. A `dimension` of 0 spares frames."""
        frames = np.repeat(np.eye(dimension + 1)[1:, :, None], units.size, axis=2)
        rules, counts = np.full(units.size, Rule.POPULATION), np.ones(units.size, int)
        return cls(x, key, units, frames, rules, counts, np.zeros(units.size, bool))

    def __getitem__(self, which: Any) -> Self:
        return attrs.evolve(self, **{name: one[..., which] for name, one in self._arrays()})

    def using(self, rule: Any, count: Any, **changes: Any) -> Self:
        """Return them under other rules, which are one for all or one for each."""
        zeros = np.zeros(self.units.size, int)
        return attrs.evolve(self, rules=zeros + rule, counts=zeros + count, **changes)

    def joined(self, other: Self) -> Self:
        """Return these and those of `other` units."""
        arrays = {name: np.append(one, getattr(other, name), -1) for name, one in self._arrays()}
        both = attrs.evolve(self, **arrays)
        return both[np.argsort(both.units, kind="stable")]

    @functools.cached_property
    def firsts(self) -> IntArray:
        """Where each unit's peaks begin."""
        return np.flatnonzero(np.diff(self.units, prepend=-1))

    @property
    def keeps_shape(self) -> BoolArray:
        """Where only the centre moves. A peak that defeats fixed rules says little of its tails."""
        return np.asarray((self.rules != Rule.FIXED) & (len(self.frames) <= FEW_DIMENSIONS))

    @property
    def mean_count(self) -> float:
        """The nodes of an average unit."""
        return float(self.counts.sum() / self.firsts.size)

    def by_unit(self, logs: Array, numbers: Array) -> Array:
        """Return the mean of `numbers` over each unit's peaks, whose masses have these logs."""
        if self.firsts.size == self.units.size:
            return numbers
        totals = np.logaddexp.reduceat(logs, self.firsts)
        shares = np.exp(logs - totals.repeat(np.diff(self.firsts, append=logs.size)))
        return np.add.reduceat(weighted(shares, numbers), self.firsts, axis=-1)

    def frames_at(self, x: Array) -> Array:
        """Return the frames as their moves foretell them."""
        if self.moves is None or (x == self.x).all():
            return self.frames
        return np.asarray(self.frames + np.einsum("n,niju->iju", x - self.x, self.moves))

    def _arrays(self) -> list[tuple[str, Any]]:
        _, _, *named = attrs.asdict(self, recurse=False).items()
        return [(name, one) for name, one in named if one is not None]


def log_volumes(frames: Array) -> Array:
    """Return the log-determinant of each frame's root."""
    return np.asarray(np.log(np.abs(np.einsum("kku->ku", frames[:, 1:]))).sum(axis=0))


def weighted(weights: Array, slopes: Array) -> Array:
    """Return their products. An impossible node need not have a slope."""
    return weights * slopes if weights.all() else np.where(weights > 0, weights * slopes, 0.0)
