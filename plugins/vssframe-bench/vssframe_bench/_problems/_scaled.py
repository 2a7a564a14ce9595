"""Problems of the form E[phi(xi x)], with one normal xi of mean 1 that scales the variables.

The first seven are from Krejić and Krklec (2013), section 5.1, and those named ``nm-`` from Krejić
and Lončar (2018), section 4. Each phi takes one point per row.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from vssframe import Expectation
from vssframe.plugin import Array
from vssframe_bench._problems._known import NORMAL_NODES, NORMAL_WEIGHTS, Recipe

_ROOTS = np.sqrt(np.arange(1.0, 11.0))


def _squares(u: Array) -> Any:
    return np.einsum("ij,ij->i", u, u)


def _products_without_each(factors: Array) -> Any:
    before, after = np.ones_like(factors), np.ones_like(factors)
    before[:, 1:] = np.cumprod(factors[:, :-1], axis=1)
    after[:, -2::-1] = np.cumprod(factors[:, :0:-1], axis=1)
    return before * after


def _aluffi(u: Array) -> Any:
    a, b = u.T
    return (a * a / 4 - 0.5) * a * a + 0.1 * a + b * b / 2


def _aluffi_gradient(u: Array) -> Any:
    a, b = u.T
    return np.column_stack(((a * a - 1) * a + 0.1, b))


def _rosenbrock(u: Array) -> Any:
    a, b = u.T
    return 100 * (b - a * a) ** 2 + (a - 1) ** 2


def _rosenbrock_gradient(u: Array) -> Any:
    a, b = u.T
    return np.column_stack((2 * (a - 1) - 400 * (b - a * a) * a, 200 * (b - a * a)))


def _exponential(u: Array) -> Any:
    return -np.exp(-_squares(u) / 2)


def _griewank(u: Array) -> Any:
    return 1 + _squares(u) / 4000 - np.cos(u / _ROOTS).prod(axis=1)


def _griewank_gradient(u: Array) -> Any:
    return u / 2000 + np.sin(u / _ROOTS) / _ROOTS * _products_without_each(np.cos(u / _ROOTS))


def _neumaier(u: Array) -> Any:
    return _squares(u - 1) - np.einsum("ij,ij->i", u[:, 1:], u[:, :-1])


def _neumaier_gradient(u: Array) -> Any:
    gradient = 2 * (u - 1)
    gradient[:, 1:] -= u[:, :-1]
    gradient[:, :-1] -= u[:, 1:]
    return gradient


def _salomon(power: float, u: Array) -> Any:
    radius = _squares(u) ** power
    return 1 - np.cos(2 * np.pi * radius) + 0.1 * radius


def _salomon_gradient(power: float, u: Array) -> Any:
    squares = np.maximum(_squares(u), np.finfo(float).tiny)
    slope = 2 * np.pi * np.sin(2 * np.pi * squares**power) + 0.1
    return (slope * 2 * power * squares ** (power - 1))[:, None] * u


def _sinusoidal(u: Array) -> Any:
    return -2.5 * np.sin(u - 30).prod(axis=1) - np.sin(5 * (u - 30)).prod(axis=1)


def _sinusoidal_gradient(u: Array) -> Any:
    slow, fast = (
        np.cos(b * (u - 30)) * _products_without_each(np.sin(b * (u - 30))) for b in (1, 5)
    )
    return -2.5 * slow - 5 * fast


def _moments(variance: float) -> tuple[float, float]:
    """Return the second and fourth moments of xi."""
    return 1 + variance, 1 + 6 * variance + 3 * variance**2


def aluffi_stationary_points(variance: float) -> Array:
    """Return x_1 at the global minimiser, the maximiser and the local minimiser."""
    second, fourth = _moments(variance)
    return np.sort(np.roots([fourth, 0, -second, 0.1]).real)


def _aluffi_minimiser(variance: float) -> Array:
    return np.array([aluffi_stationary_points(variance)[0], 0])


def _rosenbrock_minimiser(variance: float) -> Array:
    second, fourth = _moments(variance)
    roots = np.roots([400 * (fourth - second**2), 0, 2 * second, -2])
    x = roots[np.abs(roots.imag).argmin()].real
    return np.array([x, second * x * x])


def _neumaier_minimiser(variance: float) -> Array:
    index = np.arange(1.0, 11.0)
    return np.asarray(index * (11 - index) / (1 + variance))


def _origin(variance: float) -> Array:
    return np.zeros(10)


@attrs.frozen
class Family:
    """A phi, its start, and the source's full sample size for each variance."""

    title: str
    phi: Callable[[Array], Array]
    gradient: Callable[[Array], Array]
    x0: Sequence[float]
    sizes: dict[float, int]
    minimiser: Callable[[float], Array | None] = _origin
    noisy: int = 10  # How many of the first variables xi scales.


