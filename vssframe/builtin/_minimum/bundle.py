"""A minimum at a kink, where no gradient is small but an average of those nearby is.

The shortest vector in the convex hull of nearby gradients either shows that, or is the direction
of steepest descent. A gradient sampled along it then leads down, or shortens that vector.

Reference: Burke, Lewis and Overton, SIAM Journal on Optimization 15 (2005) 751-779.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vssframe.builtin._minimum.looks import descend, negligible
from vssframe.builtin._minimum.yardstick import Yardstick
from vssframe.plugin import Array, Point

_MOST_KEPT = 400
_ROUGH = 0.05


class _Seen(NamedTuple):
    x: Array
    value: float
    gradient: Array


class Bundle:
    """The last points seen on the full sample."""

    def __init__(self, dimension: int) -> None:
        self._room = min(3 * dimension + 20, _MOST_KEPT)
        self._seen: deque[_Seen] = deque(maxlen=self._room)
        self._rise = math.inf

    def add(self, point: Point) -> None:
        """Keep a point."""
        if not self._seen or (point.x != self._seen[-1].x).any():
            self._seen.append(_Seen(point.x, point.value, point.gradient))

    def last_move(self, steps: int) -> Array:
        """Return how x has moved over the last few steps."""
        return self._seen[-1].x - self._seen[max(-1 - steps, -len(self._seen))].x

    def is_settled(self, point: Point, steps: int) -> bool:
        """Return whether the last few steps have gained nothing that counts."""
        return len(self._seen) > steps and self._seen[-1 - steps].value - point.value <= negligible(
            point
        )

    def is_rough(self, point: Point, whiten: Callable[[Array], Array]) -> bool:
        """Return whether the gradient is far from linear along the last step, which is short."""
        if len(self._seen) < 2:
            return False
        before = self._seen[-2]
        middle = point.moved((point.x + before.x) / 2).gradient
        gap = np.linalg.norm(whiten(middle - (point.gradient + before.gradient) / 2))
        return bool(gap >= _ROUGH * np.linalg.norm(whiten(point.gradient - before.gradient)))

    def shortest(self, point: Point, stick: Yardstick, whiten: Callable[[Array], Array]) -> Array:
        """Return the shortest average of the whitened gradients that still hold at `point`."""
        from scipy.optimize import nnls  # Slow to import, and rarely needed.

        xs, values, gradients = map(np.array, zip(*self._seen, strict=True))
        errors = np.abs(point.value - values - np.einsum("ij,ij->i", gradients, point.x - xs))
        near = np.abs((xs - point.x) / stick.sizes).max(axis=1) <= 2 * _radius(point)
        allowed = 1e-4 * self._rise_per_error(point, stick, values, gradients)
        holding = near | (errors <= allowed + 4 * negligible(point))
        columns = whiten(np.vstack([point.gradient, gradients[holding]])).T
        unit = float(np.linalg.norm(columns[:, 0])) or 1.0
        system = np.vstack([columns / unit, np.ones(columns.shape[1])])
        try:
            weights = nnls(system, np.eye(len(system))[-1], maxiter=50 * columns.shape[1])[0]
        except (RuntimeError, ValueError, np.linalg.LinAlgError):
            return columns[:, 0]
        return np.asarray(columns @ weights / weights.sum())

    def search(
        self, point: Point, stick: Yardstick, whiten: Callable[[Array], Array]
    ) -> Point | bool:
        """Sample gradients. Return a lower point, or whether an average of them is negligible."""
        matrix, before = whiten(np.eye(point.x.size)), math.inf
        for _ in range(self._room - 1):
            shortest = self.shortest(point, stick, whiten)
            if not 1 < (length := float(np.linalg.norm(shortest))) < before:
                return length <= 1
            move, before = -matrix @ shortest, length
            move *= _radius(point) / np.abs(move / stick.sizes).max()
            lowest, trial = descend(point, move)
            if lowest is not point:
                return lowest
            if not (math.isfinite(trial.value) and np.isfinite(trial.gradient).all()):
                break
            self.add(trial)
        return False

    def _rise_per_error(
        self, point: Point, stick: Yardstick, values: Array, gradients: Array
    ) -> float:
        """Return by how much, at least, the value was higher at one standard error from here."""
        squares = np.square(stick.in_errors(gradients)).sum(axis=1)
        rises = ((values - point.value) / squares)[(squares >= 1) & (values > point.value)]
        self._rise = min(self._rise, float(rises.min(initial=math.inf)))
        usual = point.precision / math.sqrt(point.size)
        return min(self._rise, usual) if math.isfinite(self._rise) else 0.0


def _radius(point: Point) -> float:
    steps = point.run.objective.difference_steps
    return 1e-7 if steps is None else 3e-5
