"""The Hessian's products with moves: the problem's own if it has one, and else by differences."""

import numpy as np

from vssframe._geometry.flat import is_above, sparse_basis, split
from vssframe._kernel.arrays import Array
from vssframe._kernel.point import Point, read_at
from vssframe._kernel.problem import Feature
from vssframe._memory import has_memory, matrix_bytes

_AGREED = 1e-3
_REACH_SHARE, _WIDE = 0.1, 1e-2
_WEAK, _LEAST_EIGENVALUE = 1e-6, 1e-10
_ESCALATION = 8
_MOST_PASSES = 4


def given_products(point: Point, moves: Array) -> Array | None:
    """Return the problem's Hessian times each short move, unless the gradient contradicts it.

    A user's `hess` may be only a stand-in, so one difference along all the moves at once tests it.
    """
    if not _has_hessian(point) or not len(moves):
        return None
    products, shares = moves @ point.hessian, np.cos(np.arange(len(moves))) / len(moves) ** 0.5
    ahead, behind = (point.moved(point.x + sign * shares @ moves) for sign in (1, -1))
    gaps = moves @ (ahead.gradient - behind.gradient - point.hessian @ (ahead.x - behind.x))
    own = np.abs(np.einsum("ij,ij->i", moves, products))
    return products if (np.abs(gaps) <= _AGREED * np.sqrt(own * (shares**2 @ own))).all() else None


def hessian_products(point: Point, moves: Array) -> tuple[Array, Array]:
    """Do the work of `Geometry.hessian_products`."""
    moves = (shift := _least_shift(point)) * moves
    if (changes := given_products(point, moves)) is None:
        moves, changes = _gradient_changes(point, moves)
    return moves / shift, changes / shift


def inverse_hessian(point: Point, draws: int, reach: Array | None) -> Array | None:
    """Return the inverse Hessian from the first `draws`, or None if it bends downwards.

    `reach` is about how far each variable is going to move. Differences over that distance
    also see the mean curvature of a function with many small kinks.

    Few draws miss a rare category. A direction in which they show no curvature is measured again
    on more, up to the point's whole sample. If that shows none either, the scales give a guess.
    """
    scales = point.run.geometry.scales(point)
    sizes, least = np.maximum(np.abs(point.x), scales.lengths), _least_shift(point)
    shifts = sizes * (
        least if reach is None else np.clip(_REACH_SHARE * reach / sizes, least, _WIDE)
    )
    moves, usual = np.diag(shifts), np.zeros(point.x.size)
    roots: list[Array] = []
    spent, box = 0, point.run.box
    while True:
        if not roots and _has_hessian(point):
            moves = moves if box is None else moves[box.lower < box.upper]
            changes = moves @ point.on(draws).hessian
        else:
            moves, changes = _gradient_changes(point.on(draws), moves)
        matrix = moves @ changes.T
        is_axis = np.count_nonzero(moves, axis=1) == 1
        axes, places = np.nonzero(moves[is_axis])
        own = np.abs(np.diag(matrix)[is_axis]) / moves[is_axis][axes, places] ** 2
        usual[places] = np.where(usual[places] > 0, usual[places], own)
        guess = np.where(usual > 0, usual, scales.change / scales.metric**2)
        norms = np.sqrt(moves**2 @ guess)
        moves, matrix = moves / norms[:, None], matrix / np.outer(norms, norms)
        if not np.isfinite(matrix).all():
            return None
        if not roots and is_above(even := (matrix + matrix.T) / 2, _WEAK):
            roots.append(np.asarray(np.linalg.solve(np.linalg.cholesky(even), moves), np.float64))
            moves = moves[:0]
            break
        values, strong, weak = split(matrix, _WEAK if not roots else _LEAST_EIGENVALUE)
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


def _least_shift(point: Point) -> float:
    """Return the share of a variable's size over which the gradient's change is clear."""
    return 1e-6 if point.run.objective.difference_steps is None else 1e-5


def _gradient_changes(point: Point, moves: Array) -> tuple[Array, Array]:
    """Make each row's move, or its opposite at a bound. Return those made, and what they change."""
    x, box = point.x, point.run.box
    ends = x + moves
    if box is not None:
        ahead, behind = box.project(ends), box.project(x - moves)
        shares = np.abs((np.array([ahead, behind]) - x) / np.where(moves == 0, np.inf, moves))
        is_turned = (ahead != ends).any(axis=1) & (shares[1].sum(axis=1) > shares[0].sum(axis=1))
        ends = np.where(is_turned[:, None], behind, ahead)
    if not len(ends := ends[(ends != x).any(axis=1)]):
        return ends, ends
    return ends - x, read_at(point, "gradient", ends) - point.gradient


def _has_hessian(point: Point) -> bool:
    return Feature.HESSIAN in point.run.problem.provides and has_memory(matrix_bytes(point.x.size))
