"""Problems whose true minimiser and objective are known in closed form."""

import numpy as np
from scipy import stats

import vssframe as vf

MIXING = np.array([[1.0, 0.8], [0.0, 0.6]])
BETA = np.array([1.0, -2.0])
ORDER = stats.norm.ppf(0.75, 100, 20)


def _rows(rng, size):
    design = rng.normal(size=(size, 2)) @ MIXING
    return design, design @ BETA + design[:, 0] * rng.normal(size=size)


def _squares(x, xi):
    return (xi[0] @ x - xi[1]) ** 2


def _regression_value(x):
    return 1 + np.sum((MIXING @ (x - BETA)) ** 2)


def regression(seed, n_max):
    """Correlated columns and unequal noise, with only the mean gradient of each chunk."""

    def jac(x, xi):
        return 2 * (xi[0] @ x - xi[1]) @ xi[0] / len(xi[1])

    return vf.Expectation(_squares, _rows, jac, n_max), [0, 0], BETA, _regression_value


def fixed_data(seed, n_max):
    """The same regression on one data set, which the seed draws from the population."""
    data = _rows(np.random.default_rng(seed), n_max)
    return vf.Expectation(_squares, data), [0, 0], BETA, _regression_value


def exponential(seed, n_max):
    """Smooth, skewed and not quadratic, in units of 0.0001, without a gradient."""

    def fun(x, xi):
        return np.exp(1e4 * x[0] - xi) - 1e4 * x[0] * xi

    problem = vf.Expectation(fun, lambda rng, size: rng.normal(1, 0.5, size), n_max=n_max)
    return problem, [2e-4], np.array([0.875e-4]), lambda x: np.exp(1e4 * x[0] - 0.875) - 1e4 * x[0]


def newsvendor(seed, n_max):
    """Piecewise linear in every draw, without a gradient."""

    def value(x):
        z = (x[0] - 100) / 20
        return -3 * x[0] + 80 * (z * stats.norm.cdf(z) + stats.norm.pdf(z))

    problem = vf.Expectation(
        lambda x, demand: x[0] - 4 * np.minimum(x[0], demand),
        lambda rng, size: rng.normal(100, 20, size),
        n_max=n_max,
        bounds=[(0, None)],
    )
    return problem, [50.0], np.array([ORDER]), value


def coverage(make, seeds, n_max=1000):
    """Return how often the 95% intervals hold the true objective, and each true variable."""
    hits = []
    for seed in seeds:
        problem, x0, solution, value = make(seed, n_max)
        result = vf.minimize(problem, x0, tol=1e-3, seed=seed)
        check = vf.validate(problem, result, seed=seed)
        near = np.abs(result.x - solution) <= stats.norm.ppf(0.975) * check.x_std_errors
        hits.append([check.interval[0] <= value(result.x) <= check.interval[1], *near])
    return np.mean(hits, axis=0)


def accuracy_met(make, seeds, accuracy):
    """Return how often each variable is within `accuracy`, and the mean final sample size."""
    solver = vf.compose(stopping_test={"name": "x-accuracy", "accuracy": accuracy})
    hits, sizes = [], []
    for seed in seeds:
        problem, x0, solution, _ = make(seed, 10**9)
        result = vf.minimize(problem, x0, solver, seed=seed)
        hits.append(result.success & (np.abs(result.x - solution) <= accuracy))
        sizes.append(result.sample_size)
    return np.mean(hits, axis=0), np.mean(sizes)
