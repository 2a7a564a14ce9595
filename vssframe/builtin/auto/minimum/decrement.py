"""The Newton decrement: a gradient's length beside its own noise, and beside the curvature.

If ``V`` is the gradient's covariance, ``g' V^-1 g`` is the squared length of the remaining Newton
step in standard errors of x; the Hessian cancels. Where there is no noise, the gradient is compared
with its change over a tiny share of each variable's size. Both are kept as rows whose outer
products add up to the matrix, so that an ill-conditioned problem loses half as many digits.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from vssframe.builtin.auto import tuning
from vssframe.builtin.auto.parts import ample_size, free_variables, round_size
from vssframe.plugin import Array, BoolArray, Point, matrix_bytes, require_memory, scales_of

Whitening: TypeAlias = Callable[[Array], Array]


@attrs.define(eq=False)
class Decrement:
    """Measurements at `point`, on its `free` variables, each divided by its size.

    `noise` has the gradient's sampling error, and `curvatures` its change over a unit move. Along
    the rows of `flat` neither shows anything, and along those of `down` a few draws bend downwards.
    """

    point: Point
    free: BoolArray
    sizes: Array
    noise: Array
    curvatures: Array
    flat: Array
    down: Array
    _maps: dict[tuple[float, float], Whitening] = attrs.field(factory=dict, init=False)

    @classmethod
    def at(cls, point: Point) -> "Decrement":
        """Measure on a few percent of the draws. What they miss is sought in all of them."""
        scales, free, n = scales_of(point), free_variables(point), point.x.size
        sizes, none = scales.sizes(point.x), np.empty((0, n))
        some = min(point.size // tuning.EXAMINED_SHARE, int(ample_size(point.run) / 2))
        draws = max(some, 16 * min(n, tuning.MOST_DENSE))
        found = cls(point, free, sizes, _noise(point, draws, sizes), none, none, none)
        moves = np.eye(n)[free] if n <= tuning.MOST_DENSE else _signs(4, n) * free
        enough = max(4 * len(moves), tuning.FEW_DRAWS)
        cheap = min(max(point.size // n, tuning.FEW_DRAWS), enough)
        found._measure(moves, cheap)
        if len(found.flat) and cheap < enough:  # The noise does not show what those draws miss.
            found._measure(moves, enough)
        if len(found.flat) and draws < point.size:
            found.noise = _noise(point, point.size, sizes)
            found.flat = found._weak()
        if len(found.flat) <= tuning.MOST_DENSE:
            found.curvatures = np.vstack(
                [found.curvatures, _curvatures(point, found.flat, sizes)[1]]
            )
        return found

    def holds_at(self, point: Point) -> bool:
        """Return whether `point` is near enough for these measurements to serve."""
        if point is self.point:
            return True
        draws = max(tuning.CHECK_DRAWS[1] // point.run.problem.terms_per_draw, tuning.FEW_DRAWS)
        then, now = (p.on(min(p.size, draws)) for p in (self.point, point))
        return bool(
            np.abs((point.x - self.point.x) / self.sizes).max() <= tuning.NEARBY
            and (free_variables(point) == self.free).all()
            and not abs(then.precision - now.precision) > 0.1 * now.precision
        )

    def whitening(self, errors: float, share: float) -> Whitening:
        """Return a map of gradients, under which a length of 1 is just too much.

        That is a Newton step of so many standard `errors`, or of this `share` of the sizes.
        """
        if (errors, share) not in self._maps:
            self._maps[errors, share] = self._whitening(errors, share)
        return self._maps[errors, share]

    def valleys(self) -> Array:
        """Return the flat directions in which variables offset each other in every draw."""
        norms = _norms(self.noise) * self.free
        if not (len(self.flat) and 0 < np.count_nonzero(norms) <= tuning.MOST_DENSE):
            return self.flat[:0]
        found = self.point.run.geometry.flat_directions(self.noise, norms)
        for valley in found:  # Among its leading variables alone, it can be had more exactly.
            leading = np.abs(valley) > tuning.LEADING
            rows = np.vstack([self.noise[:, leading], np.zeros((leading.sum(),) * 2)])
            _, strengths, axes = np.linalg.svd(rows, False)
            if strengths[-1] < tuning.WEAK * strengths[0]:
                valley[leading], valley[~leading] = axes[-1], 0.0
        return found

    def _whitening(self, errors: float, share: float) -> Whitening:
        rows = np.vstack([errors * self.noise, share * self.curvatures])[:, self.free]
        exact = self.point.run.objective.difference_steps is None
        differenced = 0.0 if exact else 1e-9 * math.sqrt(self.point.size) * _norms(self.noise)
        own = 1e-12 * np.abs(self.point.gradient * self.sizes)  # Either side of a kink must cancel.
        rounding = (1e-15 * self._strengths() + differenced + own)[self.free]
        norms = np.maximum(_norms(rows), rounding) + 1e-300
        sizes, free = self.sizes, self.free  # A closure over self would be a cycle of references.
        if rows.shape[1] > tuning.MOST_DENSE:
            return lambda g: (g * sizes)[..., free] / norms
        floor = np.diag(np.maximum(rounding / norms, 1e-15))
        inverse = np.linalg.inv(np.linalg.qr(np.vstack([rows / norms, floor]), mode="r"))
        return lambda g: (g * sizes)[..., free] / norms @ inverse

    def _measure(self, moves: Array, draws: int) -> None:
        moves, self.curvatures = _curvatures(self.point.on(draws), moves, self.sizes)
        self.flat = self._weak()
        if self.free.size <= tuning.MOST_DENSE:
            self.down = _downwards(moves, self.curvatures)

    def _strengths(self) -> Array:
        """Return how much one draw's value changes with each variable."""
        return np.hypot(_norms(self.noise) * math.sqrt(self.point.size), _norms(self.curvatures))

    def _weak(self) -> Array:
        """Return the axes that change nothing, and the directions in which others cancel."""
        point, free, norms = self.point, self.free, self._strengths()
        share = tuning.FAINT * min(
            1.0, tuning.MOST_DENSE / free.size
        )  # Of many, each adds little to fun.
        faint = free & ~(norms > share * scales_of(point).change / math.sqrt(point.size))
        what = f"Examining the {faint.sum():,} variables that have next to no effect at x"
        require_memory(matrix_bytes(int(faint.sum())), what, "Leave them out, or set tol.")
        axes = np.equal.outer(np.flatnonzero(faint), np.arange(free.size)) * 1.0
        rest, rows = free & ~faint, self.noise * math.sqrt(point.size)
        if not 0 < rest.sum() <= tuning.MOST_DENSE:
            return axes
        weak = point.run.geometry.flat_directions(np.vstack([rows, self.curvatures]), norms * rest)
        if not len(weak):  # Few draws may bend along a curved valley, each its own way.
            noisy = rest & (_norms(rows) > tuning.WEAK * norms)
            noiseless = point.run.geometry.flat_directions(rows, _norms(rows) * noisy)
            few = noiseless if 2 * len(noiseless) <= rest.sum() else noiseless[:0]
            weak = few[[not self._curves_steadily(direction) for direction in few]]
        return np.vstack([axes, weak])

    def _curves_steadily(self, direction: Array) -> bool:
        before, draws = math.nan, tuning.FEW_DRAWS
        while draws <= self.point.size // tuning.EXAMINED_SHARE or draws <= 256:
            curvature = float(
                _curvatures(self.point.on(draws), direction[None], self.sizes)[1].sum(0) @ direction
            )
            if abs(curvature - before) < 0.1 * abs(curvature) and draws < self.point.size:
                return True
            before, draws = curvature, 8 * draws
        return False


