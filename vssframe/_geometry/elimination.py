"""Steps that a quadratic form tells well apart, found by elimination, and the flat moves beside."""

import numpy as np

from vssframe._geometry.step_lengths import FARTHEST
from vssframe._kernel.arrays import Array, BoolArray, IntArray

_LONGEST = 1e10  # In steps along a variable. What does not bend over so many is flat.
_STRAIGHT = 1e3  # In the same steps: as far as a flat move is taken to tell whom it involves.
_NOTICED, _INVOLVED = 0.1, 1e-2
_WEAK = 0.05


class Basis:
    """Steps as the rows of `vectors`, and their `hessian`. The first are those measured best.

    Attributes
    ----------
    scales
        How much longer each is than the step on which its curvature was measured.
    is_weak
        Whether little of a step's curvature was its own.
    flat
        The moves without curvature, with 0 for each variable that has no part in one.
    units
        For each variable, the first step of it that was seen to bend, or else 0.
    """

    def __init__(self, n: int) -> None:
        self.vectors, self.flat, self.hessian = np.empty((0, n)), np.empty((0, n)), np.empty((0, 0))
        self.scales, self.is_weak, self.units = np.empty(0), np.empty(0, bool), np.zeros(n)

    def learn_units(self, vectors: Array) -> None:
        """Take note of steps that bend."""
        self.units = np.where(self.units > 0, self.units, np.abs(vectors).max(axis=0, initial=0.0))

    def longest(self, vector: Array) -> float:
        """Return by how much a step may be lengthened before rounding would bend it."""
        return FARTHEST if (reach := self._reach(vector)) == np.inf else _LONGEST / reach

    def add_flat(self, move: Array, is_straight: bool = True) -> None:
        """Take note of a flat move, which is one of any length if it `is_straight`."""
        if is_straight and (reach := self._reach(move)) < np.inf:
            move = move * (_STRAIGHT / reach)
        self.flat = np.vstack([self.flat, move * self.involved(move)])

    def involved(self, move: Array) -> BoolArray:
        """Return the variables that have a part in a move, or that it takes a noticeable way."""
        parts = np.abs(move) / np.where(self.units > 0, self.units, np.inf)
        is_unseen = (self.units == 0) & (move != 0)
        least = _NOTICED if is_unseen.any() else min(_NOTICED, _INVOLVED * parts.max())
        return np.asarray(is_unseen | (parts >= least) & (move != 0))

    def extend(
        self,
        vectors: Array,
        crossed: Array,
        products: Array,
        least: float,
        scales: Array | None = None,
        whitened: float | None = None,
    ) -> tuple[Array, Array]:
        """Take in the steps of whose curvature more than the share `least` is their own.

        `crossed` are their products with the basis. They join times `scales`, or else orthogonal
        and with the curvature `whitened`. Return the own parts of the others, with their curvature.
        """
        products = (products + products.T) / 2
        sizes = np.sqrt(np.abs(np.diag(self.hessian)))
        shares = (
            np.linalg.solve(self.hessian / sizes / sizes[:, None], (crossed / sizes).T).T / sizes
        )
        own, left = vectors - shares @ self.vectors, products - shares @ crossed.T
        taken, factor = _pivoted(left, np.diag(products), least)
        white = np.linalg.solve(factor[taken], own[taken])
        rest = np.setdiff1d(np.arange(len(vectors)), taken)
        kept = np.diag(factor[taken]) ** 2 / np.diag(products)[taken]
        self.is_weak = np.append(self.is_weak, (kept < _WEAK) | bool(len(self.vectors)))
        if whitened is None:
            assert scales is not None
            scales = scales[taken]
            new, crossed = vectors[taken] * scales[:, None], crossed[taken] * scales[:, None]
            block = products[np.ix_(taken, taken)] * scales * scales[:, None]
        else:
            new, crossed, scales = white * whitened**0.5, 0 * crossed[taken], np.ones(taken.size)
            block = whitened * np.eye(taken.size)
        self.vectors, self.scales = np.vstack([self.vectors, new]), np.append(self.scales, scales)
        self.hessian = np.block([[self.hessian, crossed.T], [crossed, block]])
        return own[rest] - factor[rest] @ white, np.diag(left)[rest] - (factor[rest] ** 2).sum(
            axis=1
        )

    def keep(self, which: BoolArray, factor: float = 1.0) -> None:
        """Drop the other steps, and multiply these by `factor`."""
        self.vectors, self.scales = factor * self.vectors[which], self.scales[which]
        self.hessian, self.is_weak = factor**2 * self.hessian[which][:, which], self.is_weak[which]

    def whitening(self) -> Array:
        """Return shares of the steps that make the Hessian the identity, each of those up to it."""
        sizes = np.sqrt(np.diag(self.hessian))
        factor = np.linalg.cholesky(self.hessian / sizes / sizes[:, None])
        return np.asarray(np.tril(np.linalg.inv(factor)) / sizes)

    def _reach(self, vector: Array) -> float:
        return float((np.abs(vector[vector != 0]) / self.units[vector != 0]).max(initial=0.0))


def _pivoted(matrix: Array, sizes: Array, least: float) -> tuple[IntArray, Array]:
    """Return Cholesky's columns for the largest pivots, while they exceed `least` of `sizes`."""
    factor, left, taken = np.zeros_like(matrix), np.diag(matrix).copy(), list[int]()
    for k in range(len(matrix)):
        shares = np.nan_to_num(left / np.abs(sizes), nan=0.0, posinf=0.0)
        shares[taken] = 0.0
        if not shares[pivot := int(shares.argmax())] > least:
            break
        factor[:, k] = (matrix[pivot] - factor[:, :k] @ factor[pivot, :k]) / left[pivot] ** 0.5
        factor[taken, k] = 0.0
        left -= factor[:, k] ** 2
        taken.append(pivot)
    return np.array(taken, np.intp), factor[:, : len(taken)]
