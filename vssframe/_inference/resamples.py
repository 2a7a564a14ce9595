"""The objectives of the resamples, as functions of the shares of some steps, and their minima."""

import contextlib
from functools import partial

import numpy as np

from vssframe._geometry.lines import Walls
from vssframe._geometry.terms import Terms
from vssframe._inference.dilation import minima
from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.context import BudgetSpent

SHORT = 2.0**-10  # Of a step, for its slopes.

_AT_ONCE, _BATCHES_ON_A_BUDGET = 1024, 13
_MOST_NUMBERS = 2**22


class Resamples:
    """Each has its `weights` on the terms of `part`, and a linear term that gives it its `slopes`.

    Those are at `centre`, along `steps` of about a standard error.
    """

    def __init__(
        self, part: Terms, centre: Array, steps: Array, walls: Walls, weights: Array, slopes: Array
    ) -> None:
        self._part, self._centre, self._steps, self._walls = part, centre, steps, walls.normals
        self._weights, self._tilts = weights, slopes.copy()
        self._usual_slope = float(np.linalg.norm(slopes.std(axis=0)))
        self._known: dict[bytes, Array] = {}
        shares = np.broadcast_to(part.shares, weights.shape[1])
        for some, found in part.slopes(centre, SHORT * steps, np.ones(len(steps), bool)):
            self._tilts -= weights[:, some] @ (found * shares[some, None] / SHORT)

    def solved(self, which: IntArray, may_stop: bool) -> Array:
        """Return the minimisers of some. If it `may_stop`, only those that the budget covers."""
        count, total = len(self._steps), which.size
        found, at_once = [np.empty((0, count))], min(_AT_ONCE, max(_MOST_NUMBERS // count**2, 1))
        at_once = min(at_once, total // _BATCHES_ON_A_BUDGET + 1) if may_stop else at_once
        with contextlib.suppress(*[BudgetSpent] * may_stop):
            for first in range(0, total, at_once):
                batch = which[first : first + at_once]
                found.append(minima(partial(self._gradients, batch), batch.size, count))
        return np.vstack(found)

    def _gradients(self, batch: IntArray, shares: Array, which: IntArray) -> Array:
        """Let the normal of a limit stand for the gradient outside it, unevaluated."""
        steps, box = self._steps, self._part.point.run.box
        xs, normals = self._centre + shares @ steps, steps @ self._walls.T
        excess = shares @ normals
        if box is not None:
            reach = SHORT * np.abs(steps).max(axis=0)
            normals = np.hstack([normals, steps, -steps])
            excess = np.hstack([excess, xs + reach - box.upper, box.lower + reach - xs])
        lengths = np.linalg.norm(normals, axis=0)
        excess = np.nan_to_num(excess / lengths, nan=-1.0, posinf=-1.0)
        is_inside, found = excess.max(axis=1, initial=0.0) <= SHORT**2, np.empty(shares.shape)
        if not is_inside.all():
            found[:] = (normals / lengths).T[excess.argmax(axis=1)] * self._usual_slope
        xs, which = xs[is_inside], batch[which[is_inside]]
        if len(xs):
            by_jac = self._part.can_leave_out and len(steps) > 1
            slopes = (self._by_jac if by_jac else self._by_values)(xs, self._weights[which])
            found[is_inside] = self._tilts[which] + slopes
        return found

    def _by_jac(self, xs: Array, weights: Array) -> Array:
        sums = self._part.gradients(xs, weights > 0) * weights.max(axis=1, keepdims=True)
        return np.asarray(sums @ self._steps.T)

    def _by_values(self, xs: Array, weights: Array) -> Array:
        """Keep the terms' own slopes, which serve every resample that comes to the same x."""
        part, count, known = self._part, len(self._steps), self._known
        found, moves = np.empty((len(xs), count)), SHORT * np.vstack([0 * xs[0], self._steps])
        at_once = max(_MOST_NUMBERS // (len(moves) * weights.shape[1]), 1)
        distinct, places = np.unique(xs, axis=0, return_inverse=True)
        for first in range(0, len(distinct), at_once):
            if count > 1 or len(known) > at_once:
                known.clear()
            some = distinct[first : first + at_once]
            if new := {x.tobytes(): x for x in some if x.tobytes() not in known}:
                ends = (np.array([*new.values()])[:, None] + moves).reshape(-1, xs.shape[1])
                values = part.values(ends).reshape(len(new), len(moves), -1)
                known.update(zip(new, (values[:, 1:] - values[:, :1]) * part.shares, strict=True))
            for i, x in enumerate(some, first):
                is_here = places.ravel() == i
                found[is_here] = weights[is_here] @ known[x.tobytes()].T / SHORT
        return found