def _norms(rows: Array) -> Array:
    """Return the norm of each column, also where its squares would underflow."""
    units = np.abs(rows).max(axis=0, initial=1e-300)
    return np.asarray(units * np.linalg.norm(rows / units, axis=0))


def _signs(count: int, n: int) -> Array:
    return np.random.default_rng(0).choice([-1.0, 1.0], (count, n))


def _noise(point: Point, draws: int, sizes: Array) -> Array:
    """Return rows for the covariance of the point's gradient, from batches of the first `draws`."""
    n, draws = point.x.size, min(draws, point.size)
    count = min(
        2 * n + tuning.SPARE_BATCHES if n <= tuning.MOST_DENSE else tuning.SPARE_BATCHES, draws
    )
    if 2 * draws <= point.size:
        draws = count * round_size(draws / count)
    return _finite(point.run.geometry.gradient_noise(point, draws, count) * sizes)


def _curvatures(point: Point, moves: Array, sizes: Array) -> tuple[Array, Array]:
    made, changes = point.run.geometry.hessian_products(point, moves * sizes)
    return made / sizes, _finite(changes * sizes)


def _finite(rows: Array) -> Array:
    """Blank what overflowed or is about to: it must not excuse any gradient."""
    return np.where(np.abs(rows) < 1e300, rows, 0.0)


def _downwards(moves: Array, curvatures: Array) -> Array:
    """Return the direction of the most negative curvature, if there is a clear one."""
    matrix = (moves @ curvatures.T + curvatures @ moves.T) / 2  # At kinks it is far from symmetric.
    norms = np.sqrt(np.abs(matrix).max(axis=1, initial=0.0)) + 1e-150
    values, vectors = np.linalg.eigh(matrix / np.outer(norms, norms))
    down = (vectors[:, values < -tuning.WEAK].T / norms @ moves)[:3]
    return np.asarray(down / np.abs(down).max(axis=1, keepdims=True))
