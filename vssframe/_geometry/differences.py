"""Second-order finite differences that never leave the bounds: narrow ones, and across jumps."""

import itertools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.box import Box
from vssframe._kernel.context import DifferenceSteps
from vssframe._kernel.frame import Frame
from vssframe._kernel.point import Point

NARROW, WIDE = DifferenceSteps().relative, 0.05  # Of each variable's size.

_WIDEST, _WIDE_ROUNDS, _STRAIGHT = 0.5, 6, 0.2
_FIRST_WIDTH, _NEAR_ZERO = 1e-3, 1e-6
_NARROWER, _ROUNDS = 8, 8
_AGREED, _SLIGHT = 1e-5, 0.1


@attrs.frozen(eq=False)
class Stencil:
    """Two shifted values of each variable: either side of x, or on one side near a bound."""

    x: Array
    first: Array
    second: Array
    frame: Frame | None = None

    @classmethod
    def around(cls, x: Array, steps: DifferenceSteps, box: Box | None) -> "Stencil":
        """Return the points at which to difference."""
        x = x if steps.frame is None else steps.frame.inverse @ x
        stencil = cls.of(x, steps.relative * steps.sizes(x), steps.within or box)
        return stencil if steps.frame is None else attrs.evolve(stencil, frame=steps.frame)

    @classmethod
    def of(cls, x: Array, step: Array, box: Box | None) -> "Stencil":
        """Do the same for one `step` per variable."""
        if box is None:
            return cls(x, x + step, x - step)
        above, below = box.upper - x, x - box.lower
        central = (above >= step) & (below >= step)
        inward = np.where(above >= below, np.minimum(step, above / 2), -np.minimum(step, below / 2))
        first = x + np.where(central, step, inward)
        second = x + np.where(central, -step, 2 * inward)
        return cls(x, box.project(first), box.project(second))

    @property
    def evaluations(self) -> int:
        """How many times `gradients` calls its function."""
        free, one_sided = self._places()
        return 2 * len(free) + (any(one_sided) or not free)

    def gradients(self, values_at: Callable[[Array], Array]) -> Array:
        """Differentiate many values at once. A variable that its bounds fix has derivative 0."""
        if (frame := self.frame) is not None:
            own = attrs.evolve(self, frame=None)
            return own.gradients(lambda z: values_at(frame.variables(z))) @ frame.inverse
        free, one_sided = self._places()
        centre = values_at(self.x) if any(one_sided) or not free else np.zeros(0)
        gradients = np.zeros((centre.size, self.x.size))
        for i, is_one_sided in zip(free, one_sided, strict=True):
            column = self._quotient(i, is_one_sided, centre, *self._ends(values_at, i))
            gradients = gradients if len(gradients) else np.zeros((column.size, self.x.size))
            gradients[:, i] = column
        return gradients

    def watched(self, fun: Callable[[Array], Array], centre: Array) -> tuple[Array, Array]:
        """Return the Jacobian of a cheap function, and the most that each variable changes it."""
        free, one_sided = self._places()
        values = np.empty((self.x.size, 2, centre.size))
        values[:] = centre
        for i in free:
            values[i] = self._ends(fun, i)
        found = np.zeros((centre.size, self.x.size))
        at = np.array(free, int)
        found[:, at] = self._quotient(at, False, centre, *values[at].transpose(1, 2, 0))
        for i in itertools.compress(free, one_sided):
            found[:, i] = self._quotient(i, True, centre, *values[i])
        return found, np.fmax.reduce(np.abs(values - centre).max(axis=2), axis=1, initial=0.0)

    def _ends(self, fun: Callable[[Array], Array], i: int) -> tuple[Array, Array]:
        first, second = self.x.copy(), self.x.copy()
        first[i], second[i] = self.first[i], self.second[i]
        return fun(first), fun(second)

    def _quotient(self, i: Any, one_sided: bool, centre: Array, near: Array, far: Array) -> Any:
        a, b = self.first[i] - self.x[i], self.second[i] - self.x[i]
        if one_sided:
            return ((near - centre) * b / a - (far - centre) * a / b) / (b - a)
        return (near - far) / (a - b)

    def _places(self) -> tuple[list[int], list[bool]]:
        """Return the variables that can move, and whether each has both its ends on one side."""
        rows = list(zip(self.x.tolist(), self.first.tolist(), self.second.tolist(), strict=True))
        free = [i for i, (x, first, second) in enumerate(rows) if x != first != second]
        return free, [(rows[i][1] > rows[i][0]) == (rows[i][2] > rows[i][0]) for i in free]


