"""How often the 95% intervals of `validate` hold the truth, on data sets that are drawn anew.

    python benchmarks/interval_coverage.py [--runs 400] [part of a design's name ...]

Each run fits its own data with default settings. A row gives each variable's share of the runs, in
which an error that is NaN counts as a miss, and the mean error over the spread of the estimates.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import optimize, signal, special, stats

import vssframe as vf

SLOPES = np.array([1.0, 0.5, -0.5])


def design(rng, rows):
    """Return a constant, a normal column and a dummy."""
    return np.c_[np.ones(rows), rng.normal(size=rows), rng.random(rows) < 0.4]


def linear(loss, slope, a, y):
    """Return the problem of a loss of ``a @ x`` and y, with the gradient of a chunk's mean."""
    return vf.Expectation(
        lambda x, d: loss(d[0] @ x, d[1]),
        (a, y),
        lambda x, d: slope(d[0] @ x, d[1]) @ d[0] / len(d[1]),
    )


squares = partial(linear, lambda z, y: (z - y) ** 2 / 2, lambda z, y: z - y)


def least_squares(rng):
    """Return the problem, the truth and the options of `validate`, as every design does."""
    a = design(rng, 500)
    return squares(a, a @ SLOPES + rng.normal(size=500) * np.exp(a[:, 1] / 3)), SLOPES, {}


def logit(rng, **options):
    """Return a logistic regression."""
    a = design(rng, 500)
    y = 1.0 * (a @ SLOPES > rng.logistic(size=500))
    loss, slope = lambda z, y: np.logaddexp(0, z) - y * z, lambda z, y: special.expit(z) - y
    return linear(loss, slope, a, y), SLOPES, options


def poisson(rng):
    """Return counts that vary more than Poisson's do."""
    a = design(rng, 500)
    y = 1.0 * rng.poisson(np.exp(a @ SLOPES) * rng.gamma(4, 1 / 4, 500))
    return linear(lambda z, y: np.exp(z) - y * z, lambda z, y: np.exp(z) - y, a, y), SLOPES, {}


def quantile(level, rng):
    """Return a quantile regression whose noise is wider in one group."""
    a = design(rng, 500)
    y = a @ SLOPES + rng.normal(size=500) * (1 + a[:, 2] / 2)
    loss, slope = lambda z, y: (z - y) * ((y < z) - level), lambda z, y: (y < z) - level
    return linear(loss, slope, a, y), SLOPES + stats.norm.ppf(level) * np.array([1, 0, 0.5]), {}


def lasso(rng):
    """Return one whose own limit is the truth, with a coefficient that is just 0 there."""
    a = rng.normal(size=(500, 3))
    y = a @ [1.0, 0.2, 0.05] + rng.normal(size=500)
    problem = vf.Expectation(lambda x, d: (d[0] @ x - d[1]) ** 2 / 2 + 0.1 * abs(x).sum(), (a, y))
    return problem, np.array([0.9, 0.1, 0.0]), {}


def clusters(count, rng, level=None):
    """Return rows whose noise and normal column are half their cluster's."""
    group, a = np.arange(600) % count, design(rng, 600)
    a[:, 1] += rng.normal(size=count)[group]
    y = a @ SLOPES + rng.normal(size=count)[group] + rng.normal(size=600)
    median = partial(linear, lambda z, y: np.abs(z - y), lambda z, y: np.sign(z - y))
    return (median if level else squares)(a, y), SLOPES, {"cluster": group}


def two_ways(rng):
    """Return a panel of 25 by 25, with effects of both."""
    ways, a = np.array(np.divmod(np.arange(625), 25)), design(rng, 625)
    a[:, 1] += rng.normal(size=(2, 25))[[[0], [1]], ways].sum(axis=0)
    y = a @ SLOPES + rng.normal(size=(2, 25))[[[0], [1]], ways].sum(axis=0) + rng.normal(size=625)
    return squares(a, y), SLOPES, {"cluster": ways.T}


