"""Time ``lcp-auto`` beside SciPy's L-BFGS-B on a stochastic complementarity problem.

Usage: python benchmarks/lcp.py

Ours stops by its own test. SciPy minimises the barely smoothed residual until its projected
gradient is within 1e-4, and gets it as two whole-array BLAS products.
"""

import contextlib
import statistics
import timeit
import tracemalloc
from functools import partial

import numpy as np
from scipy import optimize

import vssframe as vf
from vssframe.plugin import Array
from vssframe_slcp import StochasticLCP
from vssframe_slcp._generator import draw_around, plant
from vssframe_slcp._residual import smoothed_min

N, TOL, SMOOTHING = 100, 1e-4, 1e-6
SEEDS = 3


def scipy_passes(matrices: Array, q: Array, x0: Array) -> int:
    """Solve with L-BFGS-B, and return the evaluations that it took."""
    stacked, norms = matrices.reshape(-1, N), []

    def evaluate(x: Array) -> tuple[float, Array]:
        minimum, share = smoothed_min(x, (stacked @ x).reshape(q.shape) + q, SMOOTHING)
        through_r = minimum * share
        gradient = 2 * (through_r.ravel() @ stacked + (minimum - through_r).sum(axis=0)) / len(q)
        norms.append(np.linalg.norm(np.minimum(x, gradient)))
        if norms[-1] <= TOL:
            raise StopIteration
        return float(np.vdot(minimum, minimum)) / len(q), gradient

    with contextlib.suppress(StopIteration):
        optimize.minimize(evaluate, x0, jac=True, bounds=[(0, None)] * N, tol=0)
    if norms[-1] > TOL:
        print(f"  SciPy stopped at {norms[-1]:.1e}, short of the tolerance; its time still counts.")
    return len(norms)


def race(scenarios: int, spread: float, infeasibility: float, seed: int) -> list[float]:
    """Return our passes and SciPy's, our seconds and SciPy's, and our peak memory over the data."""
    rng = np.random.default_rng(seed)
    planted, x0 = plant(rng, N, N // 2, 20.0)
    matrices, q = draw_around(planted, spread, infeasibility, rng, scenarios)
    problem = StochasticLCP(matrices, q)
    ours = partial(vf.minimize, problem, x0, "lcp-auto", seed=0)
    theirs = partial(scipy_passes, matrices, q, x0)
    tracemalloc.start()
    result = ours()
    memory = 1 + tracemalloc.get_traced_memory()[1] / (matrices.nbytes + q.nbytes)
    tracemalloc.stop()
    if not result.success:
        raise RuntimeError(result.message)
    seconds = [min(timeit.repeat(run, number=1, repeat=3)) for run in (ours, theirs)]
    return [result.nfev / scenarios, theirs(), *seconds, memory]


if __name__ == "__main__":
    print("scenarios sigma beta_e  passes  SciPy's  seconds  SciPy's  gain  memory/data")
    for case in ((1000, 10, 5), (1000, 5, 10), (1000, 20, 0), (10_000, 10, 5)):
        laps = [race(*case, seed) for seed in range(SEEDS)]
        ours, theirs, time, their_time, memory = map(statistics.fmean, zip(*laps, strict=True))
        print(
            f"{case[0]:9} {case[1]:5} {case[2]:6} {ours:7.1f} {theirs:8.1f} {time:8.3f} "
            f"{their_time:8.3f} {their_time / time:5.1f} {memory:12.2f}"
        )