def derivative(
    fun: Callable[[Array], Array],
    x: Array,
    box: Box | None = None,
    widths: Array | DifferenceSteps | None = None,
) -> Array:
    """Return the Jacobian of a vector function, by differences of these `widths` within `box`.

    Without them, the differences narrow until two in a row agree, or rounding drives them apart.
    That takes 4n calls or more, so it is for a function that costs no draws.
    """
    if isinstance(widths, DifferenceSteps):
        return Stencil.around(x, widths, box).gradients(fun)
    if widths is not None:
        return Stencil.of(x, widths, box).gradients(fun)
    centre = fun(x)
    widths = _FIRST_WIDTH * np.where(np.abs(x) > _NEAR_ZERO, np.abs(x), 1.0)
    wide, changes = Stencil.of(x, widths, box).watched(fun, centre)
    found = wide
    slopes, is_open, before = changes / widths, np.ones(x.size, bool), np.full(x.size, np.inf)
    for _ in range(_ROUNDS):
        widths = widths / _NARROWER
        narrow, changes = Stencil.of(x, widths * is_open, box).watched(fun, centre)
        allowed = _AGREED * np.abs(narrow) + 100 * np.spacing(np.abs(centre))[:, None] / widths
        gaps = np.abs(narrow - wide)
        agree = (gaps <= allowed).all(axis=0)
        better = narrow + np.where(agree, narrow - wide, 0) / (_NARROWER**2 - 1)
        if agree[is_open].all():
            return np.where(is_open, better, found)
        gap = gaps.max(axis=0)
        # Terms that cancel round more than the result shows. The gaps then grow while still slight,
        # and are all that is not straight. Across a kink they grow too, but far more is not.
        bend = changes - np.abs(narrow).max(axis=0) * widths
        is_rounding = (before < gap) & (gap < _SLIGHT * slopes) & (_SLIGHT * bend < gap * widths)
        is_open &= agree | ~is_rounding
        found, wide, before = np.where(is_open, better, found), narrow, gap
        if not (is_open := is_open & ~agree).any():
            break
    return found


def bandwidth(draws: float) -> float:
    """Return over how many standard errors to difference: Bofinger's bandwidth for a median."""
    return float(1.3 * draws**0.3)


def trend(point: Point, read: Callable[[Point], Array], sizes: Array, effects: Array) -> Array:
    """Return a Jacobian from moves that have unrelated `effects` of about the bandwidth.

    Moves of single variables would lose what nearly collinear ones have to tell apart. A move goes
    beyond half the `sizes` only while what is read stays within a standard error of a line.
    """
    width, moves, centre = bandwidth(point.size), WIDE * np.eye(sizes.size), read(point)
    for _ in range(_WIDE_ROUNDS):
        ends = [[point.moved(point.x + s * sizes * move) for s in (1, -1)] for move in moves]
        made = np.array([(a.stated.x - b.stated.x) / sizes for a, b in ends])
        ahead, behind = (np.array([read(pair[k]) for pair in ends]) - centre for k in (0, 1))
        bends, spans = (np.linalg.norm((ahead + s * behind) @ effects.T, axis=1) for s in (1, -1))
        is_straight, longest = (bends <= _STRAIGHT * spans + 1).all(), np.abs(moves).max()
        if longest > _WIDEST and not is_straight:
            break
        jacobian = (np.linalg.pinv(made) @ (ahead - behind)).T
        if not np.isfinite(jacobian).all():
            break
        products = (effects @ jacobian).T @ (effects @ jacobian)
        if (np.abs(np.log2(np.linalg.eigvalsh(moves @ products @ moves.T) / width**2)) < 2).all():
            break
        squares, axes = np.linalg.eigh(products)
        widest = max(_WIDEST, _NARROWER * longest * is_straight)
        moves = (axes * np.minimum(width / np.sqrt(np.abs(squares)), widest)).T
    return np.asarray(jacobian / sizes)
