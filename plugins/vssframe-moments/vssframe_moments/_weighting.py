"""Reading a user's target and weighting matrix."""

from typing import Any

import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, matrix_bytes, real_numbers, require_memory

_SINGULAR = 1e-12  # The least eigenvalue of a correlation matrix.
_ASYMMETRY = 1e-5
_INVOLVED = 1e-3


def finite_numbers(given: Any, name: str) -> Array:
    """Return an argument as finite numbers."""
    try:
        array = real_numbers(given).copy()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, not {given!r}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but has NaN or infinite entries.")
    return array


def symmetric(given: Any, name: str) -> Array:
    """Return an argument as a symmetric matrix without negative eigenvalues."""
    matrix = finite_numbers(given, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be a square matrix, not of shape {matrix.shape}.")
    scaled = _correlations(matrix)
    if np.abs(scaled - scaled.T).max() > _ASYMMETRY:
        raise InputError(f"{name} must be symmetric.")
    if np.linalg.eigvalsh(scaled)[0] < -_ASYMMETRY:
        raise InputError(f"{name} must be positive definite, but has a negative eigenvalue.")
    return (matrix + matrix.T) / 2


def read_target(target: Any, covariance: Any) -> tuple[Array, Array | None]:
    """Return the target and its covariance. Rows of observations give both."""
    given = finite_numbers(target, "target")
    if given.ndim < 2:
        return given, None if covariance is None else symmetric(covariance, "target_covariance")
    if given.ndim > 2 or len(given) < 2 or covariance is not None:
        raise InputError(
            "target must be a number, one number per moment, or else, without target_covariance, "
            f"two or more rows of them, one per observation. It has shape {given.shape}."
        )
    what = f"The covariance of {given.shape[1]:,} moments"
    require_memory(matrix_bytes(given.shape[1]), what, "The observations belong on axis 0.")
    return given.mean(axis=0), np.atleast_2d(np.cov(given, rowvar=False)) / len(given)


def read_weighting(weighting: Any) -> Array | None:
    """Return R with ``R.T @ R`` equal to a given matrix, or None for a name."""
    if isinstance(weighting, str):
        if weighting not in ("optimal", "identity"):
            raise InputError(
                f"weighting must be 'optimal', 'identity' or a matrix, not {weighting!r}."
            )
        return None
    matrix = symmetric(weighting, "weighting")
    values, vectors = np.linalg.eigh(_correlations(matrix))
    if values[0] <= _SINGULAR:
        involved = (np.abs(vectors[:, values <= _SINGULAR]) > _INVOLVED).any(axis=1)
        raise InputError(
            f"The weighting matrix is singular in the moments {np.flatnonzero(involved).tolist()}. "
            "It must be positive definite."
        )
    return np.asarray(np.linalg.cholesky(matrix).T)


def rows_of(covariance: Array) -> Array:
    """Return as few rows as there can be whose outer products sum to a covariance matrix."""
    values, vectors = np.linalg.eigh(_correlations(covariance))
    kept = values > _SINGULAR
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T * np.sqrt(np.diag(covariance)))


def _correlations(matrix: Array) -> Array:
    units = np.sqrt(np.abs(np.diag(matrix)))
    units[units == 0] = 1.0
    return np.asarray(matrix / units / units[:, None])
