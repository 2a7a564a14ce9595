"""The Hessian in a basis of steps in which it is well conditioned.

Differences along the variables lose what nearly collinear ones have to tell apart. So the steps are
made orthogonal, by the scores and then by the Hessian, and differenced again. Elimination does
that, since unlike eigenvectors it leaves a rare category a step of its own.
"""

import itertools
import math

import attrs
import numpy as np

from vssframe._assessment import steps
from vssframe._assessment.lines import Line, Lines
from vssframe._kernel.arrays import Array

_ROUNDS = 8
_HESSIANS = 4
_LONGEST = 1e10  # In steps along a variable. What does not bend over so many is flat.
_SEPARATE = 0.2  # The least eigenvalue of a correlation matrix that needs no better basis.
_SEPARATE_IF_EXACT = 1e-4
_PRECISE = 2e-3
_CARRIERS = 300
_LEAST_DRAWS = 1000


class FlatError(Exception):
    """The objective does not curve upwards along `vectors`, whose entries are comparable."""

    def __init__(self, vectors: list[Array]) -> None:
        self.vectors = vectors


@attrs.frozen(eq=False)
class Curvature:
    """The narrow `lines` of a basis, and the `hessian` with their vectors as units."""

    lines: list[Line]
    hessian: Array


@attrs.define(eq=False)
class Survey:
    """Finds the curvature at the point of `lines`. A `smooth` objective gets narrow steps only."""

    lines: Lines
    smooth: bool
    bend: float
    _units: Array | None = None

    @property
    def has_jac(self) -> bool:
        """Whether gradients are better to difference than values."""
        run = self.lines.point.run
        return not self.lines.replays or not (
            run.objective.difference_steps or run.has_own_gradient
        )

    def curvature(self, vectors: list[Array]) -> Curvature:
        """Start from these steps along the variables. Raise `FlatError` if it is singular."""
        basis, errors = self._fitted(vectors)
        self._units = np.abs([line.vector for line in basis]).max(axis=0)
        enough = _SEPARATE_IF_EXACT if self.smooth and self.has_jac else _SEPARATE
        for _ in range(_ROUNDS):
            products = gram([line.scores for line in basis])
            if not _least_eigenvalue(products) < enough:
                break
            basis, errors = self._fitted(_eliminated(products, basis))
        for left in reversed(range(_HESSIANS)):
            raw = self._hessian(basis)
            hessian = (raw + raw.T) / 2
            # What is not symmetric is error, and an eigenvalue below it cannot be told from zero.
            error = np.abs(_scaled(raw - hessian, hessian)).max() if self.has_jac else errors
            least = _least_eigenvalue(hessian)
            if least > (max(enough, error) if left else error) or (
                self.smooth and least > max(_SEPARATE_IF_EXACT, error / _PRECISE)
            ):
                return Curvature(basis, hessian)
            if not (left and math.isfinite(least)):
                break
            basis, errors = self._fitted(_eliminated(hessian, basis))
        raise self.flat([weakest(Curvature(basis, hessian))])

    def flat(self, vectors: list[Array]) -> FlatError:
        """Return the error for these directions."""
        if self._units is None:
            return FlatError(vectors)
        return FlatError([np.nan_to_num(vector / self._units) for vector in vectors])

    def _longest(self, vector: Array) -> float:
        if self._units is None:
            return _LONGEST
        return float(_LONGEST / np.nanmax(np.abs(vector) / self._units))

    def _fitted(self, vectors: list[Array]) -> tuple[list[Line], float]:
        """Return a narrow line along each vector, and the largest relative error of a bend."""
        found = [self._narrow(vector) for vector in vectors]
        if flat := [vector for vector, one in zip(vectors, found, strict=True) if one is None]:
            raise self.flat(flat)
        lines, errors = zip(*filter(None, found), strict=True)
        return list(lines), max(errors)

    def _narrow(self, vector: Array) -> tuple[Line, float] | None:
        if not self.lines.replays:
            return self.lines.along(vector), 0.0
        line = steps.narrow(self.lines, vector, self.bend, self._longest(vector))
        if line is None:
            return None
        return steps.settled(self.lines, line) if self.smooth else (line, 0.0)

    def _hessian(self, basis: list[Line]) -> Array:
        used = basis
        if not self.smooth:
            found = [steps.wide(self.lines, one, self._longest(one.vector)) for one in basis]
            if flat := [one.vector for one, ok in zip(basis, found, strict=True) if ok is None]:
                raise self.flat(flat)
            used = list(filter(None, found))
        vectors, units = (np.array([line.vector for line in which]) for which in (used, basis))
        raw = self._of_gradients(used) if self.has_jac else self._of_values(used)
        lengths = np.abs(vectors).max(axis=1) / np.abs(units).max(axis=1)
        return np.asarray(raw / np.outer(lengths, lengths))

    def _of_gradients(self, basis: list[Line]) -> Array:
        size = full = self.lines.point.size
        if self.smooth and not self.lines.point.run.problem.fixed_data:  # Part of it will do.
            share = max(_CARRIERS / min(line.carriers for line in basis), 1 / len(basis))
            size = min(max(_LEAST_DRAWS, 50 * len(basis), int(share * full)), full)
        columns = []
        for line in basis:
            centre = self.lines.fitted(line.vector)[0].on(size)
            ahead, behind = (centre.moved(centre.x + sign * line.vector) for sign in (1, -1))
            columns.append((ahead.gradient - behind.gradient) / 2)
        return np.asarray(np.array(columns) @ np.array([line.vector for line in basis]).T)

    def _of_values(self, basis: list[Line]) -> Array:
        hessian = np.diag([line.bend for line in basis])
        for (i, a), (j, b) in itertools.combinations(enumerate(basis), 2):
            centre, share = self.lines.inside(np.abs(a.vector) + np.abs(b.vector))
            x, plus, minus = centre.x, share * (a.vector + b.vector), share * (a.vector - b.vector)
            both = centre.moved(x + plus).value + centre.moved(x - plus).value
            if self.smooth and centre is self.lines.point:
                mixed = (both - 2 * centre.value - a.bend - b.bend) / 2
            else:  # This leaves out the centre, where a minimiser has kinks of its own.
                mixed = (both - centre.moved(x + minus).value - centre.moved(x - minus).value) / 4
            hessian[i, j] = hessian[j, i] = mixed / share**2
        return hessian


