"""Two stores of BFGS curvature: a dense inverse Hessian, and the last few pairs.

A pair is a step ``s`` with the change ``y`` of the gradient along it. Both stores stay positive
definite, because they take only pairs with ``s @ y > 0``.

Reference: Nocedal and Wright, *Numerical Optimization*, 2nd edition, sections 6.1 and 7.2.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from vssframe.plugin import Array, BoolArray

_Pair: TypeAlias = tuple[Array, Array, float]

_SMALLEST_COSINE = 1e-10


def is_curved(s: Array, y: Array) -> bool:
    """Return whether a pair shows positive curvature beyond rounding."""
    return float(s.dot(y)) > _SMALLEST_COSINE * math.sqrt(s.dot(s) * y.dot(y)) > 0


class DenseCurvature:
    """The inverse Hessian as a matrix, starting from the identity in the units that it is given."""

    def __init__(self, scaled: bool) -> None:
        self._scaled, self._measured = scaled, False
        self._inverse: Array | None = None
        self._units: Array | float = 1.0

    def __bool__(self) -> bool:
        return self._inverse is not None

    def clear(self) -> None:
        """Return to the identity."""
        self._inverse, self._measured = None, False

    def measure_in(self, units: Array) -> None:
        """Take these units for each variable of which nothing has been learnt."""
        if self._inverse is None:
            self._units = units.copy()
        elif (units != self._units).any():
            learnt = (np.count_nonzero(self._inverse, axis=0) > 1) | (units.size == 1)
            self._units = np.where(learnt, self._units, units)

    def inverse(self) -> Array:
        """Return the matrix."""
        assert self._inverse is not None
        return np.asarray(self._inverse * np.outer(self._units, self._units))

    def reach(self, gradient: Array) -> Array | None:
        """Return how far each variable can move for the decrease that the model promises."""
        if self._inverse is None:
            return None
        gradient = gradient * self._units
        promise = gradient @ self._inverse @ gradient
        return np.asarray(self._units * np.sqrt(np.abs(np.diag(self._inverse) * promise)))

    def replace(self, inverse: Array) -> None:
        """Take a measured matrix, whose scale needs no more fitting."""
        self._inverse, self._measured = inverse / np.outer(self._units, self._units), True

    def add(self, s: Array, y: Array) -> None:
        """Apply the BFGS update."""
        s, y = s / self._units, y * self._units
        if not is_curved(s, y):
            return
        sy = float(s.dot(y))
        inverse = self._inverse
        if inverse is None:
            inverse = np.eye(s.size) * (sy / (y @ y) if self._scaled else 1.0)
        hy = inverse.dot(y)
        if self._scaled and not self._measured and (shortfall := sy / (y @ hy)) > 1:
            # BFGS soon shrinks an inverse that is too large, but is slow to grow a small one.
            inverse, hy = inverse * shortfall, hy * shortfall
        half = (s / sy)[:, None] * ((1 + float(y.dot(hy)) / sy) / 2 * s - hy)
        self._inverse = inverse + (half + half.T)

    def solve(self, gradient: Array, free: BoolArray | None) -> Array:
        """Apply the inverse of the Hessian's block of `free` variables; the others get 0."""
        inverse, gradient = self._inverse, gradient * self._units
        assert inverse is not None
        if free is None:
            return np.asarray(self._units * inverse.dot(gradient))
        held = ~free
        product = inverse @ (gradient * free)
        correction = np.linalg.lstsq(inverse[np.ix_(held, held)], product[held], rcond=None)[0]
        return np.where(free, self._units * (product - inverse[:, held] @ correction), 0.0)

    def hessian(self) -> Callable[[Array], Array]:
        """Return multiplication by the Hessian."""
        assert self._inverse is not None
        try:
            matrix = np.linalg.inv(self._inverse)
        except np.linalg.LinAlgError:  # Along a straight line, the inverse outgrows its other part.
            matrix = np.linalg.pinv(self._inverse)
        matrix = matrix / np.outer(self._units, self._units)
        return lambda vector: matrix @ vector


class LimitedCurvature:
    """The last pairs, on top of the multiple of a `diagonal` that the newest one sets."""

    def __init__(self, memory: int) -> None:
        self._pairs: deque[_Pair] = deque(maxlen=memory)
        self.diagonal: Array | float = 1.0

    def __bool__(self) -> bool:
        return bool(self._pairs)

    def clear(self) -> None:
        """Drop every pair."""
        self._pairs.clear()

    def add(self, s: Array, y: Array) -> None:
        """Keep a pair, in place of the oldest if the memory is full."""
        if is_curved(s, y):
            self._pairs.append((s, y, float(s @ y)))

    def solve(self, gradient: Array, free: BoolArray | None) -> Array:
        """Apply the inverse Hessian that the pairs give on `free` variables; the others get 0."""
        if free is None:
            return _two_loop(gradient, self._pairs, self._scale())
        masked = ((s * free, y * free) for s, y, _ in self._pairs)
        pairs = [(s, y, float(s @ y)) for s, y in masked if is_curved(s, y)]
        return _two_loop(gradient * free, pairs, self._scale(*pairs[-1:]))

    def latest(self, count: int) -> tuple[Array, Array]:
        """Return the steps and the changes of so many pairs, as rows."""
        steps, changes, _ = zip(*list(self._pairs)[-count:], strict=True)
        return np.array(steps), np.array(changes)

    def reach(self, gradient: Array) -> Array | None:
        """Return about how far each variable can move for the decrease that the model promises."""
        if not self._pairs:
            return None
        return np.asarray(np.sqrt(self._scale() * abs(gradient @ self.solve(gradient, None))))

    def as_matrix(self) -> DenseCurvature:
        """Return a store of the same inverse Hessian."""
        dense = DenseCurvature(scaled=True)
        if self._pairs:
            units = np.sqrt(self._scale() * np.ones(self._pairs[0][0].size))
            dense.measure_in(units)
            dense.replace(np.diag(units**2))
            for s, y, _ in self._pairs:
                dense.add(s, y)
        return dense

    def hessian(self) -> Callable[[Array], Array]:
        """Return multiplication by the Hessian, as a sum of rank-one terms."""
        scale = self._scale()
        added: list[Array] = []
        removed: list[Array] = []

        def multiply(vector: Array) -> Array:
            product = vector / scale
            for a, b in zip(added, removed, strict=True):
                product += (a @ vector) * a - (b @ vector) * b
            return product

        for s, y, sy in self._pairs:
            bs = multiply(s)
            if (curvature := s @ bs) > 0:
                added.append(y / np.sqrt(sy))
                removed.append(bs / np.sqrt(curvature))
        return multiply

    def _scale(self, pair: _Pair | None = None) -> Array | float:
        _, y, sy = pair or self._pairs[-1]
        return float(sy / (y @ (y / self.diagonal))) / self.diagonal


Curvature: TypeAlias = DenseCurvature | LimitedCurvature


def _two_loop(gradient: Array, pairs: Sequence[_Pair], scale: Array | float) -> Array:
    vector = gradient.copy()
    weights = []
    for s, y, sy in reversed(pairs):
        weights.append(s @ vector / sy)
        vector -= weights[-1] * y
    vector *= scale
    for (s, y, sy), weight in zip(pairs, reversed(weights), strict=True):
        vector += (weight - y @ vector / sy) * s
    return vector
