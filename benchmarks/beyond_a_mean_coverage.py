"""How often the 95% intervals of `validate` cover the truth, for each kind of problem.

    python benchmarks/beyond_a_mean_coverage.py [--seeds 200] [NAME ...]

Each seed has other data and other draws. Every truth is known in closed form, or by a root of one.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import optimize, stats

import vssframe as vf
from vssframe_constraints import Constrained, ExpectedConstraint
from vssframe_moments import FunctionOfMeans, Moments, SimulatedLikelihood

MEANS, SPREADS = np.array([1.0, 2.0, 3.0]), np.array([1.0, 2.0, 1.5])


def normals(rng, size):
    """Return three independent ones for each draw."""
    return rng.normal(MEANS, SPREADS, (size, 3))


def squares(x, xi):
    """Return the gain of a portfolio and its square."""
    return np.column_stack([xi @ x, (xi @ x) ** 2])


def mean_variance(rng):
    """Return the problem, a start, the true x, and the true objective or None."""
    problem = FunctionOfMeans(lambda x, m: m[1] - m[0] ** 2 - m[0], squares, normals, n_max=2000)
    return problem, np.ones(3), MEANS / SPREADS**2 / 2, lambda x: x**2 @ SPREADS**2 - x @ MEANS


def sharpe_ratio(rng):
    """Do the same for the best ratio of weights that sum to 1."""
    ratio = FunctionOfMeans(
        lambda x, m: -m[0] / np.sqrt(m[1] - m[0] ** 2), squares, normals, n_max=2000
    )
    problem, best = (
        Constrained(ratio, optimize.LinearConstraint(np.ones(3), 1, 1)),
        MEANS / SPREADS**2,
    )
    return problem, np.ones(3), best / best.sum(), lambda x: -x @ MEANS / np.sqrt(x**2 @ SPREADS**2)


def ratio_of_means(rng):
    """Do the same for a cost per unit of time."""

    def cycle(x, xi):
        return np.column_stack([1 + (x[0] * xi) ** 2, x[0] * xi])

    stated = {"n_max": 2000, "bounds": [(0.01, None)]}
    problem = FunctionOfMeans(lambda x, m: m[0] / m[1], cycle, stats.expon(), **stated)
    return problem, [2.0], [0.5**0.5], lambda x: 1 / x[0] + 2 * x[0]


def instruments(rng):
    """Do the same for two-step GMM with heteroscedastic errors."""
    z, hidden = np.c_[np.ones(2000), rng.normal(size=(2000, 4))], rng.normal(size=2000)
    w = 0.4 * z[:, 1:].sum(axis=1) + hidden
    y = 1 + 2 * w + (hidden + rng.normal(size=2000)) * np.exp(z[:, 1] / 3)

    def inner(x, d):
        return d[0] * (d[2] - x[0] - x[1] * d[1])[:, None]

    return Moments(inner, (z, w, y), weighting="optimal"), [0, 0], [1, 2], None


def simulated_moments(rng):
    """Do the same with no more simulated draws than observations."""

    def inner(x, z):
        y = np.tanh(x[0] + x[1] * z)
        return np.column_stack([y, y**2, y**3])

    observed = inner([0.3, 0.8], rng.normal(size=1000))
    problem = Moments(inner, stats.norm(), observed, "optimal", None, 1000, [(-9, 9), (0, 9)])
    return problem, [0, 0.5], [0.3, 0.8], None


def simulated_choices(rng):
    """Do the same for a probit's moments, which have jumps."""

    def inner(x, d):
        return (x[0] + x[1] * d[:, :1] > d[:, 1:]) * d[:, :1] ** np.arange(3)

    observed = inner([0.3, 0.8], rng.normal(size=(4000, 2)))
    draws = stats.multivariate_normal(np.zeros(2))
    return Moments(inner, draws, observed, "optimal", n_max=4000), [0, 0], [0.3, 0.8], None


