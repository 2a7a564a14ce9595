"""The Hessian in a basis of steps in which it is well conditioned.

Differences along the variables lose what nearly collinear ones have to tell apart. So the steps are
made orthogonal, by the scores and then by the Hessian, and differenced again. Elimination does
that, since unlike eigenvectors it leaves a rare category a step of its own.
"""

import itertools
import math
from typing import TypeVar

import attrs
import numpy as np

from vssframe._geometry.curvature import given_products
from vssframe._geometry.lines import Line, Lines
from vssframe._geometry.step_lengths import WIDE, Step, Steps, length
from vssframe._kernel.arrays import Array

_T = TypeVar("_T")

_ROUNDS = 8
_HESSIANS = 4
_LONGEST = 1e10  # In steps along a variable. What does not bend over so many is flat.
_SEPARATE = 0.2  # The least eigenvalue of a correlation matrix that needs no better basis.
_SEPARATE_IF_EXACT = 1e-4
_PRECISE = 2e-3
_EFFECTIVE_DRAWS = 300
_LEAST_DRAWS = 1000


class FlatError(Exception):
    """The objective does not curve upwards along `vectors`, whose entries are comparable."""

    def __init__(self, vectors: list[Array]) -> None:
        self.vectors = vectors


class JumpsError(Exception):
    """The draws' values jump."""


@attrs.frozen(eq=False)
class Curvature:
    """The narrow `lines` of a basis, and the `hessian` with their vectors as units."""

    lines: list[Line]
    hessian: Array


class Survey:
    """Finds the curvature at the point of `lines`, and whether the draws are `smooth`."""

    def __init__(self, lines: Lines) -> None:
        self.lines, self.steps, self.smooth = lines, Steps(lines), lines.replays
        run = lines.point.run
        differenced = run.objective.difference_steps is not None or run.has_own_gradient
        self.has_jac = not (lines.replays and differenced)
        self._units: Array | None = None

    def curvature(self, guesses: list[Array]) -> Curvature:
        """Start from these steps along the variables. Raise `FlatError` or `JumpsError`."""
        basis = self._along_variables(guesses)
        self._units = np.abs([step.hessian.vector for step in basis]).max(axis=0)
        enough = _SEPARATE_IF_EXACT if self.smooth and self.has_jac else _SEPARATE
        for _ in range(_ROUNDS):
            products = gram([step.scores.scores for step in basis])
            if not _least_eigenvalue(products) < enough:
                break
            basis = self._fitted(_eliminated(products, basis))
        for left in reversed(range(_HESSIANS)):
            raw = self._hessian(basis)
            found = Curvature([step.scores for step in basis], (raw + raw.T) / 2)
            error = max(step.error for step in basis)
            if self.has_jac:  # Gradients round less than values. What is not symmetric is error.
                error = max(error / 8, np.abs(_scaled(raw - found.hessian, found.hessian)).max())
            precise = max(_SEPARATE_IF_EXACT, error / _PRECISE)
            wanted = min(precise, _SEPARATE) if self.smooth else _SEPARATE
            if (least := _least_eigenvalue(found.hessian)) > max(error, wanted if left else 0.0):
                return found
            if not (left and math.isfinite(least)):
                break
            basis = self._fitted(_eliminated(found.hessian, basis))
        raise self.flat([weakest(found)])

    def flat(self, vectors: list[Array]) -> FlatError:
        """Return the error for these directions."""
        if self._units is None:
            return FlatError(vectors)
        return FlatError([np.nan_to_num(vector / self._units) for vector in vectors])

    def _along_variables(self, guesses: list[Array]) -> list[Step]:
        narrow = self._required(guesses, [self.steps.narrow(one) for one in guesses])
        if self.smooth:
            settled = (self.steps.settled(line, wary=True) for line in narrow)
            basis = list(itertools.takewhile(bool, settled))
            if len(basis) == len(narrow):
                return self._required(guesses, [_if_convex(step) for step in basis])
        self.smooth, vectors = False, np.array([line.vector for line in narrow])
        if self.lines.replays and self.steps.jumps(np.cos(np.arange(len(vectors))) @ vectors):
            raise JumpsError
        return self._fitted(list(vectors))

    def _fitted(self, vectors: list[Array]) -> list[Step]:
        return self._required(vectors, [self._step(vector) for vector in vectors])

    def _step(self, vector: Array) -> Step | None:
        longest = _LONGEST
        if self._units is not None:
            longest /= float(np.nanmax(np.abs(vector) / self._units))
        if not self.smooth:
            first = WIDE if self.lines.replays else 1
            return self.steps.wide(first * vector, longest / first, not self.has_jac)
        line = self.steps.narrow(vector, longest)
        return None if line is None else _if_convex(self.steps.settled(line, wary=False))

    def _required(self, vectors: list[Array], found: list[_T | None]) -> list[_T]:
        if flat := [vector for vector, one in zip(vectors, found, strict=True) if one is None]:
            raise self.flat(flat)
        return list(filter(None, found))

    def _hessian(self, basis: list[Step]) -> Array:
        used = [step.hessian for step in basis]
        raw = self._of_gradients(used) if self.has_jac else self._of_values(used)
        lengths = [length(step.hessian, step.scores) for step in basis]
        return np.asarray(raw / np.outer(lengths, lengths))

    def _of_gradients(self, basis: list[Line]) -> Array:
        size = full = self.lines.point.size
        if self.smooth and not self.lines.point.run.problem.fixed_data:  # Part of it will do.
            share = max(
                _EFFECTIVE_DRAWS / min(line.effective_draws for line in basis), 1 / len(basis)
            )
            size = min(max(_LEAST_DRAWS, 50 * len(basis), int(share * full)), full)
        vectors = np.array([line.vector for line in basis])
        given = given_products(self.lines.point.on(size), vectors) if self.smooth else None
        if given is not None:
            return np.asarray(given @ vectors.T)
        columns = []
        for line in basis:
            centre = self.lines.fitted(line.vector)[0].on(size)
            ahead, behind = (centre.moved(centre.x + sign * line.vector) for sign in (1, -1))
            columns.append((ahead.gradient - behind.gradient) / 2)
        return np.asarray(np.array(columns) @ vectors.T)

    def _of_values(self, basis: list[Line]) -> Array:
        hessian = np.diag([line.curvature for line in basis])
        for (i, a), (j, b) in itertools.combinations(enumerate(basis), 2):
            centre, share = self.lines.inside(np.abs(a.vector) + np.abs(b.vector))
            if not self.smooth:  # A slanting step then spans as many kinks as the others.
                share /= math.sqrt(2)
            x, plus, minus = centre.x, share * (a.vector + b.vector), share * (a.vector - b.vector)
            both = centre.moved(x + plus).value + centre.moved(x - plus).value
            if self.smooth and centre is self.lines.point:
                mixed = (both - 2 * centre.value - a.curvature - b.curvature) / 2
            else:  # This leaves out the centre, where a minimiser has kinks of its own.
                mixed = (both - centre.moved(x + minus).value - centre.moved(x - minus).value) / 4
            hessian[i, j] = hessian[j, i] = mixed / share**2
        return hessian


def _if_convex(step: Step | None) -> Step | None:
    return step if step and step.hessian.curvature > 0 else None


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


def _eliminated(products: Array, basis: list[Step]) -> list[Array]:
    """Return steps that are orthogonal in `products`, by elimination with the largest pivots."""
    products, vectors = products.copy(), np.array([step.scores.vector for step in basis])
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
