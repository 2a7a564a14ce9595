"""Stochastic complementarity problems in 100 variables, beside L-BFGS-B.

Ours stops by its own test. SciPy minimises the barely smoothed residual until its projected
gradient is within 1e-4, and gets it as two whole-array BLAS products.
"""

import contextlib
from functools import partial

import numpy as np
from scipy import optimize

import vssframe as vf
from speed_parts.race import Lap, alternated, passes, succeeded
from vssframe.plugin import Array
from vssframe_slcp import StochasticLCP
from vssframe_slcp._generator import draw_around, plant
from vssframe_slcp._residual import smoothed_min

N, TOL, SMOOTHING = 100, 1e-4, 1e-6
CASES = (1000, 10, 5), (1000, 5, 10), (1000, 20, 0), (10_000, 10, 5)


def solved_by_scipy(matrices: Array, q: Array, x0: Array) -> None:
    """Solve it. If SciPy stops short of the tolerance, its time counts all the same."""
    stacked = matrices.reshape(-1, N)

    def evaluate(x: Array) -> tuple[float, Array]:
        minimum, share = smoothed_min(x, (stacked @ x).reshape(q.shape) + q, SMOOTHING)
        through_r = minimum * share
        gradient = 2 * (through_r.ravel() @ stacked + (minimum - through_r).sum(axis=0)) / len(q)
        if np.linalg.norm(np.minimum(x, gradient)) <= TOL:
            raise StopIteration
        return float(np.vdot(minimum, minimum)) / len(q), gradient

    with contextlib.suppress(StopIteration):
        optimize.minimize(evaluate, x0, jac=True, bounds=[(0, None)] * N, tol=0)


def solved(matrices, q, x0, seed):
    """State the problem, and solve it."""
    return succeeded(vf.minimize(StochasticLCP(matrices, q), x0, seed=seed))


def laps(runs):
    """Yield each problem's."""
    for scenarios, spread, infeasibility in CASES:
        planted, x0 = plant(rng := np.random.default_rng(0), N, N // 2, 20.0)
        given = *draw_around(planted, spread, infeasibility, rng, scenarios), x0
        peers = [partial(solved_by_scipy, *given)]
        results, ours, theirs = alternated(partial(solved, *given), peers, runs)
        name = f"{scenarios:,} scenarios, sigma {spread}, beta_e {infeasibility}"
        yield Lap(name, ours, theirs / ours, passes(results))
