"""The error of a minimiser from resamples, which need no Hessian: a bootstrap of half samples.

A resample counts each row, or cluster, twice or not at all, and is solved from x. Its minimiser is
regressed on its slopes at x. Their covariance is known exactly, also for dependent rows, so only
what they leave unexplained carries the noise of having few resamples.

Of a large sample, only a part is evaluated, with the rows that bend near x. The others count by
their slopes at x, which is all that there is to them if they are straight.

References: Owen and Eckles, Annals of Applied Statistics 6 (2012) 895-927, for the weights;
Portnoy and Koenker, Statistical Science 12 (1997) 279-300, for the straight rows.
"""

import contextlib
import math

import attrs
import numpy as np

from vssframe._geometry.hessian import signs
from vssframe._geometry.kinks import steps_among_kinks
from vssframe._geometry.lines import Lines, root_of
from vssframe._geometry.terms import Terms
from vssframe._inference.dependence import Dependence
from vssframe._inference.dilation import minima, usual_steps
from vssframe._inference.limits import Limits
from vssframe._inference.parts import chances, drawn
from vssframe._inference.response import Response
from vssframe._inference.scores import Scores
from vssframe._kernel.arrays import Array, IntArray
from vssframe._kernel.context import BudgetSpent

_SPARE, _LEAST_SPARE = 100, 14  # Resamples beyond two for each variable.
_AT_ONCE, _AT_ONCE_ON_A_BUDGET = 128, 8
_PART_PER_VARIABLE, _LEAST_PART = 1000, 2000
_PILOT = 10  # Times as many.
_PROBES, _REACH = 4, 3.0
_LEAST_RATE = 1 / 16
_STRAIGHT = 1e-6
_SHORT = 2.0**-10  # Of a standard error.
_SHARED_POINTS = 32
_MOST_NUMBERS = 2**22
_ROWS_AT_ONCE = 8192


def least_cost(terms: Terms, count: int, size: int) -> int:
    """Return about what the fewest resamples cost for `count` variables, if most rows are straight."""
    part = min(size, _part_size(count), size * _LEAST_RATE + 4 * math.sqrt(count * size))
    points = min((2 * count + _LEAST_SPARE) * usual_steps(count), _SHARED_POINTS**count)
    return round(12 * count * size + points * (count + 1) * (part if terms.is_divisible else size))


def resampled(
    whole: Terms, limits: Limits, dependence: Dependence, means: Array | None
) -> Response:
    """Solve the resamples, or as many as the budget covers. Raise `JumpsError` if there are jumps."""
    wanted, lines = _part_size(len(limits.steps)), Lines(whole, limits.walls)
    is_large = whole.is_divisible and whole.size > 2 * _PILOT * wanted
    pilot = [Lines(drawn(whole, _PILOT * wanted / whole.size), limits.walls)] if is_large else []
    steps, flat = steps_among_kinks([*pilot, lines], limits.steps)
    if not (count := len(steps)):
        return Response(steps, np.empty((0, 0)), np.empty(0), np.empty((0, 0)), flat)
    centre, short = lines.fitted(_SHORT * steps)
    steps, is_central = short / _SHORT, np.ones(count, bool)
    halves = _Halves(whole, dependence, count, 2 * count + _SPARE)
    scores = Scores.along(lines, short, is_central, dependence, means, halves.add)
    units = np.append(np.full(count, 1 / _SHORT), np.ones(len(scores.covariance) - count))
    slopes, covariance = scores.slopes / _SHORT, scores.covariance * units * units[:, None]
    shifts = halves.shifts(scores.slopes, scores.covariance[:count, :count]) / _SHORT
    part = _bending(lines, steps, wanted) if whole.per_draw else whole
    resamples = _Resamples(part, centre, short, limits, halves.weights(part))
    resamples.tilt(slopes - steps @ limits.pressure + shifts)
    found = resamples.solved()
    inverse, scatter = _regressed(found[1:], shifts[1 : len(found)])
    used = part.size if part.size < whole.size else None
    return Response(
        steps, inverse, slopes, covariance, flat, scatter, found[0], used, len(found) - 1
    )


