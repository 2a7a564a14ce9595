"""Measuring the Hessian on a small sample, by differences of its gradient.

Steps on the full sample are the dear ones, and BFGS needs many to learn what n gradients on a few
percent of the draws can show. A measured Hessian makes each of those steps gain a digit or more,
however the variables are scaled. BFGS then corrects it with the exact pairs.
"""

import math

import attrs
import numpy as np

from vssframe.plugin import Array, Point

_MOST_OF_SAMPLE = 0.1
_EARLY_SHARE = 1 / 8
# Fewer draws per variable give a matrix worse than what BFGS has learnt by then.
_PER_VARIABLE_EARLY, _PER_VARIABLE_LAST = 10, 30
_FIRST_PATIENCE = 20
_REACH_SHARE = 0.1
_SHIFT_RANGE = (1e-6, 1e-2)
_LEAST_EIGENVALUE = 1e-9


@attrs.define
class Probes:
    """Decides when to measure, and on how many draws.

    A measurement within the budget is made whenever the sample has doubled. One beyond it is made
    only when BFGS is so slow that the steps it would save cost well more than it does.
    """

    budget: float
    size: int = 0
    patience: int = _FIRST_PATIENCE
    norms: list[float] = attrs.Factory(list)

    def draws_due(self, point: Point) -> int:
        """Count a step, and return on how many draws to measure before it; 0 for not now."""
        n, n_max = point.x.size, point.run.n_max
        share = min(_MOST_OF_SAMPLE, self.budget / n) * (1 if point.is_full else _EARLY_SHARE)
        draws = min(int(share * n_max), point.size)
        if point.size >= 2 * self.size:
            self.size, self.norms = point.size, []
            enough = n * (_PER_VARIABLE_LAST if point.is_full else _PER_VARIABLE_EARLY)
            return draws if draws >= enough else 0
        self.norms.append(point.gradient_norm)
        if len(self.norms) < self.patience:
            return 0
        steps_left, self.norms = self._steps_left(point.run.tol), []
        draws = min(max(draws, self.patience * n), point.size)
        if steps_left < _FIRST_PATIENCE + 2 * n * draws / n_max:
            return 0
        if draws < _PER_VARIABLE_EARLY * n and not point.is_full:
            return 0
        self.patience *= 2
        return draws

    def _steps_left(self, tol: float) -> float:
        """Extrapolate the fall of the gradient norm between the two halves of the record."""
        half = len(self.norms) // 2
        before, now = min(self.norms[:half]), min(self.norms[half:])
        if not (0 < now < before and tol > 0):
            return math.inf
        return half * math.log(now / tol) / math.log(before / now)


def measured_inverse(point: Point, reach: Array | None) -> Array | None:
    """Return the inverse Hessian on the point's sample, or None unless it is positive definite.

    `reach` is about how far each variable is going to move. Differences over that distance
    also see the mean curvature of a function with many small kinks.
    """
    x, box = point.x, point.run.box
    least, most = (limit * np.maximum(np.abs(x), 1.0) for limit in _SHIFT_RANGE)
    shifts = least if reach is None else np.clip(_REACH_SHARE * reach, least, most)
    if box is not None:
        shifts = np.where(box.upper - x >= x - box.lower, shifts, -shifts)
    hessian, free = np.eye(x.size), np.ones(x.size, dtype=bool)
    for i, shift in enumerate(np.diag(shifts)):
        shifted = point.moved(x + shift)
        free[i] = shifted.x[i] != x[i]
        if free[i]:
            hessian[i] = (shifted.gradient - point.gradient) / (shifted.x[i] - x[i])
            if not 0 < hessian[i, i] < np.inf:
                return None
    scale = 1 / np.sqrt(np.diag(hessian))
    unit = np.where(np.outer(free, free), hessian * np.outer(scale, scale), np.eye(x.size))
    if not np.isfinite(unit).all():
        return None
    values, vectors = np.linalg.eigh((unit + unit.T) / 2)
    if values[0] < _LEAST_EIGENVALUE:
        return None
    root = scale[:, None] * vectors / np.sqrt(values)
    inverse: Array = root @ root.T
    return inverse
