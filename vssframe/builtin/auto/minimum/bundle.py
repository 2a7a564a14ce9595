"""A minimum at a kink, where no gradient is small but an average of those nearby is.

The shortest vector in the convex hull of nearby gradients either shows that, or is the direction
of steepest descent. A gradient sampled along it then leads down, or shortens that vector.

Reference: Burke, Lewis and Overton, SIAM Journal on Optimization 15 (2005) 751-779.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from vssframe.builtin.auto import tuning
from vssframe.builtin.auto.minimum.decrement import Decrement
from vssframe.plugin import Array, Point, scales_of, values_of


class _Seen(NamedTuple):
    x: Array
    value: float
    gradient: Array


class Bundle:
    """The last points seen on the full sample. A step of so many `errors` is negligible."""

    def __init__(self, dimension: int) -> None:
        self._room = min(3 * dimension + 20, tuning.BUNDLE_SIZE)
        self._seen: deque[_Seen] = deque(maxlen=self._room)
        self._rise, self._noise = math.inf, 0.0
        self._is_slope: dict[bytes, bool] = {}

    def add(self, point: Point) -> None:
        """Keep a point."""
        if not self._seen or (point.x != self._seen[-1].x).any():
            self._seen.append(_Seen(point.x, point.value, point.gradient))

    def last_move(self, steps: int) -> Array:
        """Return how x has moved over the last few steps."""
        return self._seen[-1].x - self._back(steps).x

    def is_settled(self, point: Point, steps: int) -> bool:
        """Return whether the last few steps have gained nothing that counts."""
        if len(self._seen) <= steps:
            return False
        return self._back(steps).value - point.value <= point.run.geometry.negligible(point)

    def is_gaining(self, point: Point, steps: int) -> bool:
        """Return whether the last few steps have gained as much as a standard error of x costs."""
        gain = self._back(steps).value - point.value
        return gain > point.precision / math.sqrt(point.size) > 0

    def is_rough(self, point: Point, decrement: Decrement, errors: float) -> bool:
        """Return whether the gradient is far from linear along the last step, which is short."""
        if len(self._seen) < 2:
            return False
        before, whiten = self._seen[-2], decrement.whitening(errors, tuning.SHARE_AT_KINKS)
        middle = point.moved((point.x + before.x) / 2).gradient
        gap = np.linalg.norm(whiten(middle - (point.gradient + before.gradient) / 2))
        return bool(gap >= tuning.ROUGH * np.linalg.norm(whiten(point.gradient - before.gradient)))

    def cancels(self, point: Point, decrement: Decrement, errors: float) -> bool:
        """Return whether an average of the gradients that still hold at `point` is negligible."""
        return bool(np.linalg.norm(self._shortest(point, decrement, errors)) <= 1)

    def search(self, point: Point, decrement: Decrement, errors: float) -> Point | bool:
        """Sample gradients. Return a lower point, or whether an average of them is negligible."""
        whiten, before = decrement.whitening(errors, tuning.SHARE_AT_KINKS), math.inf
        if np.linalg.norm(whiten(point.gradient)) <= 1:
            return True
        matrix, steps = whiten(np.eye(point.x.size)), point.run.objective.difference_steps
        rng, misses = np.random.default_rng(len(self._is_slope)), 0
        for _ in range(self._room - 1):
            shortest = self._shortest(point, decrement, errors)
            misses = 0 if (length := float(np.linalg.norm(shortest))) < before else misses + 1
            if not length > 1 or misses > (0 if steps is None else tuning.FEW_STEPS):
                return length <= 1
            move, before = -matrix @ shortest, min(length, before)
            move *= _radius(point) / np.abs(move / decrement.sizes).max()
            lowest, trial = point.run.geometry.descend(point, move)
            if lowest is not point:
                return lowest
            if steps is not None:  # Differences must be taken beside the kinks.
                aside = min(10 * steps.relative, _radius(point) / 3) * rng.normal(size=move.size)
                trial = point.moved(trial.x + aside * decrement.sizes)
            if not (math.isfinite(trial.value) and np.isfinite(trial.gradient).all()):
                break
            self.add(trial)
        return False

    def _back(self, steps: int) -> _Seen:
        """Return the point so many steps ago, or the oldest that is kept."""
        return self._seen[max(-1 - steps, -len(self._seen))]

    def _shortest(self, point: Point, decrement: Decrement, errors: float) -> Array:
        """Return the shortest such average, whitened."""
        xs, values, gradients = map(np.array, zip(*self._seen, strict=True))
        gaps = np.abs(point.value - values - np.einsum("ij,ij->i", gradients, point.x - xs))
        near = np.abs((xs - point.x) / decrement.sizes).max(axis=1) <= 2 * _radius(point)
        allowed = errors**2 * self._rise_per_error(point, decrement, values, gradients)
        holding = near | (gaps <= allowed + 4 * point.run.geometry.negligible(point))
        xs, gradients = (
            np.vstack([point.x, xs[holding]]),
            np.vstack([point.gradient, gradients[holding]]),
        )
        columns = decrement.whitening(errors, tuning.SHARE_AT_KINKS)(gradients).T
        while (kept := np.array([self._is_slope.get(x.tobytes(), True) for x in xs])).any():
            weights = _nearest_to_zero(columns[:, kept])
            shortest = columns[:, kept] @ weights
            used, length = xs[kept][weights > 0], float(np.linalg.norm(shortest))
            if length > 1 or min(self._is_true(point, x) for x in used):
                return np.asarray(shortest)
        return columns[:, 0] * max(1.0, 2 / np.linalg.norm(columns[:, 0]))

    def _is_true(self, point: Point, x: Array) -> bool:
        """Return whether the gradient at x is a slope. Differences across a kink are none.

        The values then have a fourth difference, like that of one draw's kink.
        """
        if (steps := point.run.objective.difference_steps) is None:
            return True
        if x.tobytes() not in self._is_slope:
            move = 2 * steps.relative * steps.sizes(x) * np.cos(np.arange(x.size) ** 2)
            values = values_of([point.moved(x + k * move) for k in range(-2, 3)])
            of_kink = steps.relative * scales_of(point).change / point.size
            self._noise = self._noise or point.run.geometry.noise(point)
            allowed = 1e-2 * of_kink + point.run.geometry.rounding(point) / 4 + 25 * self._noise
            self._is_slope[x.tobytes()] = abs(np.diff(values, 4)[0]) <= allowed
        return self._is_slope[x.tobytes()]

    def _rise_per_error(
        self, point: Point, decrement: Decrement, values: Array, gradients: Array
    ) -> float:
        """Return by how much, at least, the value was higher at one standard error from here."""
        squares = np.square(decrement.whitening(1.0, tuning.SHARE_AT_KINKS / 100)(gradients)).sum(
            axis=1
        )
        rises = ((values - point.value) / squares)[(squares >= 1) & (values > point.value)]
        self._rise = min(self._rise, float(rises.min(initial=math.inf)))
        usual = point.precision / math.sqrt(point.size)
        return min(self._rise, usual) if math.isfinite(self._rise) else 0.0


def _nearest_to_zero(columns: Array) -> Array:
    """Return the weights of their shortest average."""
    from scipy.optimize import nnls  # Slow to import, and rarely needed.

    unit, count = float(np.linalg.norm(columns[:, 0])) or 1.0, columns.shape[1]
    system = np.vstack([columns / unit, np.ones(count)])
    try:
        weights = nnls(system, np.r_[0 * columns[:, 0], 1.0], maxiter=50 * count)[0]
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return np.asarray(np.eye(1, count)[0])
    return np.asarray(weights / weights.sum())


def _radius(point: Point) -> float:
    steps = point.run.objective.difference_steps
    return 1e-7 if steps is None else max(1e-7, 5 * steps.relative)
