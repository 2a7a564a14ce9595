"""Directions in which measured slopes or curvatures show nothing."""

import numpy as np

from vssframe._kernel.arrays import Array

_WEAK, _CLEARLY_DOWN = 1e-4, 1e-2


def flat_directions(rows: Array, norms: Array) -> Array:
    """Return those that `rows` hardly see, among the variables that have one of these `norms`."""
    among = norms > 0
    count = int(among.sum())
    square = np.vstack([rows[:, among] / norms[among], np.zeros((count, count))])
    if is_above(square.T @ square, 2 * _WEAK**2):
        return np.zeros((0, among.size))
    _, singular, right = np.linalg.svd(square, full_matrices=False)
    weak, singular = right[singular < _WEAK], np.maximum(singular[singular < _WEAK], 1e-10)
    tiers = np.split(weak, 1 + np.flatnonzero(singular[:-1] > 100 * singular[1:]))
    null = np.zeros((len(weak), among.size))  # One that is merely weak must not mix with a null.
    null[:, among] = np.vstack([sparse_basis(tier.T).T for tier in tiers]) / norms[among]
    return np.asarray(null / np.abs(null).max(axis=1, keepdims=True))


def split(matrix: Array, least: float) -> tuple[Array, Array, Array]:
    """Return eigenvalues and their vectors, and a basis in which there is no curvature to trust."""
    left, singular, _ = np.linalg.svd(matrix)  # Wide differences spoil only the right null space.
    kept = left[:, singular > least]
    values, vectors = np.linalg.eigh(kept.T @ (matrix + matrix.T) @ kept / 2)
    vectors, strong = kept @ vectors, (values > least) | (values < -_CLEARLY_DOWN)
    weak = np.hstack([left[:, singular <= least], vectors[:, ~strong]])
    return values[strong], vectors[:, strong], weak


def is_above(matrix: Array, least: float) -> bool:
    """Return whether every eigenvalue is, which is far quicker to see than what they are."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix - least * np.eye(len(matrix))).sum()))
    except np.linalg.LinAlgError:
        return False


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
