"""The Hessian and the scores of a smooth objective, from no more of the draws than they need.

A small part of a large sample comes first. A line through all that it has measured shows which rows
of the whole have leverage, and one along what it found flat shows which it has missed. The part
then grows, with those rows, until the standard errors' own error is small.
"""

import bisect
import contextlib
from typing import cast

import numpy as np

from vssframe._geometry.hessian import ConcaveError, KinksError, Survey
from vssframe._geometry.lines import Lines
from vssframe._geometry.terms import Terms
from vssframe._inference.dependence import Dependence
from vssframe._inference.leverage import Influences, boost
from vssframe._inference.limits import Limits
from vssframe._inference.parts import chances, drawn
from vssframe._inference.response import Response
from vssframe._inference.scores import Scores
from vssframe._kernel.arrays import Array

_LARGE = 2**17
_FIRST_DRAWS, _FIRST_PER_VARIABLE = 4096, 50
_LARGEST_SHARE, _LEAST_GROWTH = 1 / 3, 1.25
_AIM, _ENOUGH = 0.006, 0.007  # The standard deviation of a standard error, over that.
_WORSE = 3.0  # Times the least error, for a variable to get a line with others like it.
_NEWTON_STEPS = 16
_NEAR = 1e3  # The curvature over ten standard errors, in narrow steps'.


def first_part(whole: Terms) -> Terms:
    """Return the part to begin with, which is all of a small sample."""
    count = max(_FIRST_DRAWS, _FIRST_PER_VARIABLE * whole.point.x.size)
    is_large = whole.is_divisible and whole.size >= max(_LARGE, 8 * count)
    return drawn(whole, count / whole.size) if is_large else whole


def sandwich(whole: Terms, limits: Limits, dependence: Dependence, means: Array | None) -> Response:
    """Measure them. Raise as `Survey` does."""
    lines, found = Lines(whole, limits.walls), None
    with contextlib.suppress(KinksError, ConcaveError):  # Only the whole sample can tell.
        found = _on_a_part(whole, limits, dependence)
    survey, scores = found or (Survey(lines, limits.steps), None)
    basis = survey.basis
    if scores is None or not (whole.has_jac and dependence.is_independent):
        scores = Scores.along(lines, basis.vectors, survey.is_central, dependence, means)
    white = basis.whitening() if found else _isolated(survey, scores, limits.pressure)
    slopes = basis.vectors @ whole.gradient if whole.has_jac else scores.slopes
    part = survey.lines.terms.size if found else None
    return Response(
        basis.vectors, white.T @ white, slopes, scores.covariance, basis.flat, part=part
    )


def _on_a_part(
    whole: Terms, limits: Limits, dependence: Dependence
) -> tuple[Survey, Scores] | None:
    """Return None if the whole sample is needed."""
    part, flat, boosts = first_part(whole), -1, cast(Array, np.zeros(whole.size, np.float32))
    apart = Dependence(whole.size, dependence.rows, dependence.counts)
    while part is not whole:
        survey = Survey(Lines(part, limits.walls), limits.steps)
        basis, influences = survey.basis, Influences.of(part, survey.basis, survey.narrow)
        steps = basis.vectors, survey.is_central
        scores = Scores.along(survey.lines, *steps, apart, watch=influences.add)
        present = 1 / (part.shares * np.full(part.size, whole.size))
        errors = influences.errors(present)
        if len(basis.flat) <= flat and errors.max(initial=0.0) <= _ENOUGH:
            is_isolated = len(_isolated(survey, scores, limits.pressure)) == len(basis.vectors)
            return (survey, scores) if is_isolated else None
        worst = influences.directions[errors > _WORSE * errors.min(initial=1.0)]
        boost(boosts, whole, survey, worst)
        flat = len(basis.flat)
        rate = _rate(influences, boosts[part.draws], _LEAST_GROWTH * float(present.min()))
        expected = rate * whole.size + (chances(rate, boosts[boosts > 1]) - rate).sum()
        part = whole if expected > _LARGEST_SHARE * whole.size else drawn(whole, rate, boosts)
    return None


def _rate(influences: Influences, boosts: Array, least: float) -> float:
    """Return the chance of an ordinary draw with which the errors should be precise enough."""
    rates = np.geomspace(min(least, 1.0), 1.0, 128).tolist()

    def suffices(rate: float) -> bool:
        return bool((influences.errors(chances(rate, boosts)) <= _AIM).all())

    return float(rates[bisect.bisect(rates[:-1], False, key=suffices)])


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
        if 0 > lines.rise(move := -_NEWTON_STEPS * slopes[i] * moves[i]) > -survey.narrow:
            basis.add_flat(move, is_straight=False)
            is_kept[i] = False
    # Beside a curved valley there is curvature along it, which is gone at its floor.
    step = -(slopes * is_kept) @ moves
    floor = Lines(lines.terms, lines.walls, lines.x + step)
    is_near = slopes @ slopes < _NEAR * count * survey.narrow
    for i in np.flatnonzero(basis.is_weak & is_kept & is_near)[::-1]:
        move = moves[i] * survey.length_of(i)
        if floor.along(move).curvature > lines.along(move).curvature / 2:
            break
        basis.add_flat(move)
        is_kept[i] = False
    return white[is_kept]
