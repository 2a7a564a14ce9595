"""Steps of about a standard error each, whose slopes are unrelated, where there is no Hessian."""

import math
from collections.abc import Sequence

import numpy as np

from vssframe._geometry.elimination import Basis
from vssframe._geometry.hessian import FIRST_NARROW, narrow_line
from vssframe._geometry.lines import Lines
from vssframe._geometry.step_lengths import Steps
from vssframe._kernel.arrays import Array

_ROUNDS = 8
_SEPARATE = 0.2
_SHORT = 1 / 128  # Of a narrow step.
_LEAST_NOISE = 1e-4  # Of a narrow step's curvature.


class JumpsError(Exception):
    """The draws' values jump."""


def require_no_jumps(lines: Lines, sizes: Array) -> Array:
    """Return narrow steps like `sizes`, or raise."""
    steps, guesses = Steps(lines), FIRST_NARROW * sizes
    found = [steps.narrow(guess) for guess in guesses]
    narrow = np.reshape([line.vector for line in found if line], (-1, sizes.shape[1]))
    if len(narrow) and steps.jumps(np.cos(np.arange(len(narrow))) @ narrow):
        raise JumpsError
    guesses[[bool(line) for line in found]] = narrow
    return guesses


def steps_among_kinks(samples: Sequence[Lines], sizes: Array) -> tuple[Array, Array]:
    """Return them, and the flat moves. Each of the `samples` looks where the last saw nothing."""
    left, found = require_no_jumps(samples[0], sizes), []
    units = np.zeros(sizes.shape[1])
    for lines in samples:
        steps, basis = Steps(lines), Basis(sizes.shape[1])
        basis.units = units
        for _ in range(_ROUNDS):
            narrow = [line.vector for one in left if (line := narrow_line(steps, basis, one))]
            if not len(left := np.reshape(narrow, (-1, sizes.shape[1]))):
                break
            basis.learn_units(left)
            known, usual = len(basis.vectors), steps.usual_curvature
            products = _products(lines, np.vstack([basis.vectors, left]))[known:]
            own = products[:, known:] + np.eye(len(left)) * (_LEAST_NOISE * usual) ** 2
            left = basis.extend(left, products[:, :known], own, _SEPARATE, whitened=usual**2)[0]
        for vector in left:
            basis.add_flat(vector)
        scale = math.sqrt(lines.terms.size / lines.terms.point.size)
        for vector in basis.vectors:
            if line := narrow_line(steps, basis, vector):
                found.append(scale * steps.standard_error(line))
        left, units = basis.flat, basis.units
    return np.reshape(found, (-1, sizes.shape[1])), left


def _products(lines: Lines, vectors: Array) -> Array:
    """Return the covariance of the slopes along the vectors, for independent draws."""
    terms = lines.terms
    if not terms.per_draw:
        return np.asarray(vectors @ terms.point.gradient_covariance @ vectors.T)
    centre, short = lines.fitted(_SHORT * vectors)
    products, total = np.zeros((len(short),) * 2), np.zeros(len(short))
    for _, slopes in terms.slopes(centre, short, np.ones(len(short), bool)):
        products, total = products + slopes.T @ slopes, total + slopes.sum(axis=0)
    return (products - np.outer(total, total) / terms.size) / (terms.size * _SHORT) ** 2
