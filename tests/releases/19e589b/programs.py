"""The calls that wrote the files beside this one, with release 19e589b. Never edit this.

There is a problem of every kind. Each imports its plugin only when it is built.
"""

import tomllib
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint

import vssframe as vf

HERE = Path(__file__).parent
SEED = 5


def rows(size):
    return np.random.RandomState(0).normal([1, 2], [1, 0.5], (size, 2))


def fun(x, xi):
    gap = x - xi
    return (gap**2 / 2 + gap**4 / 20).sum(axis=-1)


def jac(x, xi):
    return (x - xi) + (x - xi) ** 3 / 5


def replicate(x, rng):
    return fun(x, rng.normal([1, 2], 0.2))


def mean():
    return vf.Expectation(fun, rows(10_000), jac), [3.0, -1.0], "auto"


def named_parts():
    parts = {"direction": "rehearsed-bfgs", "step_rule": "wolfe-slopes"}
    solver = vf.compose(**parts, sample_scheduler={"name": "lean-staged", "factor": 4})
    return vf.Expectation(fun, rows(300), jac), [3.0, -1.0], solver


def differenced():
    problem = vf.Expectation(
        lambda p, xi: fun(np.array([p["a"], p["b"]]), xi),
        lambda rng, size: rng.normal([1, 2], size=(size, 2)),
        n_max=300,
        bounds={"b": (None, 1.5)},
    )
    return problem, {"a": 3.0, "b": -1.0}, "auto"


def simulation():
    return vf.Simulation(replicate, n_max=6), [3.0, -1.0], "auto"


def simulation_with_one_part():
    solver = vf.compose(precision_estimator="clt")
    return vf.Simulation(replicate, n_max=4), [3.0, -1.0], solver


def constrained():
    from vssframe_constraints import Constrained, ExpectedConstraint

    limits = [LinearConstraint([1, 1], ub=2), ExpectedConstraint(lambda x, xi: xi @ x, ub=3)]
    return Constrained(vf.Expectation(fun, rows(200), jac), limits), [3.0, -1.0], "auto"


def function_of_means():
    from vssframe_moments import FunctionOfMeans

    problem = FunctionOfMeans(
        lambda x, m: m[1] - m[0] ** 2 - m[0], lambda x, r: np.c_[r @ x, (r @ x) ** 2], rows(200)
    )
    return problem, [0.1, 0.1], "auto"


def moments():
    from vssframe_moments import Moments

    def conditions(x, y):
        return np.c_[y - x[0], (y - x[0]) ** 2 - np.exp(x[1]), (y - x[0]) ** 3]

    return Moments(conditions, rows(200)[:, 0], weighting="optimal"), [0.0, 1.0], "auto"


def likelihood():
    from vssframe_moments import SimulatedLikelihood

    def log_density(x, y, z):
        return -0.5 * (y[:, None] - x[0] - x[1] * z[..., 0]) ** 2

    problem = SimulatedLikelihood(log_density, 2 * rows(40)[:, 0], dimension=1, n_max=64)
    return problem, [0.0, 0.5], "auto"


def complementarity():
    from vssframe_slcp import StochasticLCP

    noise = np.random.RandomState(0).normal(0, 0.1, (100, 2, 3))
    problem = StochasticLCP(np.eye(2) + noise[..., :2], [-1, 2] + noise[..., 2])
    return problem, [3.0, 3.0], "lcp-auto"


def jax():
    from vssframe_jax import JaxExpectation

    return JaxExpectation(fun, rows(200)), [3.0, -1.0], "auto"


KINDS = {
    build.__name__: build
    for build in (
        *(mean, named_parts, differenced, simulation, simulation_with_one_part, constrained),
        *(function_of_means, moments, likelihood, complementarity, jax),
    )
}


def solve(kind, path, max_iter=None):
    return vf.minimize(*KINDS[kind](), seed=SEED, max_iter=max_iter, checkpoint=path)


def choices():
    random = np.random.RandomState(1)
    row = np.arange(60 * 4 * 3)
    price, minutes = random.uniform(1, 3, row.size).round(2), random.randint(10, 120, row.size)
    taste = random.normal(-1, 1, 60)[row // 12]
    utility = -price + taste * minutes / 60 + random.gumbel(size=row.size)
    chosen = utility == np.repeat(utility.reshape(-1, 3).max(axis=1), 3)
    return {
        **{"person": row // 12, "trip": row // 3, "mode": row % 3},
        **{"price": price, "minutes": minutes, "chosen": chosen.astype(int)},
    }


def fit_choices():
    import pandas as pd

    from vssframe_mixedlogit import MixedLogit

    model = tomllib.loads((HERE / "model.toml").read_text())
    del model["version"]
    return MixedLogit(**model).fit(pd.DataFrame(choices()), draws=64, seed=SEED)


def bench(folder):
    from vssframe_bench import compare

    problems = {"mean": (vf.Expectation(fun, rows(300), jac), [3.0, -1.0])}
    return compare(["auto", "vss-bfgs"], problems, seeds=2, workers=1, out=folder)


if __name__ == "__main__":
    import shutil
    import tempfile

    for kind in KINDS:
        solve(kind, HERE / f"{kind}.stopped.txt", max_iter=2)
        solve(kind, HERE / f"{kind}.finished.txt").save(HERE / f"{kind}.json")
    fit_choices().save(HERE / "fit.json")
    with tempfile.TemporaryDirectory() as folder:
        bench(folder)
        shutil.copy(Path(folder) / "runs.jsonl", HERE)
