"""The covariance of the estimates, and the signs that a stationary point is no proper maximum."""

from collections.abc import Sequence

import attrs
import numpy as np

from vssframe import Result
from vssframe.plugin import Array
from vssframe_mixedlogit._likelihood import Likelihood, gradient_of

_STEP = 1e-6
_FLAT = 1e-7
# At a maximum, a further Newton step moves no utility. Under separation it moves some by about 1.
_UTILITY_STILL_MOVING = 0.3


@attrs.frozen(eq=False)
class Curvature:
    """The inverse of the information matrix, or NaN together with the `fault` that prevents it."""

    covariance: Array
    fault: str | None = None


def inspect_maximum(likelihood: Likelihood, result: Result, names: Sequence[str]) -> Curvature:
    """Invert the Hessian at the result, which is differenced from the exact gradient."""
    x, choices = result.x, likelihood.choices
    stream = likelihood.stream(result.seed, 0)

    def gradient(at: Array) -> Array:
        return gradient_of(likelihood.sums(at, stream, 0, likelihood.n_max))

    centre = gradient(x)
    steps = _STEP * np.maximum(np.abs(x), 1.0)
    hessian = np.array([gradient(x + shift) - centre for shift in np.diag(steps)]) / steps[:, None]
    # A standard deviation that ends on its bound of zero has no standard error.
    columns = choices.differences.shape[1]
    free = np.flatnonzero((np.arange(x.size) < columns) | (x > 0))
    values, vectors = np.linalg.eigh((hessian + hessian.T)[np.ix_(free, free)] / 2)
    covariance = np.full_like(hessian, np.nan)
    if not values[0] > _FLAT * max(values[-1], 0.0):
        flat = _leading([names[i] for i in free.tolist()], vectors[:, 0])
        return Curvature(
            covariance,
            f"The Hessian is singular or not definite, mainly along {flat}. The data may not "
            "identify these parameters, or may separate the choices perfectly.",
        )
    inverse = (vectors / values) @ vectors.T
    newton = (inverse @ centre[free])[:columns]
    if np.abs(choices.differences @ newton).max() > _UTILITY_STILL_MOVING:
        return Curvature(
            covariance,
            f"The likelihood still rises along {_leading(names, newton)}. If tol is not loose, "
            "this is separation: some choices are predicted perfectly, so no maximum exists.",
        )
    covariance[np.ix_(free, free)] = inverse / choices.people
    return Curvature(covariance)


def _leading(names: Sequence[str], vector: Array) -> str:
    weights = np.abs(vector)
    return ", ".join(names[i] for i in np.flatnonzero(weights >= 0.3 * weights.max()).tolist())
