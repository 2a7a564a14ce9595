"""Which draws the standard errors owe most to, and what leaving others out does to them."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from vssframe._geometry.elimination import Basis
from vssframe._geometry.hessian import Survey, signs
from vssframe._geometry.lines import Lines
from vssframe._geometry.terms import Block, Terms
from vssframe._kernel.arrays import Array

_OUTSTANDING = 8.0  # Times the mean.
_PROBE = 1 / 8  # Of a narrow step, so that an outlier's loss does not level off within it.
_UNMOVED = 1e-9


def boost(boosts: Any, whole: Terms, survey: Survey, worst: Array) -> None:
    """Raise `boosts`: how many times as likely as most each draw should be to join a part."""
    basis, lines = survey.basis, Lines(whole, survey.lines.walls)

    def rises(moves: Array, *sides: int) -> Iterator[Block]:
        move = signs(len(moves), survey.lines.terms.size) @ moves * math.sqrt(len(moves))
        centre, fitted = lines.fitted(move[None])
        for some, values in whole.blocks(centre + np.outer([*sides, 0], fitted)):
            yield some, values[:-1] - values[-1]

    for moves in filter(len, (basis.whitening() @ basis.vectors, worst)):
        sizes, totals = np.empty((2, whole.size), np.float32), np.zeros((2, 1))
        for some, (ahead, behind) in rises(moves * math.sqrt(survey.narrow) * _PROBE, 1, -1):
            # A row that is fitted well counts by its curvature alone.
            found = np.abs([(ahead - behind) / 2, ahead + behind]) / survey.narrow
            found[0] **= 2
            sizes[:, some] = np.nan_to_num(found, False, np.inf, np.inf)
            totals += found.sum(axis=1, keepdims=True, where=found < np.inf)
        sizes /= np.maximum(_OUTSTANDING * totals / whole.size, 1e-30)
        for row in sizes:
            np.maximum(boosts, row, out=boosts)
        del sizes, row
    for some, (rise,) in rises(basis.flat, 1) if len(basis.flat) else ():
        boosts[some][~(np.abs(rise) <= _UNMOVED * survey.steps.spread)] = np.inf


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
