"""Which draws the standard errors owe most to, and what leaving others out does to them."""

import math
from typing import Any

import attrs
import numpy as np

from vssframe._geometry.elimination import Basis
from vssframe._geometry.hessian import Survey, signs
from vssframe._geometry.lines import Lines
from vssframe._geometry.terms import Terms
from vssframe._kernel.arrays import Array

_OUTSTANDING = 8.0  # Times the mean.
_PROBE = 1 / 8  # Of a narrow step, so that an outlier's loss does not level off within it.
_UNMOVED = 1e-9


def boosts_of(whole: Terms, survey: Survey, worst: Array) -> Array:
    """Return how many times as likely as most each draw should be to join a part."""
    basis, lines = survey.basis, Lines(whole, survey.lines.walls)
    boosts: Any = np.zeros(whole.size, np.float32)

    def rises(moves: Array, *sides: int) -> Array:
        move = signs(len(moves), survey.lines.terms.size) @ moves * math.sqrt(len(moves))
        centre, fitted = lines.fitted(move[None])
        return lines.rises(centre, centre + np.outer(sides, fitted))

    def favour(sizes: Array) -> None:
        np.nan_to_num(sizes, False, np.inf, np.inf)
        sizes /= _OUTSTANDING * sizes.mean(where=sizes < np.inf) + 1e-300
        np.maximum(boosts, sizes, out=boosts, casting="same_kind")

    for moves in filter(len, (basis.whitening() @ basis.vectors, worst)):
        slopes, bends = rises(moves * math.sqrt(survey.narrow) * _PROBE, 1, -1)
        bends += slopes
        slopes -= bends / 2
        favour(np.square(slopes, out=slopes))
        favour(np.abs(bends, out=bends))  # A row that is fitted well counts by this alone.
        del slopes, bends
    if len(basis.flat):
        boosts[~(np.abs(rises(basis.flat, 1)[0]) <= _UNMOVED * survey.steps.spread)] = np.inf
    return np.asarray(boosts)


@attrs.frozen(eq=False)
class Influences:
    """The square of what each draw of a part adds to each variable: its slope in `directions`."""

    directions: Array
    _effects: Array
    _weights: Array
    _squares: Array

    @classmethod
    def of(cls, part: Terms, basis: Basis, narrow: float) -> "Influences":
        """Make room for them."""
        white = basis.whitening()
        moves = white @ basis.vectors
        shares = (moves / np.linalg.norm(moves, axis=0))[:, moves.any(axis=0)]
        squares = np.empty((part.size, shares.shape[1]), np.float32)
        weights = part.shares * np.full(part.size, part.point.size)
        return cls(
            shares.T @ moves, white.T @ shares / math.sqrt(narrow * part.size), weights, squares
        )

    def add(self, some: slice, slopes: Array) -> None:
        """Take in the slopes of some draws along the basis."""
        self._squares[some] = (slopes @ self._effects) ** 2

    def errors(self, chances: Array) -> Array:
        """Return the relative error of each standard error, from a part with such chances."""
        squares, weights = self._squares, self._weights.astype(np.float32)
        spare = (weights * (1 / chances - 1)).astype(np.float32)
        variances = np.einsum("i,ij,ij->j", spare, squares, squares)
        return np.asarray(np.nan_to_num(np.sqrt(np.abs(variances)) / (weights @ squares)) / 2)
