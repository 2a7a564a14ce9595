"""The objective as a weighted sum with one term per draw, evaluated at many x at once."""

import copy
import functools
from collections.abc import Iterator
from typing import Self, TypeAlias

import numpy as np

from vssframe._kernel.arrays import Array, BoolArray, IntArray
from vssframe._kernel.point import Point, values_of
from vssframe._kernel.problem import Feature, has_units

Block: TypeAlias = tuple[slice, Array]


class Terms:
    """The terms of a point's sample, or of a part that stands for it. This kind asks points.

    Attributes
    ----------
    size, draws
        The number of terms, and the draw of each. `draws` is None for the whole sample.
    shares
        The objective is the sum of the terms times these.
    masses
        The weight that each term already has in it, with a mean of 1.
    per_draw
        False if the problem has no value for each draw. The objective is then the only term.
    is_integral
        True for a simulated likelihood. Only its values are differenced.
    is_divisible
        True if `part` spares the evaluation of the other draws.
    can_leave_out
        True if `gradients` takes `kept`.
    """

    draws: IntArray | None = None
    masses: Array | float = 1.0
    is_integral = is_divisible = can_leave_out = False

    def __init__(self, point: Point) -> None:
        run, self.point = point.run, point
        self.replays = Feature.REPLAY in run.problem.provides
        differenced = run.objective.difference_steps is not None or run.has_own_gradient
        self.per_draw = self.replays and point.values is not None
        self.is_integral = has_units(run.problem)
        self.has_jac = not (self.replays and (differenced or self.is_integral))
        self.size = point.size
        self.shares: Array | float = 1 / point.size if self.per_draw else 1.0

    @functools.cached_property
    def at_point(self) -> Array:
        """The terms at the point itself."""
        return self._read(self.point)

    @functools.cached_property
    def gradient(self) -> Array:
        """That of the whole sample at the point."""
        return self.point.gradient

    @functools.cached_property
    def has_rows(self) -> bool:
        """Whether each term has a gradient of its own, so that `slopes` takes one pass."""
        return self.has_jac and self.per_draw and self.point.on(1).draw_gradients is not None

    def values(self, xs: Array) -> Array:
        """Return a row of terms for each row of `xs`."""
        points = [self.point.moved(x) for x in xs]
        values_of(points)
        return np.array([self._read(point) for point in points])

    def blocks(self, xs: Array) -> Iterator[Block]:
        """Yield the same, for some of the terms at a time."""
        yield slice(None), self.values(xs)

    def gradients(self, xs: Array, kept: BoolArray | None = None) -> Array:
        """Return the sum's gradient at each x, with only the terms that are `kept` for it."""
        return np.array([self._at(x).gradient for x in xs])

    def hessian(self) -> Array | None:
        """Return the problem's own at the point, if it has one."""
        return self.point.hessian if Feature.HESSIAN in self.point.run.problem.provides else None

    def slopes(self, x: Array, steps: Array, is_central: BoolArray) -> Iterator[Block]:
        """Yield some of the terms at a time, with a column of their changes for each step."""
        if self.has_rows and (rows := self._at(x).draw_gradients) is not None:
            yield slice(None), (rows if self.draws is None else rows[self.draws]) @ steps.T
            return
        found = np.empty((len(steps), self.at_point.size))
        centre = self.at_point if is_central.all() else self._read(self._at(x))
        for row, step, central in zip(found, steps, is_central, strict=True):
            ends = self.values(np.array([x + step, x - step][: 1 + central]))
            row[:] = (ends[0] - ends[1]) / 2 if central else ends[0] - centre
        yield slice(None), found.T

    def part(self, draws: IntArray, shares: Array) -> Self:
        """Return these terms of the whole sample, under new `shares`. Equal shares are adjacent."""
        other = copy.copy(self)
        other.draws, other.shares, other.size = draws, shares, draws.size
        other.masses = self.masses if isinstance(self.masses, float) else self.masses[draws]
        vars(other).pop("at_point", None)
        return other

    def first(self, size: int) -> "Terms":
        """Return those of a smaller sample."""
        return Terms(self.point.on(size))

    def _at(self, x: Array) -> Point:
        return self.point if (x == self.point.x).all() else self.point.moved(x)

    def _read(self, point: Point) -> Array:
        values = np.asarray(point.values if self.per_draw else [point.value])
        return values if self.draws is None else values[self.draws]
