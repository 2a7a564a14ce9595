"""Measuring the Hessian on a small sample, by differences of its gradient.

Steps on the full sample are the dear ones, and BFGS needs many to learn what n gradients on a few
percent of the draws can show. A measured Hessian makes each of those steps gain a digit or more,
however the variables are scaled. BFGS then corrects it with the exact pairs.
"""

import math

import attrs
import numpy as np

from vssframe.builtin.auto.moves import gradient_changes, least_shift, scaled_norm, sparse_basis
from vssframe.builtin.auto.svrg import part_size
from vssframe.builtin.auto.sizes import round_size
from vssframe.plugin import Array, Feature, Point, scales_of

_MOST_OF_SAMPLE = 0.1
_EARLY_SHARE = 1 / 8
# Fewer draws per variable give a matrix worse than what BFGS has learnt by then.
_PER_VARIABLE_EARLY, _PER_VARIABLE_LAST = 10, 30
# Where steps are rehearsed: the passes and the draws to spend from a sixteenth of the sample on.
_LATE, _ROUGH_BUDGET, _PER_VARIABLE_MOST = 16, 0.12, 150
_FEW_STEPS, _AFTER_FAILURE = 2, 4
_FIRST_PATIENCE = 20
_SHORTEST_RECORD = 6
_REACH_SHARE = 0.1
_WIDE = 1e-2
_WEAK, _LEAST_EIGENVALUE, _CLEARLY_DOWN = 1e-6, 1e-10, 1e-2
_ESCALATION = 8
_MOST_PASSES = 4
_FULL_FALL = 1e5  # About how far the gradient has to fall on the full sample.


@attrs.define
class Probes:
    """Decides when to measure, and on how many draws.

    A measurement within the budget is made whenever the sample has doubled. One beyond it is made
    only when BFGS is so slow that the steps it would save cost well more than it does. That is
    asked at intervals that double, and on reaching the full sample.

    Where steps are rehearsed, a rougher matrix will do. It is measured before the full sample, and
    not again if it has served well.
    """

    budget: float
    is_rehearsed: bool
    size: int = 0
    measured: int = 0  # The size of the sample at the last measurement within the budget.
    patience: int = _FIRST_PATIENCE
    norms: list[float] = attrs.Factory(list)

    def draws_due(self, point: Point) -> int:
        """Count a step, and return on how many draws to measure before it; 0 for not now."""
        n, n_max = point.x.size, point.run.n_max
        if point.size >= 2 * self.size:
            self.size, record, self.norms = point.size, self.norms, []
            if draws := self._on_arrival(point, steps=len(record) + 1):
                self.measured = point.size
                return draws
            if not point.is_full or len(record) < _SHORTEST_RECORD:
                return 0
        else:
            self.norms.append(scaled_norm(point, point.gradient))
            if len(self.norms) < self.patience:
                return 0
            record, self.norms = self.norms, []
        draws = min(max(self._affordable(point, point.is_full), self.patience * n), point.size)
        if _steps_needed(record) < _FIRST_PATIENCE + 2 * n * draws / n_max:
            return 0
        if draws < _PER_VARIABLE_EARLY * n and not point.is_full:
            return 0
        self.patience *= 2
        return draws

    def _affordable(self, point: Point, is_late: bool) -> int:
        share = min(_MOST_OF_SAMPLE, self.budget / point.x.size) * (1 if is_late else _EARLY_SHARE)
        return min(int(share * point.run.n_max), point.size)

    def _on_arrival(self, point: Point, steps: int) -> int:
        """Return the draws for a new sample, after so many `steps` on the one before."""
        n, n_max = point.x.size, point.run.n_max
        is_rough = self.is_rehearsed and part_size(point.run) > 0
        is_late = _LATE * point.size > n_max if is_rough else point.is_full
        draws = self._affordable(point, is_late)
        if draws < n * (_PER_VARIABLE_LAST if is_late else _PER_VARIABLE_EARLY):
            return 0
        if not is_rough:
            return draws
        is_repeat = self.measured > 0 and is_late == (_LATE * self.measured > n_max)
        if is_repeat and steps <= _FEW_STEPS:
            return 0
        wanted = float(_PER_VARIABLE_LAST * n)
        if is_late:
            wanted = max(wanted, min(_ROUGH_BUDGET * n_max / n, _PER_VARIABLE_MOST * n))
            wanted *= _AFTER_FAILURE if is_repeat else 1
        return min(round_size(min(wanted, draws)), point.size)