def random_effects(rng):
    """Do the same for a normal panel, whose likelihood is known."""
    y = 1 + 0.8 * rng.normal(size=(400, 1)) + rng.normal(size=(400, 2))

    def log_density(x, y, z):
        return -np.square(y[:, None] - x[0] - x[1] * z).sum(axis=2) / 2 - np.log(2 * np.pi)

    def exact(x):
        return -stats.multivariate_normal([x[0]] * 2, np.eye(2) + x[1] ** 2).logpdf(y).mean()

    problem = SimulatedLikelihood(log_density, y, 1, 128, bounds=[(None, None), (0, None)])
    return problem, [0, 0.5], [1, 0.8], exact


def distance(x, xi):
    """Return the squared distance to each draw."""
    return np.square(x - xi).sum(axis=1)


def in_a_ball(rng):
    """Do the same for the nearest point of a ball."""
    ball = optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    problem = Constrained(vf.Expectation(distance, normals, n_max=2000), ball)
    best = MEANS / np.linalg.norm(MEANS)
    return problem, np.zeros(3), best, lambda x: np.square(x - MEANS).sum() + SPREADS @ SPREADS


def limited_risk(rng):
    """Do the same for the highest gain whose mean square is at most 1."""
    risk = ExpectedConstraint(lambda x, xi: (xi @ x) ** 2, ub=1)
    problem = Constrained(vf.Expectation(lambda x, xi: -xi @ x, normals, n_max=2000), risk)
    best = np.linalg.solve(np.diag(SPREADS**2) + np.outer(MEANS, MEANS), MEANS)
    return problem, np.zeros(3), best / np.sqrt(best @ MEANS), lambda x: -x @ MEANS


def shared_budget(rng):
    """Do the same for a black box of three newsvendors, which cannot run beyond its budget."""
    prices, demands = np.array([3, 4, 5]), np.array([40, 60, 80])

    def cost(x, rng):
        return (
            x.sum() - prices @ np.minimum(x, rng.exponential(demands)) if x.sum() <= 100 else np.inf
        )

    def orders(multiplier):
        return demands * np.log(prices / (1 + multiplier))

    budget = optimize.LinearConstraint(np.ones(3), ub=100, keep_feasible=True)
    problem = Constrained(vf.Simulation(cost, n_max=300, bounds=[(0, None)] * 3), budget)
    best = orders(optimize.brentq(lambda m: orders(m).sum() - 100, 0, 2))
    return (
        problem,
        [30, 10, 10],
        best,
        lambda x: x.sum() + prices * demands @ np.expm1(-x / demands),
    )


CASES = {
    case.__name__: case
    for case in (
        *(mean_variance, sharpe_ratio, ratio_of_means, instruments, simulated_moments),
        *(simulated_choices, random_effects, in_a_ball, limited_risk, shared_budget),
    )
}


def outcome(name, seed):
    """Return the success, whether fun's interval and the J test hold, and each variable's."""
    problem, x0, best, exact = CASES[name](np.random.default_rng([seed, 1]))
    result = vf.minimize(problem, x0, seed=seed)
    check = vf.validate(problem, result, seed=seed)
    holds = np.nan if exact is None else check.interval[0] <= exact(result.x) <= check.interval[1]
    passes = check.j_p_value > 0.05 if "j_p_value" in check.details else np.nan
    return result.success, holds, passes, *(np.abs(result.x - best) <= 1.96 * check.x_std_errors)


def main():
    """Print one row per problem."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    print("| Problem | Successes | `interval` | J test passed | Each variable |")
    print("| --- " * 5 + "|")
    with ProcessPoolExecutor() as pool:
        for name in arguments.names:
            shares = np.mean(list(pool.map(partial(outcome, name), range(arguments.seeds))), axis=0)
            cells = ["" if np.isnan(share) else f"{share:.1%}" for share in shares]
            print(
                "|",
                " | ".join([name.replace("_", " "), *cells[:3], ", ".join(cells[3:])]),
                "|",
                flush=True,
            )


if __name__ == "__main__":
    main()
