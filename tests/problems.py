"""Small problems with known answers, shared by the tests."""

import numpy as np

import vssframe as vf
from vssframe import plugin


def squares(x, xi):
    return ((x - xi) ** 2).sum(axis=1)


def squares_jac(x, xi):
    return 2 * (x - xi)


def cloud(size=500, n=2, seed=0):
    """Draws whose mean minimises `squares`."""
    return np.random.default_rng(seed).normal(np.arange(1, n + 1), 1.0, (size, n))


def centroid(size=500, n=2, **options):
    return vf.Expectation(squares, cloud(size, n), **{"jac": squares_jac} | options)


def rosenbrock(x, xi):
    return 100 * (x[1] - (x[0] * xi) ** 2) ** 2 + (x[0] * xi - 1) ** 2


def rosenbrock_jac(x, xi):
    u = x[0] * xi
    return np.stack([-400 * (x[1] - u**2) * u * xi + 2 * (u - 1) * xi, 200 * (x[1] - u**2)], 1)


def noisy_rosenbrock(size=400, **options):
    draws = np.random.default_rng(1).normal(1, 0.1, size)
    return vf.Expectation(rosenbrock, draws, **{"jac": rosenbrock_jac} | options)


def regression(n, seed, size=300):
    """Return fun, jac and data of a least-squares problem with correlated columns."""
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(size, n)) @ (np.eye(n) + rng.normal(size=(n, n)) / np.sqrt(2 * n))
    response = design @ rng.normal(size=n) + rng.normal(size=size)
    return (
        lambda x, xi: (xi[0] @ x - xi[1]) ** 2 / 2,
        lambda x, xi: (xi[0] @ x - xi[1])[:, None] * xi[0],
        (design, response),
    )


class Counted:
    """Wraps a function, and counts the draws that it receives."""

    def __init__(self, function):
        self.function, self.draws, self.chunks = function, 0, []

    def __call__(self, x, xi):
        self.chunks.append(len(xi))
        self.draws += len(xi)
        return self.function(x, xi)


def first_point(problem, x0, seed=0, method="saa-bfgs"):
    """Return the start on one draw, as a component would see it."""
    seen = []

    class Grab(plugin.SampleScheduler):
        def first_sample(self, run, state):
            return 1

        def before_step(self, point, state):
            seen.append(point)
            return point

        def next_sample(self, step, state):
            raise AssertionError

    solver = vf.compose(method, sample_scheduler=Grab(), stopping_test="budget")
    vf.minimize(problem, x0, solver, seed=seed, max_iter=0)
    return seen[0]


def spy_on_steps(solver):
    """Return a solver that does the same and appends each step to the list returned with it."""
    steps, inner = [], solver.step_rule

    class Spy(plugin.StepRule):
        handles_bounds = inner.handles_bounds

        def start(self, run):
            return inner.start(run)

        def take(self, search, state):
            steps.append((search, inner.take(search, state)))
            return steps[-1][1]

    return vf.compose(solver, step_rule=Spy()), steps


def rows_used(size, n_max):
    """Return the rows of so many that a problem with this `n_max` shows its function."""
    seen = []
    problem = vf.Expectation(lambda x, row: seen.extend(row) or row, np.arange(size), n_max=n_max)
    problem.open(0, plugin.Meter(1)).at(np.zeros(1), 0, 0.0).value(n_max)
    return np.sort(seen)
