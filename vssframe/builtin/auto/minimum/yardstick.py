"""What to hold a gradient against, whatever the units: its own noise, and the curvature.

If ``V`` is the gradient's covariance, ``g' V^-1 g`` is the squared length of the remaining Newton
step in standard errors of x; the Hessian cancels. Where there is no noise, the gradient is compared
with its change over a tiny share of each variable's size. Both are kept as rows whose outer
products add up to the matrix, so that an ill-conditioned problem loses half as many digits.
"""

import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from vssframe.builtin.auto.moves import free_variables, gradient_changes, least_shift, sparse_basis
from vssframe.builtin.auto.sizes import LARGE, round_size
from vssframe.plugin import Array, BoolArray, Point, scales_of

Whitening: TypeAlias = Callable[[Array], Array]

_MOST_DENSE = 300
_FEW_ROWS = 16
_FEW_DRAWS = 32
_SHARE = 32
_WEAK = 1e-4
_FAINT = 1e-2
_NEAR = 1e-2
_LEADING = 0.03


@attrs.define(eq=False)
class Yardstick:
    """Measurements at `point`, on its `free` variables, each divided by its size.

    `noise` has the gradient's sampling error, and `bends` its change over a unit move. Along the
    rows of `flat` neither shows anything, and along those of `down` a few draws bend downwards.
    """

    point: Point
    free: BoolArray
    sizes: Array
    noise: Array
    bends: Array
    flat: Array
    down: Array
    _maps: dict[tuple[float, float], Whitening] = attrs.field(factory=dict, init=False)

    @classmethod
    def at(cls, point: Point) -> "Yardstick":
        """Measure on a few percent of the draws. What they miss is sought in all of them."""
        scales, free, n = scales_of(point), free_variables(point), point.x.size
        sizes, none = scales.sizes(point.x), np.empty((0, n))
        draws = max(point.size // _SHARE, 16 * min(n, _MOST_DENSE))
        found = cls(point, free, sizes, _noise(point, draws, sizes), none, none, none)
        moves = np.eye(n)[free] if n <= _MOST_DENSE else _signs(4, n) * free
        enough = max(4 * len(moves), _FEW_DRAWS)
        cheap = min(max(point.size // n, _FEW_DRAWS), enough)
        found._bend(moves, cheap)
        if len(found.flat) and cheap < enough:  # The noise does not show what those draws miss.
            found._bend(moves, enough)
        if len(found.flat) and draws < point.size:
            found.noise = _noise(point, point.size, sizes)
            found.flat = found._weak()
        if len(found.flat) <= _MOST_DENSE:
            found.bends = np.vstack([found.bends, _bends(point, found.flat, sizes)[1]])
        return found

    def holds_at(self, point: Point) -> bool:
        """Return whether `point` is near enough for these measurements to serve."""
        if point is self.point:
            return True
        then, now = (p if p.size < LARGE else p.on(LARGE // 16) for p in (self.point, point))
        return bool(
            np.abs((point.x - self.point.x) / self.sizes).max() <= _NEAR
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

    def stiffness(self, direction: Array) -> float:
        """Return the curvature along `direction` if its variables did not offset each other."""
        return float(_norms(self.bends) @ direction**2)

    def sharpened(self, direction: Array) -> Array:
        """Return the direction among its leading variables that changes the draws least."""
        leading = np.abs(direction) > _LEADING
        rows = np.vstack([self.noise[:, leading], np.zeros((leading.sum(),) * 2)])
        found = np.zeros(direction.size)
        found[leading] = np.linalg.svd(rows, full_matrices=False)[2][-1]
        return np.asarray(found / np.abs(found).max())

    def _whitening(self, errors: float, share: float) -> Whitening:
        rows = np.vstack([errors * self.noise, share * self.bends])[:, self.free]
        exact = self.point.run.objective.difference_steps is None
        differenced = 0.0 if exact else 1e-9 * math.sqrt(self.point.size) * _norms(self.noise)
        own = 1e-12 * np.abs(self.point.gradient * self.sizes)  # Either side of a kink must cancel.
        rounding = (1e-15 * self._strengths() + differenced + own)[self.free]
        norms = np.maximum(_norms(rows), rounding) + 1e-300
        if rows.shape[1] > _MOST_DENSE:
            return lambda g: (g * self.sizes)[..., self.free] / norms
        floor = np.diag(np.maximum(rounding / norms, 1e-15))
        inverse = np.linalg.inv(np.linalg.qr(np.vstack([rows / norms, floor]), mode="r"))
        return lambda g: (g * self.sizes)[..., self.free] / norms @ inverse

    def _bend(self, moves: Array, draws: int) -> None:
        moves, self.bends = _bends(self.point.on(draws), moves, self.sizes)
        self.flat = self._weak()
        if self.free.size <= _MOST_DENSE:
            self.down = _downwards(moves, self.bends)

    def _strengths(self) -> Array:
        """Return how much one draw's value changes with each variable."""
        return np.hypot(_norms(self.noise) * math.sqrt(self.point.size), _norms(self.bends))

    def _weak(self) -> Array:
        """Return the axes that change nothing, and the directions in which others cancel."""
        point, free, norms = self.point, self.free, self._strengths()
        share = _FAINT * min(1.0, _MOST_DENSE / free.size)  # Of many, each adds little to fun.
        faint = free & ~(norms > share * scales_of(point).change / math.sqrt(point.size))
        axes = np.equal.outer(np.flatnonzero(faint), np.arange(free.size)) * 1.0
        rest, rows = free & ~faint, self.noise * math.sqrt(point.size)
        if not 0 < rest.sum() <= _MOST_DENSE:
            return axes
        weak = _null(np.vstack([rows, self.bends]), norms, rest)
        if not len(weak):  # Few draws may bend along a curved valley, each its own way.
            noiseless = _null(rows, _norms(rows), rest & (_norms(rows) > _WEAK * norms))
            few = noiseless if 2 * len(noiseless) <= rest.sum() else noiseless[:0]
            weak = few[[not self._bends_steadily(direction) for direction in few]]
        return np.vstack([axes, weak])

    def _bends_steadily(self, direction: Array) -> bool:
        before, draws = math.nan, _FEW_DRAWS
        while draws <= self.point.size // _SHARE or draws <= 256:
            bend = float(
                _bends(self.point.on(draws), direction[None], self.sizes)[1].sum(0) @ direction
            )
            if abs(bend - before) < 0.1 * abs(bend) and draws < self.point.size:
                return True
            before, draws = bend, 8 * draws
        return False


def _null(rows: Array, norms: Array, among: BoolArray) -> Array:
    """Return the directions among some variables that `rows` hardly see."""
    count = int(among.sum())
    square = np.vstack([rows[:, among] / norms[among], np.zeros((count, count))])
    _, singular, right = np.linalg.svd(square, full_matrices=False)
    weak, singular = right[singular < _WEAK], np.maximum(singular[singular < _WEAK], 1e-10)
    tiers = np.split(weak, 1 + np.flatnonzero(singular[:-1] > 100 * singular[1:]))
    null = np.zeros((len(weak), among.size))  # One that is merely weak must not mix with a null.
    null[:, among] = np.vstack([sparse_basis(tier.T).T for tier in tiers]) / norms[among]
    return np.asarray(null / np.abs(null).max(axis=1, keepdims=True))


def _norms(rows: Array) -> Array:
    """Return the norm of each column, also where its squares would underflow."""
    return np.asarray(np.hypot.reduce(rows, axis=0, initial=0.0))


def _signs(count: int, n: int) -> Array:
    return np.random.default_rng(0).choice([-1.0, 1.0], (count, n))


def _noise(point: Point, draws: int, sizes: Array) -> Array:
    """Return rows for the covariance of the point's gradient, from batches of the first `draws`."""
    n, draws = point.x.size, min(draws, point.size)
    count = min(2 * n + _FEW_ROWS if n <= _MOST_DENSE else _FEW_ROWS, draws)
    if point.size >= LARGE and 2 * draws <= point.size:
        draws = count * round_size(draws / count)
    cuts = [draws * k // count for k in range(count + 1)]
    sums = [np.zeros(n)] + [cut * point.on(cut).gradient for cut in cuts[1:]]
    rows = [
        (after - before - (stop - start) / draws * sums[-1]) / math.sqrt(stop - start)
        for (start, before), (stop, after) in itertools.pairwise(zip(cuts, sums, strict=True))
    ]
    return _finite(np.array(rows) / math.sqrt(count * point.size) * sizes)


def _bends(point: Point, moves: Array, sizes: Array) -> tuple[Array, Array]:
    shift = least_shift(point)
    made, changes = gradient_changes(point, shift * moves * sizes)
    return made / (shift * sizes), _finite(changes * sizes / shift)


def _finite(rows: Array) -> Array:
    """Blank what overflowed or is about to: it must not excuse any gradient."""
    return np.where(np.abs(rows) < 1e300, rows, 0.0)


def _downwards(moves: Array, bends: Array) -> Array:
    """Return the direction of the most negative curvature, if there is a clear one."""
    matrix = moves @ bends.T
    norms = np.sqrt(np.abs(matrix).max(axis=1, initial=0.0)) + 1e-150
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(norms, norms))
    down = (vectors[:, values < -_WEAK].T / norms @ moves)[:3]
    return np.asarray(down / np.abs(down).max(axis=1, keepdims=True))