def _part_size(count: int) -> int:
    return max(_PART_PER_VARIABLE * count, _LEAST_PART)


def _regressed(found: Array, shifts: Array) -> tuple[Array, Array]:
    """Return how the minimisers answer the shifts, and the covariance that is to be added."""
    found, shifts = found - found.mean(axis=0), shifts - shifts.mean(axis=0)
    sizes = np.linalg.norm(shifts, axis=0)
    sizes[~(sizes > 1e-6 * sizes.max())] = np.inf
    fit, _, rank, _ = np.linalg.lstsq(shifts / sizes, found, rcond=1e-6)
    left, freedom = found - shifts / sizes @ fit, len(found) - 1 - rank
    # The fit's own error already adds a share of the scatter.
    return -fit / sizes[:, None], left.T @ left / freedom * (1 - rank / (freedom - 1))


def _bending(lines: Lines, steps: Array, wanted: int) -> Terms:
    """Return a part of about `wanted` draws, chosen by how they bend as far as resamples go."""
    whole, bends = lines.terms, np.zeros(lines.terms.size)
    is_cheap = whole.point.run.objective.takes_chunks and whole.size <= wanted
    for probe in range(0 if is_cheap else min(_PROBES, len(steps))):
        line = lines.along(_REACH * math.sqrt(len(steps)) * signs(len(steps), probe) @ steps)
        found = np.nan_to_num(np.abs(line.curvatures), nan=np.inf, posinf=np.inf)
        bends += found * (found > _STRAIGHT * line.noise / whole.size)
    if not bends.any():
        return drawn(whole, min(wanted / whole.size, 1.0))
    rate = min(_LEAST_RATE, wanted / whole.size / 8)
    bends /= rate * bends[bends > 0].min()
    while chances(rate, bends).sum() > 1.5 * wanted and (bends[bends < np.inf] > 1).any():
        bends /= 2
    return drawn(whole, rate, bends)


class _Halves:
    """Which rows each resample has. The first one has them all, once."""

    def __init__(self, whole: Terms, dependence: Dependence, count: int, resamples: int) -> None:
        self._whole, self._rng = whole, np.random.default_rng(0)
        rows = dependence.rows()
        self._units, self._counts = dependence.units(rows), None
        if dependence.is_independent or self._units.max() < 2 * count + _LEAST_SPARE:
            self._units = np.arange(whole.size)
            self._counts = None if dependence.counts is None else dependence.counts[rows]
        shape = self._units.max() + 1, math.ceil((resamples + 1) / 8)
        self._bits = self._rng.integers(256, size=shape, dtype=np.uint8)
        self._sums = np.zeros((resamples + 1, count + 1))

    def add(self, some: slice, slopes: Array) -> None:
        """Take in the slopes of some of the whole sample's draws."""
        first, masses = some.start or 0, np.broadcast_to(self._whole.masses, self._whole.size)
        for start in range(0, len(slopes), _ROWS_AT_ONCE):
            block = slopes[start : start + _ROWS_AT_ONCE]
            draws = first + start + np.arange(len(block))
            self._sums += self._changes(draws) @ np.column_stack([block, masses[draws]])

    def shifts(self, slopes: Array, covariance: Array) -> Array:
        """Return how each resample's slopes differ from the sample's."""
        if self._whole.per_draw:
            return (self._sums[:, :-1] - self._sums[:, -1:] * slopes) / self._whole.size
        normals = self._rng.standard_normal((len(self._sums) - 1, len(slopes)))
        return np.vstack([0 * slopes, normals @ root_of(covariance)])

    def weights(self, part: Terms) -> Array:
        """Return each resample's for the terms of `part`."""
        if part.draws is None:
            return np.ones((len(self._sums), 1), np.float32)
        return 1 + self._changes(part.draws)

    def _changes(self, draws: IntArray) -> Array:
        bits = np.unpackbits(self._bits[self._units[draws]], axis=1, count=len(self._sums))
        changes = bits.T * np.float32(2) - 1
        changes[0] = 0
        return np.asarray(
            changes if self._counts is None else changes / np.sqrt(self._counts[draws])
        )


