"""Problems that another process can import, and an exact comparison of results."""

import dataclasses
import os

import numpy as np
from problems import cloud, regression, rosenbrock, rosenbrock_jac, squares, squares_jac

import vssframe as vf
from vssframe import plugin

METHODS = [entry.name for entry in plugin.registered() if entry.kind == "method"]


def fingerprint(result):
    """Return every number of a result as bytes, so that equality is bit for bit."""
    rows = [dataclasses.astuple(now)[:-1] for now in result.history]
    counts = (result.nit, result.nfev, result.njev, result.sample_size, result.seed)
    floats = [result.x, result.jac, result.fun, result.precision, *(v for row in rows for v in row)]
    reasons = [now.reason for now in result.history]
    return result.status, result.message, counts, reasons, np.hstack(floats).tobytes()


def replication(x, rng):
    return rosenbrock(x, rng.normal(1, 0.1))


def centred(x, rng):
    return float(((x - rng.normal([1, 2])) ** 2).sum())


def centred_jac(x, rng):
    return 2 * (x - rng.normal([1, 2]))


def centred_both(x, rng):
    gap = x - rng.normal([1, 2])
    return gap @ gap, 2 * gap


def process_id(x, rng):
    return x[0] ** 2 + os.getpid()


def fails_near_the_minimum(x, rng):
    if x[1] > 1.5:
        raise KeyError("no such state")
    return centred(x, rng) + (x[1] - 2) ** 4


def fails_at_times(x, rng):
    if rng.random() < 0.02:
        raise KeyError("no such state")
    return (x[0] - rng.normal(3)) ** 2


def one_square(x, xi):
    return float(((x - xi) ** 2).sum())


def residuals(x, xi):
    return (xi[0] @ x - xi[1]) ** 2


def mean_jac(x, xi):
    return 2 * (x - xi.mean(axis=0))


def normal_pairs(rng, size):
    return rng.normal([1, 2], size=(size, 2))


def forms():
    """Return one run of each kind that is evaluated in its own way: problem, x0 and options."""
    from scipy import sparse, stats  # Workers import this module, and most need neither.

    design, response = regression(2, seed=0, size=20_000)[2]
    fresh = vf.compose("saa-bfgs", sample_scheduler={"name": "geometric", "fresh": True})
    noisy = vf.compose("saa-ng", step_rule={"initial_step": 0.3}, sample_scheduler="geometric")
    short = {"max_iter": 4}
    return {
        "simulation": (vf.Simulation(replication, n_max=150), [0.4, 0.2], {"max_iter": 2}),
        "unrepeatable": (
            vf.Simulation(centred_both, True, 150, common_random_numbers=False),
            [0, 0],
            {"method": noisy, **short},
        ),
        "stored": (vf.Expectation(squares, cloud(40_000), squares_jac), [0, 0], {}),
        "fresh-stored": (
            vf.Expectation(squares, cloud(20_000), mean_jac),
            [0, 0],
            {"method": vf.compose(fresh, sample_scheduler={"initial": 5000})},
        ),
        "sparse": (vf.Expectation(residuals, (sparse.csr_array(design), response)), [0, 0], short),
        "single": (
            vf.Expectation(one_square, cloud(300), vectorized=False, bounds=[(None, 0.5)]),
            [0, 0],
            {},
        ),
        "distribution": (
            vf.Expectation(rosenbrock, stats.norm(1, 0.1), rosenbrock_jac, n_max=30_000),
            [0.4, 0.2],
            {},
        ),
        "accuracy": (
            vf.Expectation(squares, normal_pairs, squares_jac, n_max=10**8),
            [0, 0],
            {"method": vf.compose(stopping_test={"name": "x-accuracy", "accuracy": 0.015})},
        ),
    }


def solve(form, **more):
    problem, x0, options = forms()[form]
    return vf.minimize(problem, x0, seed=7, **options | more)


def smoothed_rosenbrock(x, xi, mu):
    return rosenbrock(x, xi) + np.hypot(x[0] - xi, mu)


def any_method(method, fun=smoothed_rosenbrock, **options):
    problem = vf.Expectation(
        fun, lambda rng, size: rng.normal(1, 0.1, size), n_max=600, smoothed=True
    )
    limits = {"max_iter": 25, "max_cost": 10**7, "seed": 3}
    return vf.minimize(problem, [0.5, 0.3], method, **limits | options)


class SharedSquares(plugin.Problem):
    """A third party's problem that can use workers: the mean squared distance to `data`."""

    fixed_data = True
    BLOCK = 10_000

    def __init__(self, data):
        self.data, self.n_max, self.last_process = data, len(data), None

    def open(self, seed, meter):
        return _SharedObjective(self, meter)

    def block(self, x, start, stop):
        rows = self.data[start:stop]
        return os.getpid(), plugin.Batch(len(rows), squares(x, rows), squares_jac(x, rows))


class _SharedObjective(plugin.Objective):
    def __init__(self, problem, meter):
        self.problem, self.meter, self.workers = problem, meter, None

    def worker_job(self):
        return self.problem.block

    def begin_run(self, context):
        self.workers = context.workers

    def at(self, x, stream, smoothing):
        return _SharedEvaluation(self, x)


class _SharedEvaluation(plugin.MeanEvaluation):
    def __init__(self, objective, x):
        super().__init__()
        self.objective, self.x = objective, x

    def batches(self, start, stop, gradient):
        problem, workers = self.objective.problem, self.objective.workers
        self.objective.meter.charge(stop - start, stop - start)
        firsts = range(start, stop, problem.BLOCK)
        tasks = [(self.x, first, min(first + problem.BLOCK, stop)) for first in firsts]
        done = dict(workers.map(tasks) if workers else enumerate(problem.block(*t) for t in tasks))
        for i in range(len(tasks)):
            problem.last_process, batch = done[i]
            yield batch
