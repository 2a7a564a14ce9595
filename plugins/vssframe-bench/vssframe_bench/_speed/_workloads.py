"""The problems on which ``auto`` is timed, each with its whole sample drawn beforehand."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from vssframe.plugin import Array
from vssframe_bench._problems import _practical, _scaled
from vssframe_bench._problems._known import Recipe


@attrs.frozen(eq=False)
class Workload:
    """What both `auto` and SciPy are given: vectorised values, the mean gradient, and the draws."""

    fun: Callable[[Array, Array], Array]
    jac: Callable[[Array, Array], Array]
    draws: Array
    x0: Array
    bounds: list[tuple[float, float]] | None = None


Maker = Callable[[np.random.Generator, int], Workload]


def _drawn(recipe: Recipe, rng: np.random.Generator, size: int) -> Workload:
    def mean_gradient(x: Array, xi: Array) -> Any:
        gradients = recipe.jac(x, xi)
        return gradients if gradients.ndim == 1 else np.ones(len(xi)) @ gradients / len(xi)

    return Workload(recipe.fun, mean_gradient, recipe.draw(rng, size), recipe.x0)


def bench_problems() -> dict[str, Maker]:
    """Return the bench's smooth expectations. The flat start and the cone are left out."""
    recipes = {
        f"{name}-{variance:g}": _scaled.recipe(name, variance)
        for name, family in _scaled.FAMILIES.items()
        for variance in family.sizes
        if name not in ("nm-exponential", "nm-salomon")
    }
    recipes |= {name: make() for name, make in _practical.SMOOTH.items()}
    return {name: partial(_drawn, recipe) for name, recipe in recipes.items()}


def _regression(
    rng: np.random.Generator,
    size: int,
    n: int = 30,
    decades: float = 0.0,
    tails: float | None = None,
    bound: float | None = None,
) -> Workload:
    """Least squares on correlated columns. The last column of a draw is the response."""
    mixing = np.eye(n) + rng.normal(size=(n, n)) / np.sqrt(2 * n)
    noise = (
        rng.normal(size=(size, n + 1)) if tails is None else rng.standard_t(tails, (size, n + 1))
    )
    rows = noise[:, :-1] @ mixing
    response = rows @ rng.normal(size=n) + noise[:, -1]
    return Workload(
        lambda x, xi: (xi @ np.append(x, -1)) ** 2 / 2,
        lambda x, xi: (xi @ np.append(x, -1) @ xi)[:-1] / len(xi),
        np.column_stack((rows * np.logspace(-decades / 2, decades / 2, n), response)),
        np.zeros(n),
        None if bound is None else [(-bound, bound)] * n,
    )


def _sorted_by_label(rng: np.random.Generator, size: int) -> Workload:
    """Logistic regression with an intercept, so that a row's first entry is its label."""
    rows = np.column_stack(
        (np.ones(size), rng.normal(size=(size, 14)) + rng.normal(size=(size, 1)))
    )
    labels = np.sign(rows @ rng.normal(0, 0.4, 15) + rng.logistic(size=size))
    recipe = _practical.logistic(15)
    return Workload(recipe.fun, recipe.jac, (rows * labels[:, None])[np.argsort(labels)], recipe.x0)


def _poisson(rng: np.random.Generator, size: int) -> Workload:
    rows = rng.normal(0, 0.5, (size, 10)) + rng.normal(0, 0.3, (size, 1))
    counts = rng.poisson(np.exp(rows @ rng.normal(0, 0.5, 10)))
    return Workload(
        lambda x, xi: np.exp(rate := xi[:, :-1] @ x) - xi[:, -1] * rate,
        lambda x, xi: (np.exp(xi[:, :-1] @ x) - xi[:, -1]) @ xi[:, :-1] / len(xi),
        np.column_stack((rows, counts)),
        np.zeros(10),
    )


def other_problems() -> dict[str, Maker]:
    """Return problems that are not in the bench, each awkward in its own way."""
    return {
        "least squares": _regression,
        "least squares, scales 0.01 to 100": partial(_regression, decades=4),
        "least squares, bounded": partial(_regression, bound=0.5),
        "least squares, t(3) rows and errors": partial(_regression, n=10, tails=3),
        "Poisson regression": _poisson,
        "logistic, sorted by label": _sorted_by_label,
        "logistic, 100 variables": partial(_drawn, _practical.logistic(100)),
        "logistic, 1,000 variables": partial(_drawn, _practical.logistic(1000)),
    }
