"""Small moves from a point, measured in the variables' own sizes."""

import math

import numpy as np

from vssframe.plugin import Array, BoolArray, Point, scales_of


def free_variables(point: Point) -> BoolArray:
    """Return which variables no bound holds."""
    box = point.run.box
    return np.ones(point.x.size, dtype=bool) if box is None else ~box.holds(point.x, point.gradient)


def scaled_norm(point: Point, gradient: Array) -> float:
    """Return the norm of a gradient's free part, in the units of the objective."""
    scaled = gradient * scales_of(point).metric
    if point.run.box is not None:
        scaled *= free_variables(point)
    return math.sqrt(scaled @ scaled)


def least_shift(point: Point) -> float:
    """Return the share of a variable's size over which the gradient's change is clear."""
    return 1e-6 if point.run.objective.difference_steps is None else 1e-5


def gradient_changes(point: Point, moves: Array) -> tuple[Array, Array]:
    """Make each row's move, or its opposite at a bound. Return those made, and what they change."""
    made, changes = [], []
    for move in moves:
        end = point.moved(point.x + move)
        if point.run.box is not None and (end.x != point.x + move).any():
            ends = (end, point.moved(point.x - move))
            end = max(
                ends, key=lambda one: np.abs((one.x - point.x)[move != 0] / move[move != 0]).sum()
            )
        if (end.x != point.x).any():
            made.append(end.x - point.x)
            changes.append(end.gradient - point.gradient)
    shape = (len(made), point.x.size)
    return np.reshape(made, shape), np.reshape(changes, shape)


def sparse_basis(basis: Array) -> Array:
    """Return columns of the same span, each with an entry of its own: an axis, if one is in it."""
    basis = basis.copy()
    for k in range(basis.shape[1]):
        row, column = np.unravel_index(np.abs(basis[:, k:]).argmax(), basis[:, k:].shape)
        other = k + int(column)
        basis[:, [k, other]] = basis[:, [other, k]]
        pivot = basis[:, k] / basis[row, k]
        basis -= np.outer(pivot, basis[row])
        basis[:, k] = pivot
    return np.where(np.abs(basis) > 1e-9, basis, 0.0)