def gram(rows: list[Array]) -> Array:
    """Return the products of every two rows."""
    matrix = np.array(rows)
    return np.asarray(matrix @ matrix.T)


def weakest(curvature: Curvature) -> Array:
    """Return the step along which the curvature is least, beside that along the basis."""
    hessian = curvature.hessian
    shares = np.linalg.eigh(np.nan_to_num(_scaled(hessian, hessian), posinf=0, neginf=0))[1][:, 0]
    return np.asarray(shares @ np.array([line.vector for line in curvature.lines]))


def _scaled(matrix: Array, by: Array) -> Array:
    units = np.sqrt(np.abs(np.diag(by)))
    units[units == 0] = np.inf
    return np.asarray(matrix / units / units[:, None])


def _least_eigenvalue(matrix: Array) -> float:
    scaled = _scaled(matrix, matrix) + np.diag(np.diag(matrix) == 0)
    return float(np.linalg.eigvalsh(scaled)[0]) if np.isfinite(scaled).all() else math.nan


def _eliminated(products: Array, basis: list[Line]) -> list[Array]:
    """Return steps that are orthogonal in `products`, by elimination with the largest pivots."""
    products, vectors = products.copy(), np.array([line.vector for line in basis])
    left = np.ones(len(basis), bool)
    while left.any():
        pivot = int(np.where(left, np.diag(products), -np.inf).argmax())
        if not products[pivot, pivot] > 0:
            break
        left[pivot] = False
        shares = np.clip(left * products[pivot] / products[pivot, pivot], -1, 1)
        vectors -= np.outer(shares, vectors[pivot])
        products -= np.outer(shares, products[pivot])
    return list(vectors)
