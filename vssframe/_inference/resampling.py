"""The error of a minimiser from resamples, which need no Hessian: a bootstrap of half samples.

A resample counts each row, or cluster, twice or not at all, and is solved from x. Its minimiser is
regressed on its slopes at x. Their covariance is known exactly, also for dependent rows, so only
what they leave unexplained carries the noise of having few resamples.

Of a large sample, only a part is evaluated, with the rows that bend near x. The others count by
their slopes at x, which is all that there is to them if they are straight.

Reference: Portnoy and Koenker, Statistical Science 12 (1997) 279-300, for the straight rows.
"""

import contextlib
import math

import numpy as np

from vssframe._geometry.hessian import signs
from vssframe._geometry.kinks import steps_among_kinks
from vssframe._geometry.lines import Lines
from vssframe._geometry.terms import Terms
from vssframe._inference.dependence import Dependence
from vssframe._inference.dilation import RESOLUTION, usual_steps
from vssframe._inference.halves import Halves
from vssframe._inference.limits import Limits
from vssframe._inference.parts import chances, drawn
from vssframe._inference.resamples import SHORT, Resamples
from vssframe._inference.response import Response
from vssframe._inference.scores import Scores
from vssframe._kernel.arrays import Array
from vssframe._kernel.context import BudgetSpent

_SPARE, _LEAST_SPARE = 100, 14  # Resamples beyond two for each variable.
_MOST_FREE, _FREE_WEIGHTS = 8000, 2**22
_PART_PER_VARIABLE, _LEAST_PART = 1000, 2000
_PILOT = 10  # Times as many.
_PROBES, _REACHES = 4, (3, 12, 48)  # In standard errors of a resample.
_LEAST_RATE = 1 / 16
_STRAIGHT = 1e-6
_SHARED_POINTS = 32
_PASSES_FOR_A_STEP = 12
_DRAWS_KEPT, _MOST_HALVINGS = 50, 4


def least_cost(terms: Terms, count: int, size: int) -> int:
    """Return about what the fewest resamples cost for `count` variables, on `size` draws."""
    bending = size * _LEAST_RATE + 4 * math.sqrt(count * size)
    part = min(size, _part_size(count), bending) if terms.is_divisible else size
    points = min((2 * count + _LEAST_SPARE) * usual_steps(count), _SHARED_POINTS**count)
    return round(_PASSES_FOR_A_STEP * count * size + points * (count + 1) * part)


def resampled(
    whole: Terms, dependence: Dependence, means: Array | None, limits: Limits, may_stop: bool
) -> Response:
    """Solve the resamples, or those that the budget covers if it `may_stop`. Raise at jumps."""
    wanted, lines = _part_size(len(limits.steps)), Lines(whole, limits.walls)
    is_large = whole.is_divisible and whole.size > 2 * _PILOT * wanted
    pilot = [Lines(drawn(whole, _PILOT * wanted / whole.size), limits.walls)] if is_large else []
    steps, flat = steps_among_kinks([*pilot, lines], limits.steps)
    if not (count := len(steps)):
        return Response(steps, np.empty((0, 0)), np.empty(0), np.empty((0, 0)), flat)
    variance = 2 ** (halvings := _halvings(lines, steps)) - 1
    centre, short = lines.fitted(SHORT * math.sqrt(variance) * steps)
    steps, fewest = short / SHORT, 2 * count + _LEAST_SPARE
    halves = Halves(whole, dependence, _resamples(whole, count), fewest, halvings)
    scores = Scores.along(lines, short, np.ones(count, bool), dependence, means, halves.add)
    units = np.append(np.full(count, 1 / SHORT), np.ones(len(scores.covariance) - count))
    slopes, covariance = scores.slopes / SHORT, scores.covariance * units * units[:, None]
    shifts = halves.shifts(scores.slopes, scores.covariance[:count, :count]) / SHORT
    own = slopes - steps @ limits.pressure + shifts
    found, size = _solved(lines, centre, steps, halves, own, may_stop)
    if len(found) < fewest:
        raise BudgetSpent
    inverse, scatter = _regressed(found[1:], shifts[1 : len(found)])
    scatter = (scatter + np.eye(count) * RESOLUTION**2) / variance
    used = size if size < whole.size else None
    return Response(
        steps, inverse, slopes, covariance, flat, scatter, found[0], used, len(found) - 1
    )


