"""Residuals and Jacobians of eight least-squares test functions, as the GSLS paper states them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from vssframe.plugin import Array

Residuals: TypeAlias = tuple[Any, Any]

_PENALTY = 1e-5**0.5
_TENTHS = np.arange(1, 14) / 10
_BIGGS_DATA = np.exp(-_TENTHS) - 5 * np.exp(-10 * _TENTHS) + 3 * np.exp(-4 * _TENTHS)
_BELL_SIDE = [0.0009, 0.0044, 0.0175, 0.0540, 0.1295, 0.2420, 0.3521]
_BELL = np.array([*_BELL_SIDE, 0.3989, *reversed(_BELL_SIDE)])
_DEGREES = np.arange(1, 11)
_CHEBYSHEV_SLOPES = chebyshev.chebder(np.eye(11))[:, 1:]
_CHEBYSHEV_MEANS = np.array([0.0 if i % 2 else -1 / (i * i - 1) for i in range(1, 11)])


def biggs(x: Array) -> Residuals:
    """Biggs EXP6."""
    t = _TENTHS
    a, b, c = np.exp(-np.outer(x[[0, 1, 4]], t))
    jacobian = np.array([-t * x[2] * a, t * x[3] * b, a, -b, -t * x[5] * c, c]).T
    return x[2] * a - x[3] * b + x[5] * c - _BIGGS_DATA, jacobian


def gaussian(x: Array) -> Residuals:
    """Fit a bell curve."""
    offset = np.arange(7, -8, -1) / 2 - x[2]
    bell = np.exp(-x[1] * offset**2 / 2)
    jacobian = np.array([bell, -x[0] * bell * offset**2 / 2, x[0] * x[1] * bell * offset]).T
    return x[0] * bell - _BELL, jacobian


def box(x: Array) -> Residuals:
    """Box's three-dimensional function."""
    t = _TENTHS[:10]
    a, b, gap = np.exp(-t * x[0]), np.exp(-t * x[1]), np.exp(-t) - np.exp(-10 * t)
    return a - b - x[2] * gap, np.array([-t * a, t * b, -gap]).T


def penalty_1(x: Array) -> Residuals:
    """Penalty function I."""
    return np.append(_PENALTY * (x - 1), x @ x - 0.25), np.vstack(
        (_PENALTY * np.eye(x.size), 2 * x)
    )


def penalty_2(x: Array) -> Residuals:
    """Penalty function II."""
    grown, weights = np.exp(x / 10), np.arange(x.size, 0, -1)
    data, slopes = np.exp(_TENTHS[: x.size]), _PENALTY * np.diag(grown / 10)
    residuals = (
        [x[0] - 0.2],
        _PENALTY * (grown[1:] + grown[:-1] - data[1:] - data[:-1]),
        _PENALTY * (grown[1:] - np.exp(-0.1)),
        [weights @ x**2 - 1],
    )
    rows = (np.eye(1, x.size), slopes[1:] + slopes[:-1], slopes[1:], 2 * weights * x)
    return np.concatenate(residuals), np.vstack(rows)


def trigonometric(x: Array) -> Residuals:
    """Trigonometric function."""
    sine, cosine = np.sin(x), np.cos(x)
    residuals = x.size - cosine.sum() + _DEGREES * (1 - cosine) - sine
    return residuals, sine + np.diag(_DEGREES * sine - cosine)


def beale(x: Array) -> Residuals:
    """Beale's function."""
    i = _DEGREES[:3]
    jacobian = np.array([x[1] ** i - 1, x[0] * i * x[1] ** (i - 1)]).T
    return np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** i), jacobian


def chebyquad(x: Array) -> Residuals:
    """Chebyquad: nodes for an equal-weight quadrature on [0, 1]."""
    values = chebyshev.chebvander(2 * x - 1, 10)
    slopes = 2 * values[:, :-1] @ _CHEBYSHEV_SLOPES
    return values[:, 1:].mean(axis=0) - _CHEBYSHEV_MEANS, slopes.T / x.size
