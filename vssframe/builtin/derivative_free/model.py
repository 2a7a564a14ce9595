"""A quadratic fitted to values that may be exact, rough or noisy.

Sites are in coordinates in which the trust region is the unit ball. The value at s is a quadratic
plus two independent errors: a remainder that grows as the cube of |s|, and a roughness that is the
same everywhere. The Hessian is drawn towards a prior one. Without errors this is Powell's
interpolation of least Frobenius norm, and with large ones it is a regression. Restricted maximum
likelihood decides between them.
"""

import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from vssframe.plugin import Array

# The decimal logarithms of the remainder's and the roughness's variance, over the Hessian's.
Errors: TypeAlias = tuple[int, int]

USUAL_ERRORS: Errors = (-1, -3)
_ERRORS_SPREAD = 3.0
_LEAST_ERROR, _MOST_ERROR = -12, 3
_MOST_ROUGHNESS = 2  # Over the remainder, so that far sites always count for less.
_NEIGHBOURS = ((1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))
_ALIKE = 0.5  # The prior variance of a bend that all directions share.
_JITTER = 1e-12


@attrs.frozen(eq=False)
class Model:
    """A fit, with the standard deviations of its `roughness` and of its `misfit` at the edge."""

    gradient: Array
    hessian: Array
    errors: Errors
    roughness: float
    misfit: float
    _sites: Array
    _to_gradient: Array
    _to_residuals: Array

    def decrease(self, step: Array) -> float:
        """Return how much lower the model is after `step`."""
        return -float(self.gradient @ step + step @ self.hessian @ step / 2)

    def influence(self, step: Array) -> Array:
        """Return the derivative of that decrease by the value at each site."""
        bends = self._to_residuals @ _kernel(step[None], self._sites)[0]
        return np.asarray(-step @ self._to_gradient - bends @ self._to_residuals)


def fitted(sites: Array, values: Array, prior: Array, errors: Errors) -> Model:
    """Fit `values` above the centre's at n + 2 or more `sites`. `errors` are a first guess."""
    from scipy.linalg import solve_triangular

    count, n = sites.shape
    linear, kernel = np.column_stack([np.ones(count), sites]), _kernel(sites, sites)
    rest = values - np.einsum("ij,ij->i", sites @ prior, sites) / 2
    unit, remainders = float(np.abs(rest).max()) or 1.0, _distances(sites, values) ** 6

    @functools.cache
    def factors(errors: Errors) -> tuple[Array, Array]:
        """Return the covariance's Cholesky factor, and the pivots of the regression under it."""
        own = 10.0 ** errors[0] * remainders + 10.0 ** errors[1] + _JITTER * kernel.diagonal()
        lower = np.linalg.cholesky(kernel + np.diag(own))
        whitened = solve_triangular(lower, np.column_stack([linear, rest / unit]), lower=True)
        return np.asarray(lower, float), np.abs(np.diagonal(np.linalg.qr(whitened, "r")))

    def deviance(errors: Errors) -> float:
        lower, pivots = factors(errors)
        logs = np.log(pivots + 1e-150)
        fit = np.log(lower.diagonal()).sum() + logs[:-1].sum() + (count - n - 1) * logs[-1]
        return float(2 * fit + (math.dist(errors, USUAL_ERRORS) / _ERRORS_SPREAD) ** 2)

    errors = _likeliest(deviance, errors)
    lower, pivots = factors(errors)
    whiten = solve_triangular(lower, np.eye(count), lower=True)
    solve = np.linalg.pinv(whiten @ linear, rcond=1e-15)
    to_linear = solve @ whiten
    to_residuals = whiten - whiten @ linear @ to_linear  # Its square would lose all precision.
    bends = (sites.T * (to_residuals.T @ (to_residuals @ rest))) @ sites
    scale = unit * float(pivots[-1]) / math.sqrt(count - n - 1)
    return Model(
        gradient=to_linear[1:] @ rest,
        hessian=prior + 2 * (bends + _ALIKE * np.trace(bends) * np.eye(n)),
        errors=errors,
        roughness=scale * 10 ** (errors[1] / 2),
        misfit=scale * math.sqrt((solve[1:] ** 2).sum() / n + sum(10.0**e for e in errors)),
        sites=sites,
        to_gradient=to_linear[1:],
        to_residuals=to_residuals,
    )


def _likeliest(deviance: Callable[[Errors], float], errors: Errors) -> Errors:
    while True:
        near = [(errors[0] + a, errors[1] + b) for a, b in _NEIGHBOURS]
        allowed = [
            (a, b)
            for a, b in near
            if min(a, b) >= _LEAST_ERROR and max(a, b) <= _MOST_ERROR and b - a <= _MOST_ROUGHNESS
        ]
        if (best := min([errors, *allowed], key=deviance)) == errors:
            return errors
        errors = best


def _kernel(a: Array, b: Array) -> Array:
    """Return the prior covariance of the quadratic part between two sets of sites."""
    return np.asarray((a @ b.T) ** 2 + _ALIKE * np.outer((a * a).sum(axis=1), (b * b).sum(axis=1)))


def _distances(sites: Array, values: Array) -> Array:
    """Return each site's distance. A value far above the others, as near a pole, counts as far."""
    distances: Array = np.linalg.norm(sites, axis=1)
    near = np.argsort(distances, kind="stable")[1 : 2 * sites.shape[1] + 1]
    if not (usual := float(np.median(np.abs(values[near]) / distances[near].clip(0.05, 1)))):
        return distances
    return np.asarray(np.maximum(distances, np.sqrt((values / usual).clip(0, 1e6)) / 3))
