"""The Hessian and the scores of a smooth objective, from no more of the draws than they need.

A small part of a large sample comes first. One pass along a line through all that it has measured
shows which rows have leverage, and one along what it found flat shows which it has missed. The part
then grows, with those rows, until the standard errors' own error is small.
"""

import bisect
import contextlib
import math
from functools import partial

import attrs
import numpy as np

from vssframe._geometry.elimination import Basis
from vssframe._geometry.hessian import ConcaveError, KinksError, Survey, signs
from vssframe._geometry.lines import Lines
from vssframe._geometry.terms import Terms
from vssframe._inference.dependence import Dependence
from vssframe._inference.limits import Limits
from vssframe._inference.parts import chances, drawn
from vssframe._inference.response import Response
from vssframe._inference.scores import Scores
from vssframe._kernel.arrays import Array

_LARGE = 2**17
_FIRST_DRAWS, _FIRST_PER_VARIABLE = 4096, 50
_LARGEST_SHARE = 1 / 3
_AIM, _ENOUGH = 0.006, 0.007  # The standard deviation of a standard error, over that.
_OUTSTANDING = 8.0  # Times the mean.
_WORSE = 3.0  # Times the least error, for a variable to get a line with others like it.
_GROWTH = 1.05
_UNMOVED = 1e-9


def first_part(whole: Terms) -> Terms:
    """Return the part to begin with, which is all of a small sample."""
    count = max(_FIRST_DRAWS, _FIRST_PER_VARIABLE * whole.point.x.size)
    is_large = whole.is_divisible and whole.size >= max(_LARGE, 8 * count)
    return drawn(whole, count / whole.size) if is_large else whole


def sandwich(whole: Terms, limits: Limits, dependence: Dependence, means: Array | None) -> Response:
    """Measure them. Raise as `Survey` does."""
    found = None
    with contextlib.suppress(KinksError, ConcaveError):  # Only the whole sample can tell.
        found = _on_a_part(whole, limits, dependence)
    survey, scores = found or (Survey(Lines(whole, limits.walls), limits.steps), None)
    basis = survey.basis
    of_whole = partial(Scores.along, Lines(whole, limits.walls), basis.vectors, survey.is_central)
    scores = scores or of_whole(dependence, means)
    white = _isolated(survey, scores, limits.pressure)
    if found and not (whole.has_jac and dependence.is_independent):
        scores = of_whole(dependence, means)
    slopes = basis.vectors @ whole.gradient if whole.has_jac else scores.slopes
    used = survey.lines.terms.size if found else None
    return Response(
        basis.vectors, white.T @ white, slopes, scores.covariance, basis.flat, part=used
    )


def _on_a_part(
    whole: Terms, limits: Limits, dependence: Dependence
) -> tuple[Survey, Scores] | None:
    part, boosts, flat = first_part(whole), np.float32(0), None
    apart = Dependence(whole.size, dependence.rows, dependence.counts)
    while part is not whole:
        survey = Survey(Lines(part, limits.walls), limits.steps)
        basis, influences = survey.basis, _Influences.of(part, survey.basis, survey.narrow)
        scores = Scores.along(
            survey.lines, basis.vectors, survey.is_central, apart, None, influences.add
        )
        present = 1 / (part.shares * np.full(part.size, whole.size))
        errors = influences.errors(present)
        if len(basis.flat) == flat and errors.max(initial=0.0) <= _ENOUGH:
            return survey, scores
        worst = influences.directions[errors > _WORSE * errors.min(initial=1.0)]
        boosts, flat = np.maximum(boosts, _boosts(whole, survey, worst)), len(basis.flat)
        rate, of_part = _GROWTH * float(present.min()), boosts[part.draws]
        rates = rate * _GROWTH ** np.arange(math.ceil(-math.log(rate, _GROWTH)))
        at = bisect.bisect(
            rates, False, key=lambda r: (influences.errors(chances(r, of_part)) <= _AIM).all()
        )
        rate = float(rates[at]) if at < rates.size else 1.0
        expected = rate * whole.size + (chances(rate, boosts[boosts > 1]) - rate).sum()
        part = whole if expected > _LARGEST_SHARE * whole.size else drawn(whole, rate, boosts)
    return None


