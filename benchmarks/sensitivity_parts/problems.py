"""Runs of ``auto`` on every kind of problem, each named and ready to be called."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import nist
import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.special import expit

import vssframe as vf
from vssframe_bench._speed._held_out import held_out_problems
from vssframe_bench._speed._workloads import bench_problems, other_problems
from vssframe_constraints import Constrained, ExpectedConstraint
from vssframe_moments import Moments, SimulatedLikelihood

Stated = Iterator[tuple[str, Any, Any]]

_MOST_STEPS = 1500
_LOSSES: dict[str, tuple[Any, Any]] = {
    "squares": (lambda z, y: (z - y) ** 2, lambda z, y: 2 * (z - y)),
    "logit": (lambda z, y: np.logaddexp(0, z) - (y > 0) * z, lambda z, y: expit(z) - (y > 0)),
    "median": (lambda z, y: np.abs(z - y), lambda z, y: np.sign(z - y)),
    "hinge": (
        lambda z, y: np.maximum(1 - np.sign(y) * z, 0),
        lambda z, y: -np.sign(y) * (np.sign(y) * z < 1),
    ),
}


def problems(nist_folder: Path) -> dict[str, Callable[[], vf.Result]]:
    """Return them by name."""
    stated = itertools.chain(_linear(), _smooth(), _beyond_a_mean(), _certified(nist_folder))
    solve = partial(vf.minimize, seed=0, max_iter=_MOST_STEPS)
    runs = {name: partial(solve, problem, x0) for name, problem, x0 in stated}
    for (name, problem, x0), budget in itertools.product(_simulations(), (None, 1000)):
        runs[f"{name}, budget {budget}"] = partial(solve, problem, x0, max_cost=budget)
    return runs


def _smooth() -> Stated:
    makers = dict(list(bench_problems().items())[::3]) | other_problems() | held_out_problems()
    for k, (name, make) in enumerate(makers.items()):
        for size in () if "1,000" in name else (20_000, 2000 if k % 3 else 150_000):
            work = make(np.random.default_rng(k), size)
            problem = vf.Expectation(work.fun, work.draws, work.jac, bounds=work.bounds)
            yield f"{name}, {size}", problem, work.x0


def _fit(loss: str, design: Any, response: Any, exact: bool, bounds: Any = None) -> vf.Expectation:
    value, slope = _LOSSES[loss]
    jac = (lambda x, d: slope(d[0] @ x, d[1]) @ d[0] / len(d[1])) if exact else None
    return vf.Expectation(
        lambda x, d: value(d[0] @ x, d[1]), (design, response), jac, bounds=bounds
    )


def _linear() -> Stated:
    """Yield fits with kinks, raw units, rare and collinear columns, bounds and separation."""
    rng = np.random.default_rng(0)
    for size, exact in ((400, True), (400, False), (12_000, True)):
        plain = np.c_[np.ones(size), rng.normal(size=(size, 3))]
        response = plain @ [0.5, 1.0, -1.0, 0.0] + rng.normal(size=size)
        designs = {
            "plain": plain,
            "raw units": plain * [1, 1e-5, 1e6, 10] + [0, 0, 0, 2000],
            "rare": np.c_[plain, rng.permutation(size) < 12],
            "collinear": np.c_[plain, 1000 * plain[:, 2]],
            "separated": np.c_[plain, (np.arange(size) < size // 7) * (response > 0)],
            "idle": np.c_[plain, np.zeros(size)],
        }
        for (name, design), loss in itertools.product(designs.items(), _LOSSES):
            if loss in ("squares", "logit") or name in ("plain", "raw units", "separated"):
                label, x0 = f"{loss}, {name}, {size}, jac {exact}", np.zeros(design.shape[1])
                yield label, _fit(loss, design, response, exact), x0
        bounded = _fit("logit", designs["separated"], response, exact, [(-0.5, 8)] * 5)
        yield f"bounded, {size}, jac {exact}", bounded, np.zeros(5)
    wide = rng.normal(size=(3000, 320))
    yield (
        "320 variables",
        _fit("logit", wide, wide[:, 0] + 3 * rng.normal(size=3000), True),
        wide[0] * 0,
    )
    draws = rng.normal(1, 1, 2000)
    others = {
        "jumps": lambda x, xi: np.abs(np.round(4 * (x[0] - xi))) + (x[1] > xi) + (x[1] - 1) ** 2,
        "saddle": lambda x, xi: (x[0] - xi) ** 2 + (x[1] ** 2 - 1) ** 2,
        "curved valley": lambda x, xi: ((1 + x[0]) * (2 + x[1]) - 5 * xi) ** 2,
        "no noise": lambda x, xi: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 0 * xi,
        "large constant": lambda x, xi: 1e7 + np.cosh(x[0] - xi) + (x[1] - xi) ** 2,
        "no end": lambda x, xi: np.exp(-x[0]) + (x[1] - xi) ** 2,
    }
    for name, fun in others.items():
        yield name, vf.Expectation(fun, draws), np.zeros(2)


def _beyond_a_mean() -> Stated:
    rng = np.random.default_rng(1)
    for size in (1000, 40_000):
        z, hidden = np.c_[np.ones(size), rng.normal(size=(size, 3))], rng.normal(size=size)
        w = np.c_[np.ones(size), 0.4 * z[:, 1:].sum(axis=1) + hidden]
        for name, link in (("linear", lambda t: t), ("exponential", np.exp)):
            rows = (z, w, link(w @ [0.3, 0.5]) + hidden)
            inner = partial(lambda x, d, link: d[0] * (d[2] - link(d[1] @ x))[:, None], link=link)
            yield f"{name} moments, {size}", Moments(inner, rows, weighting="optimal"), np.zeros(2)
        limits = [
            LinearConstraint([1, 1, 0, 0], ub=0.5),
            NonlinearConstraint(lambda x: x @ x, 0, 1),
            ExpectedConstraint(lambda x, d: d[0] @ x, ub=0.2),
        ]
        fit = _fit("logit", z, z @ [0.5, 1, -1, 0] + hidden, True)
        yield f"constraints, {size}", Constrained(fit, limits), np.zeros(4)
    panel = rng.normal(1, 1, (300, 3)) + rng.normal(size=(300, 1))

    def density(x: Any, y: Any, z: Any) -> Any:
        return -0.5 * ((y[:, :, None] - x[0] - x[1] * z[:, None, :, 0]) ** 2).sum(axis=1)

    yield "simulated likelihood", SimulatedLikelihood(density, panel, 1, 256), [0.0, 0.5]


def _certified(folder: Path) -> Stated:
    for case, start in itertools.product(nist.regressions(folder), (0, 1)):
        jac = None if start else case.gradient
        yield f"{case.name} {start}", vf.Expectation(case.loss, case.rows, jac), case.starts[start]


def _simulations() -> Stated:
    def stock(x: Any, rng: Any) -> Any:
        return (x - 4 * np.minimum(x, rng.normal([100, 20, 3], [20, 5, 1]))).sum()

    def valley(x: Any, rng: Any) -> Any:
        return 50 * (x[0] - x[1] - 0.1 * rng.normal()) ** 2 + (x.sum() - 4 - rng.normal()) ** 2

    def counts(x: Any, rng: Any) -> Any:
        return np.abs(np.round(x) - rng.poisson([7, 3])).sum()

    def edge(x: Any, rng: Any) -> Any:
        return ((x - rng.normal(2, 0.3, 2)) ** 2).sum() if x.sum() < 3 else np.inf

    def bowl(x: Any, rng: Any) -> Any:
        return np.hypot(1, x / np.geomspace(1e-2, 1e3, x.size) - rng.normal(1, 1, x.size)).sum()

    yield "stock", vf.Simulation(stock, n_max=60, bounds=[(0, None)] * 3), [50.0, 50.0, 0.0]
    yield "valley", vf.Simulation(valley, n_max=40), [9.0, 6.0]
    yield "noise", vf.Simulation(valley, None, 40, [(-10, 10)] * 2, False), [9.0, 6.0]
    yield "counts", vf.Simulation(counts, n_max=40, bounds=[(0, 20)] * 2), [1.0, 10.0]
    yield "edge", vf.Simulation(edge, n_max=20), [0.0, 1.0]
    yield "bowl", vf.Simulation(bowl, n_max=30), np.zeros(5)
