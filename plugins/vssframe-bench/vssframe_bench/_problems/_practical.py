"""Problems of the kinds that users bring: regression, inventory, finance and a queue."""

import math
from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from vssframe import Expectation, Simulation
from vssframe.plugin import Array, NamedProblem
from vssframe_bench._problems._known import NORMAL_NODES, NORMAL_WEIGHTS, Recipe

_DRAWS = 200_000


def logistic(n: int = 20, decades: float = 0.0, ridge: float = 1e-4) -> Recipe:
    """Ridge logistic regression on correlated columns whose scales span `decades`."""
    truth = np.random.default_rng(0).normal(size=n) * 2 / math.sqrt(n)
    scales = np.logspace(-decades / 2, decades / 2, n)

    def draw(rng: np.random.Generator, size: int) -> Any:
        rows = rng.normal(size=(size, n)) + 0.5 * rng.normal(size=(size, 1))
        return rows * scales * np.sign(rows @ truth + rng.logistic(size=size))[:, None]

    def values(x: Array, signed_rows: Array) -> Any:
        return np.logaddexp(0, -(signed_rows @ x)) + ridge / 2 * (x @ x)

    def gradient(x: Array, signed_rows: Array) -> Any:
        misfit = (1 - np.tanh(signed_rows @ x / 2)) / 2
        return ridge * x - misfit @ signed_rows / len(signed_rows)

    return Recipe(values, gradient, draw, np.zeros(n))


def newsvendor() -> Recipe:
    """Order against lognormal demand: 1 for each unit left over, 3 for each unit short."""
    log_demand, shortage = NormalDist(3.0, 0.5), 3.0
    mean = math.exp(log_demand.mean + log_demand.variance / 2)

    def expected_cost(x: Array) -> float:
        log_order = math.log(max(x[0], 1e-300))
        below = log_demand.cdf(log_order)
        left_over = x[0] * below - mean * log_demand.cdf(log_order - log_demand.variance)
        return float(left_over + shortage * (left_over + mean - x[0]))

    best = math.exp(log_demand.inv_cdf(shortage / (1 + shortage)))
    return Recipe(
        lambda x, demand: np.maximum(x - demand, shortage * (demand - x)),
        lambda x, demand: np.where(x > demand, 1.0, -shortage),
        lambda rng, size: rng.lognormal(log_demand.mean, log_demand.stdev, size),
        np.ones(1),
        bounds=[(0, None)],
        known={"true_objective": expected_cost, "minimiser": np.array([best])},
    )


def cvar_portfolio() -> Recipe:
    """Minimise the mean of the worst 5% of losses over ten assets with normal returns, in percent.

    The variables are nine weights, the tenth making up the budget, and the value at risk. The
    hinge of the Rockafellar-Uryasev form is smoothed over a tenth of a percent.
    """
    tail, width = 0.05, 0.1
    means, volatilities = np.linspace(0.2, 1.1, 10), np.linspace(2.0, 6.0, 10)
    covariance = np.outer(volatilities, volatilities) * (0.3 + 0.7 * np.eye(10))
    root = np.linalg.cholesky(covariance)

    def weights(x: Array) -> Array:
        return np.append(x[:-1], 1 - x[:-1].sum())

    def charge(loss: Array, level: float) -> Any:
        return level + width * np.logaddexp(0, (loss - level) / width) / tail

    def gradient(x: Array, returns: Array) -> Array:
        beyond = (1 + np.tanh((-returns @ weights(x) - x[-1]) / (2 * width))) / (2 * tail)
        by_weight = -beyond @ returns / len(returns)
        return np.append(by_weight[:-1] - by_weight[-1], 1 - beyond.mean())

    def expected_charge(x: Array) -> float:
        held = weights(x)
        loss = np.sqrt(held @ covariance @ held) * NORMAL_NODES - means @ held
        return float(NORMAL_WEIGHTS @ charge(loss, x[-1]))

    return Recipe(
        lambda x, returns: charge(-returns @ weights(x), x[-1]),
        gradient,
        lambda rng, size: means + rng.normal(size=(size, 10)) @ root.T,
        np.append(np.full(9, 0.1), 0.0),
        known={"true_objective": expected_charge},
    )


def queue() -> tuple[Simulation, Array]:
    """Choose the service rates of two queues in series, paying for rate and for time in system."""
    customers, prices = 100, np.array([0.5, 0.25])

    def replicate(rates: Array, rng: np.random.Generator) -> float:
        arrivals = times = np.cumsum(rng.exponential(size=customers))
        for rate in rates:
            service = rng.exponential(1 / rate, customers)
            work = np.cumsum(service)
            times = work + np.maximum.accumulate(times - work + service)
        return float(np.mean(times - arrivals) + prices @ rates)

    return Simulation(replicate, n_max=500, bounds=[(1.1, 10)] * 2), np.full(2, 5.0)


SMOOTH: dict[str, Callable[[], Recipe]] = {
    "logistic": logistic,
    "logistic-scaled": partial(logistic, decades=4),
    "cvar-portfolio": cvar_portfolio,
}
_ABOUT = {
    "logistic": "Ridge logistic regression with 20 variables",
    "logistic-scaled": "Ridge logistic regression with column scales from 0.01 to 100",
    "cvar-portfolio": "A ten-asset portfolio of least CVaR",
    "newsvendor": "A newsvendor's piecewise linear cost",
}


def _build(make: Callable[[], Recipe]) -> tuple[Expectation, Array]:
    return make().build(_DRAWS)


PROBLEMS = {
    name: NamedProblem(f"{_ABOUT[name]}, {_DRAWS:,} draws.", partial(_build, make))
    for name, make in (SMOOTH | {"newsvendor": newsvendor}).items()
} | {"queue": NamedProblem("Two queues in series: a simulation with no gradient.", queue)}