def _boosts(whole: Terms, survey: Survey, worst: Array) -> Array:
    """Return how many times as likely as most each draw should be to join a part."""
    basis, lines = survey.basis, Lines(whole, survey.lines.walls)
    boosts = np.zeros(whole.size, np.float32)

    def rises(moves: Array, *sides: int) -> Array:
        move = signs(len(moves), survey.lines.terms.size) @ moves * math.sqrt(len(moves))
        centre, fitted = lines.fitted(move[None])
        return lines.rises(centre, centre + np.outer(sides, fitted))

    def favour(sizes: Array) -> None:
        np.nan_to_num(sizes, False, np.inf, np.inf)
        sizes /= _OUTSTANDING * sizes.mean(where=sizes < np.inf) + 1e-300
        np.maximum(boosts, sizes, out=boosts, casting="same_kind")

    for moves in filter(len, (basis.whitening() @ basis.vectors, worst)):
        slopes, bends = rises(moves * math.sqrt(survey.narrow) / 8, 1, -1)
        bends += slopes
        slopes -= bends / 2
        favour(np.square(slopes, out=slopes))
        favour(np.abs(bends, out=bends))  # A row that is fitted well counts by this alone.
        del slopes, bends
    if len(basis.flat):
        boosts[~(np.abs(rises(basis.flat, 1)[0]) <= _UNMOVED * survey.steps.spread)] = np.inf
    return boosts


@attrs.frozen(eq=False)
class _Influences:
    """The square of what each draw of a part adds to each variable, which it does by `directions`."""

    directions: Array
    _effects: Array
    _weights: Array
    _squares: Array

    @classmethod
    def of(cls, part: Terms, basis: Basis, narrow: float) -> "_Influences":
        white = basis.whitening()
        moves = white @ basis.vectors
        shares = (moves / np.linalg.norm(moves, axis=0))[:, moves.any(axis=0)]
        squares = np.empty((part.size, shares.shape[1]), np.float32)
        weights = part.shares * np.full(part.size, part.point.size)
        return cls(
            shares.T @ moves, white.T @ shares / math.sqrt(narrow * part.size), weights, squares
        )

    def add(self, some: slice, slopes: Array) -> None:
        self._squares[some] = (slopes @ self._effects) ** 2

    def errors(self, chances: Array) -> Array:
        """Return the relative error of each standard error, from a part with such chances."""
        squares, weights = self._squares, self._weights.astype(np.float32)
        spare = (weights * (1 / chances - 1)).astype(np.float32)
        variances = np.einsum("i,ij,ij->j", spare, squares, squares)
        return np.nan_to_num(np.sqrt(np.abs(variances)) / (weights @ squares)) / 2


def _isolated(survey: Survey, scores: Scores, pressure: Array) -> Array:
    """Return the basis's whitening, less the moves along which there is no minimum after all."""
    basis, lines, white = survey.basis, survey.lines, survey.basis.whitening()
    moves, count = white @ basis.vectors, len(white)
    slopes = white @ scores.slopes - moves @ pressure
    noise = np.sqrt(np.abs(np.diag(white @ scores.covariance[:count, :count] @ white.T)))
    is_kept = np.ones(count, bool)
    if not lines.terms.replays:
        return white
    # The rows of a separated category all pull one way, and have next to nothing left to gain.
    is_little = (np.abs(slopes) > noise / 2) & (slopes**2 < survey.narrow / 10)
    for i in np.flatnonzero(is_little):
        if 0 > lines.rise(-16 * slopes[i] * moves[i]) > -survey.narrow:
            basis.add_flat(-16 * slopes[i] * moves[i], is_straight=False)
            is_kept[i] = False
    # Beside a curved valley there is curvature along it, which is gone at its floor.
    step = -(slopes * is_kept) @ moves
    floor = Lines(lines.terms, lines.walls, lines.x + step)
    is_near = slopes @ slopes < 1e3 * count * survey.narrow
    for i in np.flatnonzero(basis.is_weak & is_kept & is_near)[::-1]:
        move = moves[i] * survey.length_of(i)
        if floor.along(move).curvature > lines.along(move).curvature / 2:
            break
        basis.add_flat(move)
        is_kept[i] = False
    return white[is_kept]
