"""The error of a variable on a fold, where every draw's slope is 0, as for a deviation at 0.

The sandwich has no noise to go by there, though the curvature may be within its own noise of 0. The
error is then half the distance at which the objective's rise gains a standard error on its noise.
For a variable without a fold, that is the usual one with the others held.
"""

import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from vssframe._geometry.lines import Lines
from vssframe._inference.appraisal import Appraisal, XError
from vssframe._inference.dependence import Dependence
from vssframe._kernel.arrays import Array

_NEAR = 1e-3  # Of the variable's size.
_BLUR = 6.0  # In the errors that are due to draws, where there is data beside them.
_WITHIN, _PROBE = 0.5, 0.02  # In the errors of a likelihood's variables, with the others held.
_FOLDED = 2.5  # A rise grows by 2 on a slope, and by 8 / 3 or more within a probe of a fold.
_DOUBLINGS, _HALVINGS = 40, 7


def with_folds(
    error: XError, lines: Lines, sizes: Array, dependence: Dependence, known: Appraisal
) -> XError:
    """Return the `error` with those of the variables that are on a fold at 0."""
    x, box, terms, on_data = lines.x, lines.box, lines.terms, known.data_rise is not None
    if error.fault or not (terms.per_draw or on_data):
        return error
    field, step = "data_covariance" if on_data else "covariance", error.step.copy()
    covariance, variances = getattr(error, field).copy(), np.diag(error.covariance)
    probes = np.fmax(_NEAR * sizes, on_data * _BLUR * np.sqrt(np.abs(variances)))
    within = probes
    if terms.is_integral:  # Its exact draws leave no blur, and a run ends near a fold, not on it.
        errors = lines.errors(np.eye(x.size))
        within = np.fmax(probes, _WITHIN * errors)
        probes = np.fmax(probes, np.fmax(np.abs(x), _PROBE * errors))
    near = np.flatnonzero((np.abs(x) < within) & (np.diag(covariance) > 0))
    sides = np.where((x < 0) | (x == (np.inf if box is None else box.upper)), -1.0, 1.0)
    moves = (near[:, None] == np.arange(x.size)) * sides * probes
    if near.size > 1 and terms.has_rows:  # Two passes then rule out the others all at once.
        is_folded = _squares(lines, moves.sum(axis=0), moves) > 2 * _squares(lines, 0 * x, moves)
        near, moves = near[is_folded], moves[is_folded]
    for i, move in zip(near, moves, strict=True):
        if reach := _reach(lines, move, known.data_rise or partial(_rise, lines, dependence)):
            variance = max((reach * probes[i] / 2) ** 2, covariance[i, i])
            covariance[i], covariance[:, i], step[i] = 0.0, 0.0, 0.0
            covariance[i, i] = variance
    return attrs.evolve(error, step=step, **{field: covariance})


def _rise(lines: Lines, dependence: Dependence, end: Array) -> tuple[float, float]:
    rises = lines.rises(lines.x, end[None])[0]
    rises -= (lines.terms.masses - 1) * (mean := float(rises.mean()))
    return mean, abs(dependence.of_mean(rises[:, None])[0, 0]) ** 0.5


def _squares(lines: Lines, shift: Array, moves: Array) -> Array:
    x = lines.x + shift if lines.box is None else lines.box.project(lines.x + shift)
    blocks = lines.terms.slopes(x, moves, np.ones(len(moves), bool))
    return np.asarray(sum((slopes**2).sum(axis=0) for _, slopes in blocks))


def _reach(lines: Lines, move: Array, rise_to: Callable[[Array], tuple[float, float]]) -> float:
    """Return that distance in moves, or 0 unless x is on a fold that might not hold it."""

    def rise(share: float) -> tuple[float, float]:
        if lines.is_outside(end := lines.x + share * move):
            return math.nan, math.nan
        mean, noise = rise_to(end)
        return mean / noise if noise else math.nan, noise

    (_, noise), (first, doubled) = rise(1.0), rise(2.0)
    if not (doubled > _FOLDED * noise and abs(first) <= XError.FIRMLY):
        return 0.0
    far = next((2.0**k for k in range(2, _DOUBLINGS) if not rise(2.0**k)[0] < first + 1), math.inf)
    for k in range(1, _HALVINGS * (far < math.inf)):
        nearer = far * 2.0 ** -(2.0**-k)
        far = far if rise(nearer)[0] < first + 1 else nearer
    return far if far < math.inf else 0.0