_ALUFFI = Family(
    "Aluffi-Pentini",
    _aluffi,
    _aluffi_gradient,
    [1, 1],
    {0.01: 100, 0.1: 200, 1: 600},
    _aluffi_minimiser,
    noisy=1,
)
_EXPONENTIAL = Family(
    "Exponential",
    _exponential,
    lambda u: -_exponential(u)[:, None] * u,
    [0.5] * 10,
    {0.1: 200, 1: 500},
)
FAMILIES = {
    "aluffi-pentini": _ALUFFI,
    "rosenbrock": Family(
        "Rosenbrock",
        _rosenbrock,
        _rosenbrock_gradient,
        [-1, 1.2],
        dict.fromkeys((0.001, 0.01, 0.1), 3500),
        _rosenbrock_minimiser,
        noisy=1,
    ),
    "exponential": _EXPONENTIAL,
    "griewank": Family("Griewank", _griewank, _griewank_gradient, [10] * 10, {0.1: 500, 1: 1000}),
    "neumaier": Family(
        "Neumaier 3",
        _neumaier,
        _neumaier_gradient,
        [1] * 10,
        {0.1: 500, 1: 2000},
        _neumaier_minimiser,
    ),
    "salomon": Family(
        "Salomon (squared norm)",
        partial(_salomon, 1),
        partial(_salomon_gradient, 1),
        [2] * 10,
        {0.1: 500, 1: 2000},
    ),
    "sinusoidal": Family(
        "Sinusoidal",
        _sinusoidal,
        _sinusoidal_gradient,
        [1] * 10,
        {0.1: 200, 1: 500},
        lambda _: None,
    ),
    "nm-aluffi-pentini": attrs.evolve(
        _ALUFFI, title="Aluffi-Pentini (both noisy)", x0=[10, 10], sizes={0.1: 100, 1: 100}, noisy=2
    ),
    # The source prints this one without its minus sign, and it then has no minimiser.
    "nm-exponential": attrs.evolve(
        _EXPONENTIAL, title="Exponential (flat start)", x0=[10] * 10, sizes={0.1: 100, 1: 100}
    ),
    "nm-salomon": Family(
        "Salomon",
        partial(_salomon, 0.5),
        partial(_salomon_gradient, 0.5),
        [10] * 10,
        {0.1: 1300, 1: 1300},
    ),
    "nm-sphere": Family("Sphere", _squares, lambda u: 2 * u, [10] * 10, {0.1: 200, 1: 200}),
}


def recipe(name: str, variance: float) -> Recipe:
    """Return a family's problem at one variance."""
    family, deviation = FAMILIES[name], variance**0.5

    def scaled(points: Array, xi: Array) -> Array:
        result = np.array(np.broadcast_to(points, (xi.size, points.shape[-1])))
        result[:, : family.noisy] *= xi[:, None]
        return result

    def values(x: Array, xi: Array) -> Array:
        return family.phi(scaled(x, xi))

    def gradients(x: Array, xi: Array) -> Array:
        return scaled(family.gradient(scaled(x, xi)), xi)

    nodes = 1 + deviation * NORMAL_NODES
    known = {
        "true_objective": lambda x: float(NORMAL_WEIGHTS @ values(np.asarray(x, float), nodes)),
        "true_gradient": lambda x: NORMAL_WEIGHTS @ gradients(np.asarray(x, float), nodes),
        "minimiser": family.minimiser(variance),
    }
    x0 = np.array(family.x0, dtype=np.float64)
    return Recipe(
        values, gradients, lambda rng, size: rng.normal(1, deviation, size), x0, None, known
    )


def build(name: str, variance: float) -> tuple[Expectation, Array]:
    """Return that problem with the source's sample size, and its start."""
    return recipe(name, variance).build(FAMILIES[name].sizes[variance])