def series(memory, rows, lags, rng):
    """Return noise and a column that are both AR(1)."""
    a = design(rng, rows)
    a[:, 1], noise = signal.lfilter([1], [1, -memory], rng.normal(size=(2, rows + 100)))[:, 100:]
    return squares(a, a @ SLOPES + noise), SLOPES, {"lags": lags}


def effects(variance, rng, power=1):
    """Return 100 groups of 4, and their effects' variance or deviation, which is bounded by 0."""
    y = rng.normal(size=(100, 1)) * variance**0.5 + rng.normal(size=(100, 4))

    def fun(x, y):
        between = x[1] + 4 * x[0] ** power
        within = 3 * np.log(x[1]) + 4 * y.var(axis=1) / x[1]
        return (within + np.log(between) + 4 * y.mean(axis=1) ** 2 / between) / 2

    problem = vf.Expectation(fun, y, bounds=[(0, None), (0.01, None)])
    return problem, np.array([variance ** (1 / power), 1.0]), {}


def constrained(is_mean, rng):
    """Return a centre whose coordinates' sum is one standard error inside its limit."""
    from vssframe_constraints import Constrained, ExpectedConstraint

    rows, limit = rng.normal(size=(400, 2)), (2 / 400) ** 0.5
    constraint = optimize.LinearConstraint([1, 1], ub=limit)
    if is_mean:
        constraint = ExpectedConstraint(lambda x, d: x.sum() + d[:, 0] / 20, ub=limit)
    problem = vf.Expectation(lambda x, d: ((x - d) ** 2) @ [1, 9], rows)
    return Constrained(problem, constraint), np.zeros(2), {}


DESIGNS = {
    "least squares": least_squares,
    "logit": logit,
    "logit, hessian": partial(logit, covariance="hessian"),
    "logit, bootstrap": partial(logit, covariance="bootstrap"),
    "Poisson": poisson,
    **{f"quantile {q}": partial(quantile, q) for q in (0.05, 0.25, 0.5, 0.75, 0.95)},
    "lasso": lasso,
    **{f"{count} clusters": partial(clusters, count) for count in (5, 10, 20, 50)},
    "median, 30 clusters": partial(clusters, 30, level=0.5),
    "two ways, 25 by 25": two_ways,
    "AR(1) 0.5, 500 rows, 8 lags": partial(series, 0.5, 500, 8),
    "AR(1) 0.8, 2,000 rows, 30 lags": partial(series, 0.8, 2000, 30),
    "variance of 0.04": partial(effects, 0.04),
    "deviation of 0.2": partial(effects, 0.04, power=2),
    "linear limit": partial(constrained, False),
    "limit on a mean": partial(constrained, True),
}


def run(name, seed):
    """Return whether each interval covers, the estimates, and their errors."""
    problem, truth, options = DESIGNS[name](np.random.default_rng(seed))
    result = vf.minimize(problem, np.full(truth.size, 0.5), seed=seed)
    table = vf.validate(problem, result, **options).table()
    lower, upper, errors = (np.array([*table[k].values()]) for k in ("lower", "upper", "std_error"))
    return (lower <= truth) & (truth <= upper), result.x, errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--runs", type=int, default=400)
    options = parser.parse_args()
    print("| Design | Coverage | Error over spread | NaN |")
    with ProcessPoolExecutor() as pool:
        for name in (name for name in DESIGNS if any(part in name for part in options.names)):
            found = np.array([*pool.map(partial(run, name), range(options.runs), chunksize=10)])
            covers, estimates, errors = found.swapaxes(0, 1)
            shares = ", ".join(f"{share:.1%}" for share in covers.mean(axis=0))
            ratios = ", ".join(
                f"{r:.2f}" for r in np.nanmean(errors, axis=0) / estimates.std(axis=0)
            )
            print(
                f"| {name} | {shares} | {ratios} | {np.isnan(errors).any(axis=1).sum()} |",
                flush=True,
            )
