"""The built-in example: Rosenbrock's function with a noisy first variable."""

import numpy as np

from vssframe import Expectation
from vssframe.plugin import Array


def _values(x: Array, xi: Array) -> Array:
    u: Array = x[0] * xi
    valley: Array = x[1] - u * u
    return 100 * valley**2 + (u - 1) ** 2


def _gradients(x: Array, xi: Array) -> Array:
    u = x[0] * xi
    valley = x[1] - u * u
    return np.column_stack(((2 * (u - 1) - 400 * valley * u) * xi, 200 * valley))


def noisy_rosenbrock() -> tuple[Expectation, list[float]]:
    """Return the problem, with noise of mean 1 and variance 0.01, and its usual start."""
    problem = Expectation(
        _values, lambda rng, size: rng.normal(1.0, 0.1, size), jac=_gradients, n_max=200_000
    )
    return problem, [-1.0, 1.2]
