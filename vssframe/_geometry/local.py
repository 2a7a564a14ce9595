"""One run's `Geometry`: it keeps what has been measured, and passes each question to its owner."""

from collections.abc import Callable, Sequence

import numpy as np

from vssframe._geometry import comparing, curvature, flat, lower
from vssframe._geometry.differences import WIDE, derivative, trend
from vssframe._geometry.fitted_steps import FittedSteps
from vssframe._geometry.frames import frame_at
from vssframe._geometry.neighbours import Search
from vssframe._geometry.smoothness import smoothness
from vssframe._geometry.units import Gauge, typical_moves
from vssframe._kernel.arrays import Array
from vssframe._kernel.context import DifferenceSteps
from vssframe._kernel.geometry import Geometry, Neighbours, Scales, Smoothness
from vssframe._kernel.point import Point

_DRAWS_EXAMINED = 256
_SHORTEST = 1 / 4096  # Of each variable's size, for a step among kinks or jumps.


class LocalGeometry(Geometry[Point]):
    """Only one that `widens` lets the gradient be the trend across jumps, as a search needs."""

    hessian_products = staticmethod(curvature.hessian_products)
    inverse_hessian = staticmethod(curvature.inverse_hessian)
    flat_directions = staticmethod(flat.flat_directions)
    draws = staticmethod(comparing.draws_of)
    standard_error = staticmethod(comparing.standard_error)
    rounding = staticmethod(comparing.rounding)
    negligible = staticmethod(comparing.negligible)
    noise = staticmethod(comparing.noise)
    gradient_noise = staticmethod(comparing.gradient_noise)
    is_real = staticmethod(comparing.is_real)
    steepness = staticmethod(comparing.steepness)
    is_level = staticmethod(comparing.is_level)
    descend = staticmethod(lower.descend)

    def __init__(self, widens: bool = False) -> None:
        self._widens = widens
        self._gauge: Gauge | None = None
        self.fitted: FittedSteps | None = None

    @property
    def has_jumps(self) -> bool:
        return self.fitted is not None and self.fitted.steps.relative == WIDE

    def scales(self, point: Point, anew: bool = False) -> Scales:
        if self._gauge is None:
            self._gauge, anew = Gauge(point), False
        return self._gauge.scales(point, anew)

    def first_lengths(self) -> Array | float:
        return 0.0 if self._gauge is None else self._gauge.first.lengths

    def typical_moves(self, point: Point, otherwise: Array | float = 1.0) -> Array:
        given, own = point.run.problem.x_scale, np.abs(point.x)
        sizes = np.where(own > 0, own, otherwise) if given is None else given + 0 * own
        return typical_moves(point.run, sizes)

    def smoothness(self, point: Point, sizes: Array | None = None) -> Smoothness:
        sizes = self.scales(point).sizes(point.x) if sizes is None else sizes
        return smoothness(point.on(min(point.size, _DRAWS_EXAMINED)), sizes)

    def jacobian(
        self, point: Point, read: Callable[[Point], Array], effects: Array | None = None
    ) -> Array:
        if effects is not None:
            return trend(point, read, self.scales(point).sizes(point.x), effects)
        steps = DifferenceSteps(self.scales(point).scale, frame=frame_at(point))
        return derivative(lambda x: read(point.moved(x)), point.x, point.run.box, steps)

    def race(self, point: Point, ends: Sequence[Point], errors: float = 2.0) -> Point | None:
        (races := lower.Races(point, errors)).run(ends)
        return races.lower

    def neighbours(self, point: Point, oblique: bool = False) -> Neighbours[Point]:
        return Search(point, oblique)

    def before_gradient(self, point: Point) -> None:
        steps = point.run.objective.difference_steps
        if steps is not None and not point.run.has_own_gradient:
            self.fitted = FittedSteps(steps)
            self.fitted.begin(point, self._widens)

    def afresh(self, point: Point) -> Point:
        """Forget the units, and return `point` anew."""
        self._gauge = None
        return point if self.fitted is None else self.by_differences(point, Smoothness.SMOOTH)

    def by_differences(self, point: Point, found: Smoothness) -> Point:
        """Return `point` anew, with finite differences for its gradient from now on."""
        run = point.run
        run.objective.difference_steps = DifferenceSteps(within=run.box, frame=run.frame)
        self.before_gradient(point)
        if self.fitted is not None and found is Smoothness.JUMPS:
            self.fitted.widen(point)
        return point.moved(point.x)

    def is_too_short(self, start: Point, vector: Array) -> bool:
        if (fitted := self.fitted) is None or not fitted.was_rough:
            return False
        if start.is_final and fitted.smoothness is not Smoothness.JUMPS:
            return False
        return bool((np.abs(vector) < _SHORTEST * fitted.steps.sizes(start.x)).all())


def scales_of(point: Point) -> Scales:
    """Return the variables' units, which is short for ``point.run.geometry.scales(point)``."""
    return point.run.geometry.scales(point)