@attrs.define(eq=False)
class _Resamples:
    """Their objectives, as functions of the shares of steps that are `short` over `_SHORT`."""

    part: Terms
    centre: Array
    short: Array
    limits: Limits
    weights: Array
    _tilts: Array = attrs.field(init=False)
    _usual_slope: float = attrs.field(init=False)
    _known: dict[bytes, Array] = attrs.Factory(dict)

    def tilt(self, slopes: Array) -> None:
        """Give each resample these slopes at the centre, by a linear term."""
        shares = np.broadcast_to(self.part.shares, self.weights.shape[1])
        self._tilts, self._usual_slope = slopes.copy(), float(np.linalg.norm(slopes.std(axis=0)))
        for some, found in self.part.slopes(
            self.centre, self.short, np.ones(len(self.short), bool)
        ):
            self._tilts -= self.weights[:, some] @ (found * shares[some, None] / _SHORT)

    def solved(self) -> Array:
        """Return their minimisers, or raise unless the budget covers the fewest that will do."""
        count, found = len(self.short), [np.empty((0, len(self.short)))]
        at_once = min(_AT_ONCE, max(_MOST_NUMBERS // count**2, 1))
        if self.part.point.run.meter.limit < math.inf:
            at_once = _AT_ONCE_ON_A_BUDGET
        with contextlib.suppress(BudgetSpent):
            for first in range(0, len(self.weights), at_once):
                some = np.arange(first, min(first + at_once, len(self.weights)))
                found.append(
                    minima(lambda z, i, some=some: self._gradients(z, some[i]), some.size, count)
                )
        if len(solved := np.vstack(found)) < 2 * count + _LEAST_SPARE:
            raise BudgetSpent
        return solved

    def _gradients(self, shares: Array, which: IntArray) -> Array:
        """Outside a limit, its normal stands for the gradient, and nothing is evaluated."""
        steps = self.short / _SHORT
        xs, walls, box = (
            self.centre + shares @ steps,
            self.limits.walls.normals,
            self.part.point.run.box,
        )
        normals, excess = steps @ walls.T, shares @ steps @ walls.T
        if box is not None:
            reach = np.abs(self.short).max(axis=0)
            normals = np.hstack([normals, steps, -steps])
            excess = np.hstack([excess, xs + reach - box.upper, box.lower + reach - xs])
        lengths = np.linalg.norm(normals, axis=0)
        excess = np.nan_to_num(excess / lengths, nan=-1.0, posinf=-1.0)
        is_inside, found = excess.max(axis=1, initial=0.0) <= _SHORT**2, np.empty(shares.shape)
        if not is_inside.all():
            found[:] = (normals / lengths).T[excess.argmax(axis=1)] * self._usual_slope
        xs, which = xs[is_inside], which[is_inside]
        if len(xs):
            found[is_inside] = self._tilts[which] + self._of_part(xs, self.weights[which])
        return found

    def _of_part(self, xs: Array, weights: Array) -> Array:
        part, count = self.part, len(self.short)
        if part.can_leave_out and count > 1:
            gradients = part.gradients(xs, weights > 0) * weights.max(axis=1, keepdims=True)
            return np.asarray(gradients @ self.short.T / _SHORT)
        found, moves = np.empty((len(xs), count)), np.vstack([0 * self.centre, self.short])
        at_once = max(_MOST_NUMBERS // (len(moves) * weights.shape[1]), 1)
        for first in range(0, len(xs), at_once):
            if count > 1 or len(self._known) > at_once:
                self._known.clear()
            keys = [x.tobytes() for x in xs[first : first + at_once]]
            new = {
                key: x for key, x in zip(keys, xs[first:], strict=False) if key not in self._known
            }
            if new:
                ends = (np.array([*new.values()])[:, None] + moves).reshape(-1, xs.shape[1])
                values = part.values(ends).reshape(len(new), len(moves), -1)
                self._known.update(
                    zip(new, (values[:, 1:] - values[:, :1]) * part.shares, strict=True)
                )
            for i, key in enumerate(keys, first):
                found[i] = self._known[key] @ weights[i] / _SHORT
        return found