def _steps_needed(norms: list[float]) -> float:
    """Return the steps that a full sample takes, at the pace between the record's two halves."""
    half = len(norms) // 2
    before, now = min(norms[:half]), min(norms[half:])
    return half * math.log(_FULL_FALL) / math.log(before / now) if 0 < now < before else math.inf


def measured_inverse(point: Point, draws: int, reach: Array | None) -> Array | None:
    """Return the inverse Hessian from the first `draws`, or None if it bends downwards.

    `reach` is about how far each variable is going to move. Differences over that distance
    also see the mean curvature of a function with many small kinks.

    Few draws miss a rare category. A direction in which they show no curvature is measured again
    on more, up to the point's whole sample. If that shows none either, the scales give a guess.
    """
    scales = scales_of(point)
    sizes, least = np.maximum(np.abs(point.x), scales.lengths), least_shift(point)
    shifts = sizes * (
        least if reach is None else np.clip(_REACH_SHARE * reach / sizes, least, _WIDE)
    )
    moves, usual = np.diag(shifts), np.zeros(point.x.size)
    roots: list[Array] = []
    spent, box = 0, point.run.box
    while True:
        if not roots and Feature.HESSIAN in point.run.problem.provides:
            moves = moves if box is None else moves[box.lower < box.upper]
            changes = moves @ point.on(draws).hessian
        else:
            moves, changes = gradient_changes(point.on(draws), moves)
        bends = moves @ changes.T
        if not np.isfinite(bends).all():
            return None
        for i in np.flatnonzero(np.count_nonzero(moves, axis=1) == 1):
            usual += (usual == 0) * (moves[i] != 0) * abs(bends[i, i]) / (moves[i] @ moves[i])
        guess = np.where(usual > 0, usual, scales.change / scales.metric**2)
        norms = np.sqrt(moves**2 @ guess)
        moves, bends = moves / norms[:, None], bends / np.outer(norms, norms)
        values, strong, weak = _split(bends, _WEAK if not roots else _LEAST_EIGENVALUE)
        roots.append((strong.T @ moves) / np.sqrt(np.abs(values))[:, None])
        if (values < 0).any():
            return None
        moves, last = sparse_basis(weak).T @ moves, draws == point.size and len(roots) > 1
        draws = min(_ESCALATION * draws, point.size)
        spent += len(moves) * draws
        if last or not len(moves) or spent > _MOST_PASSES * max(point.run.n_max, 1000):
            break
        moves = moves / np.abs(moves / shifts).max(axis=1, keepdims=True)
    root = np.vstack([*roots, moves / np.sqrt(moves**2 @ guess)[:, None]])
    inverse: Array = root.T @ root
    if box is not None:
        inverse += np.diag((box.lower == box.upper) / guess)
    return inverse


def _split(bends: Array, least: float) -> tuple[Array, Array, Array]:
    """Return eigenvalues and their vectors, and a basis in which there is no curvature to trust."""
    left, singular, _ = np.linalg.svd(bends)  # Wide differences spoil only the right null space.
    kept = left[:, singular > least]
    values, vectors = np.linalg.eigh(kept.T @ (bends + bends.T) @ kept / 2)
    vectors, strong = kept @ vectors, (values > least) | (values < -_CLEARLY_DOWN)
    weak = np.hstack([left[:, singular <= least], vectors[:, ~strong]])
    return values[strong], vectors[:, strong], weak
