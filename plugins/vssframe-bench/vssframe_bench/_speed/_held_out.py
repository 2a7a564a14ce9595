"""Ten fits that are only timed. No constant of ``auto`` may be chosen by looking at them.

Each row is some columns and then the response. Half have standardised columns. The others are raw:
means away from zero, scales from 1 to 10, and two dummies.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from vssframe.plugin import Array
from vssframe_bench._speed._workloads import Maker, Workload

Generator = np.random.Generator


def _design(rng: Generator, size: int, n: int, raw: bool) -> tuple[Array, Array]:
    """Return `n` columns, the first of ones, and a combination of them with a spread of about 1."""
    columns = rng.normal(size=(size, n)) + 0.7 * rng.normal(size=(size, 1))
    if raw:
        columns[:, -2:] = 2.0 * (columns[:, -2:] > 1)
    columns[:, 0] = 1
    index = columns @ rng.normal(size=n) / np.sqrt(1.5 * n)
    if raw:
        columns[:, 1:-2] = (columns[:, 1:-2] + 2) * np.logspace(0, 1, n - 3)
        columns[:, -2:] /= 2
    return columns, index


def _linear(
    loss: Callable[[Array, Array], Any],
    slope: Callable[[Array, Array], Any],
    response: Callable[[Generator, Array], Any],
    n: int,
    raw: bool,
    rng: Generator,
    size: int,
) -> Workload:
    columns, index = _design(rng, size, n, raw)
    return Workload(
        lambda x, xi: loss(xi[:, :-1] @ x, xi[:, -1]),
        lambda x, xi: slope(xi[:, :-1] @ x, xi[:, -1]) @ xi[:, :-1] / len(xi),
        np.column_stack((columns, response(rng, index))),
        np.zeros(n),
    )


_probit = partial(
    _linear,
    lambda z, sign: -special.log_ndtr(sign * z),
    lambda z, sign: -sign * np.exp(-z * z / 2 - special.log_ndtr(sign * z)) / np.sqrt(2 * np.pi),
    lambda rng, z: np.sign(z + rng.normal(size=z.size)),
)
_gamma = partial(
    _linear,
    lambda z, y: z + y * np.exp(-z),
    lambda z, y: 1 - y * np.exp(-z),
    lambda rng, z: rng.gamma(3, np.exp(z) / 3),
)
_negative_binomial = partial(
    _linear,
    lambda z, y: (y + 2) * np.logaddexp(np.log(2), z) - y * z,
    lambda z, y: (y + 2) * special.expit(z - np.log(2)) - y,
    lambda rng, z: rng.negative_binomial(2, 2 / (2 + np.exp(z + 1))),
)
_student = partial(
    _linear,
    lambda z, y: np.log1p((z - y) ** 2 / 4),
    lambda z, y: 2 * (z - y) / (4 + (z - y) ** 2),
    lambda rng, z: 2 * z + rng.standard_t(4, z.size),
)
_censored = partial(  # Exponential lifetimes. The time of one that was cut short is negative.
    _linear,
    lambda z, t: np.abs(t) * np.exp(z) - (t > 0) * z,
    lambda z, t: np.abs(t) * np.exp(z) - (t > 0),
    lambda rng, z: np.where((t := rng.exponential(np.exp(-z))) < 2, t, -2),
)


def _softmax(rng: Generator, size: int) -> Workload:
    columns = _design(rng, size, 5, raw=False)[0]
    chosen = (columns @ rng.normal(0, 0.5, (5, 4)) + rng.gumbel(size=(size, 4))).argmax(axis=1)

    def fun(x: Array, xi: Array) -> Any:
        z = xi[:, :5] @ x.reshape(5, 3)
        return np.log1p(np.exp(z) @ np.ones(3)) - np.einsum("ij,ij->i", z, xi[:, 5:])

    def jac(x: Array, xi: Array) -> Any:
        odds = np.exp(xi[:, :5] @ x.reshape(5, 3))
        shares = odds / (1 + odds @ np.ones(3))[:, None]
        return (xi[:, :5].T @ (shares - xi[:, 5:])).ravel() / len(xi)

    return Workload(fun, jac, np.column_stack((columns, np.eye(4)[chosen, 1:])), np.zeros(15))


def _heteroscedastic(rng: Generator, size: int) -> Workload:
    """Return a normal model whose mean and log deviation are both linear."""
    columns, index = _design(rng, size, 6, raw=True)
    response = index + np.exp(0.3 * index) * rng.normal(size=size)

    def fun(x: Array, xi: Array) -> Any:
        spread = xi[:, :-1] @ x[6:]
        return spread + ((xi[:, -1] - xi[:, :-1] @ x[:6]) * np.exp(-spread)) ** 2 / 2

    def jac(x: Array, xi: Array) -> Any:
        weight = np.exp(-xi[:, :-1] @ x[6:])
        gap = (xi[:, -1] - xi[:, :-1] @ x[:6]) * weight
        return (np.stack((-gap * weight, 1 - gap**2)) @ xi[:, :-1]).ravel() / len(xi)

    return Workload(fun, jac, np.column_stack((columns, response)), np.zeros(12))


def _growth(rng: Generator, size: int) -> Workload:
    """Return least squares for a logistic curve, with its height, rate and midpoint."""
    times = rng.uniform(0, 20, size)
    heights = 10 * special.expit(0.5 * (times - 8)) + rng.normal(size=size)

    def jac(x: Array, xi: Array) -> Any:
        share = special.expit(x[1] * (since := xi[:, 0] - x[2]))
        gap = 2 * (x[0] * share - xi[:, 1])
        inner = gap * x[0] * share * (1 - share)
        return np.array([gap @ share, inner @ since, -x[1] * inner.sum()]) / len(xi)

    return Workload(
        lambda x, xi: (x[0] * special.expit(x[1] * (xi[:, 0] - x[2])) - xi[:, 1]) ** 2,
        jac,
        np.column_stack((times, heights)),
        np.array([5.0, 1.0, 5.0]),
    )


def _mixture(rng: Generator, size: int) -> Workload:
    """Return two normals: their means, their log deviations, and the log odds of the second."""

    def parts(x: Array, xi: Array) -> tuple[Any, Any]:
        gaps = (xi - x[:2, None]) * np.exp(-x[2:4, None])
        return gaps, (special.log_expit(x[4] * np.array([-1, 1])) - x[2:4])[:, None] - gaps**2 / 2

    def jac(x: Array, xi: Array) -> Any:
        gaps, logs = parts(x, xi)
        shares = special.expit(logs - logs[::-1])
        by_mean = -(shares * gaps).mean(axis=1) * np.exp(-x[2:4])
        by_spread = (shares * (1 - gaps**2)).mean(axis=1)
        return np.r_[by_mean, by_spread, special.expit(x[4]) - shares[1].mean()]

    draws = np.where(rng.random(size) < 0.3, rng.normal(3, 0.7, size), rng.normal(0, 1, size))
    start = np.array([-1.0, 1.0, 0.0, 0.0, 0.0])
    return Workload(lambda x, xi: -np.logaddexp(*parts(x, xi)[1]), jac, draws, start)


def _utility(rng: Generator, size: int) -> Workload:
    """Return the holdings of eight assets, with returns in percent, under exponential utility."""
    noise = rng.normal(size=(size, 8)) + rng.normal(size=(size, 1))
    return Workload(
        lambda x, xi: np.exp(-(xi @ x)),
        lambda x, xi: -np.exp(-(xi @ x)) @ xi / len(xi),
        np.linspace(0.3, 1, 8) + noise * np.linspace(2, 5, 8),
        np.zeros(8),
    )


def held_out_problems() -> dict[str, Maker]:
    """Return them by name."""
    return {
        "probit, raw": partial(_probit, 10, True),
        "gamma regression": partial(_gamma, 8, False),
        "negative binomial, raw": partial(_negative_binomial, 13, True),
        "Student's t regression": partial(_student, 12, False),
        "censored lifetimes, raw": partial(_censored, 7, True),
        "softmax": _softmax,
        "heteroscedastic, raw": _heteroscedastic,
        "growth curve, raw": _growth,
        "normal mixture": _mixture,
        "exponential utility": _utility,
    }