def _solved(
    lines: Lines, centre: Array, steps: Array, halves: Halves, slopes: Array, may_stop: bool
) -> tuple[Array, int]:
    """Return the minimisers, and the size of their part.

    A part lacks most kinks beyond its reach, so a resample that gets there may run away. It is
    solved again on a part that reaches further, and stays at the edge if there is no budget left.
    """
    whole, which, found, size = lines.terms, np.arange(len(slopes)), slopes[:0], 0
    with contextlib.suppress(*[BudgetSpent] * may_stop):
        for reach in np.multiply(_REACHES, math.sqrt(len(steps))):
            part = _bending(lines, reach * steps) if whole.per_draw else whole
            resamples = Resamples(part, centre, steps, lines.walls, halves.weights(part), slopes)
            some = resamples.solved(which, may_stop)
            if not size:
                found, size = some, part.size
            which = which[: len(some)]
            excess = np.linalg.norm(some, axis=1) / reach * (part.size < whole.size)
            found[which] = some / np.maximum(excess, 1.0)[:, None]
            if not (which := which[excess > 1]).size:
                break
    return found, size


def _resamples(whole: Terms, count: int) -> int:
    """Take more where they share their points and their rows, and so cost only arithmetic."""
    is_shared = count == 1 and whole.point.run.problem.fixed_data
    return max(2 * count + _SPARE, min(_MOST_FREE, _FREE_WEIGHTS // whole.size) * is_shared)


def _part_size(count: int) -> int:
    return max(_PART_PER_VARIABLE * count, _LEAST_PART)


def _halvings(lines: Lines, steps: Array) -> int:
    """Return how often to halve. Smaller resamples go further, and so average over more kinks.

    Stored rows are halved once, which keeps to what they show of a rare category or a bound.
    """
    if lines.terms.point.run.problem.fixed_data or not lines.terms.per_draw:
        return 1
    draws = lines.along(SHORT * signs(len(steps)) @ steps).effective_draws / len(steps)
    return int(np.clip(np.nan_to_num(np.log2(draws / _DRAWS_KEPT)), 1, _MOST_HALVINGS))


def _regressed(found: Array, shifts: Array) -> tuple[Array, Array]:
    """Return how the minimisers answer the shifts, and the covariance that is to be added."""
    found, shifts = found - found.mean(axis=0), shifts - shifts.mean(axis=0)
    sizes = np.linalg.norm(shifts, axis=0)
    sizes[~(sizes > 1e-6 * sizes.max())] = np.inf
    fit, _, rank, _ = np.linalg.lstsq(shifts / sizes, found, rcond=1e-6)
    left, freedom = found - shifts / sizes @ fit, len(found) - 1 - rank
    # The fit's own error already adds a share of the scatter.
    return -fit / sizes[:, None], left.T @ left / freedom * (1 - rank / (freedom - 1))


def _bending(lines: Lines, steps: Array) -> Terms:
    """Return a part of the draws, chosen by how they bend over the length of these steps."""
    whole, bends, wanted = lines.terms, np.zeros(lines.terms.size), _part_size(len(steps))
    is_cheap = whole.point.run.objective.takes_chunks and whole.size <= wanted
    for probe in range(0 if is_cheap else min(_PROBES, len(steps))):
        line = lines.along(signs(len(steps), probe) @ steps)
        found = np.nan_to_num(np.abs(line.curvatures), nan=np.inf, posinf=np.inf)
        bends += found * (found > _STRAIGHT * line.noise / whole.size)
    if not bends.any():
        return drawn(whole, min(wanted / whole.size, 1.0))
    rate = min(_LEAST_RATE, wanted / whole.size / 8)
    bends /= rate * bends[bends > 0].min()
    while chances(rate, bends).sum() > 1.5 * wanted and (bends[bends < np.inf] > 1).any():
        bends /= 2
    return drawn(whole, rate, bends)
