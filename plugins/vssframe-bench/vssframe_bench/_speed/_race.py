"""Timing one solver on one workload. SciPy's runs end at the same test as ours."""

import contextlib
import time
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import optimize

from vssframe import Expectation, Solver, minimize
from vssframe.plugin import Array
from vssframe_bench._speed._workloads import Workload

_MOST_PASSES = 600


@attrs.frozen
class Lap:
    """`passes` is the mean of values and gradients evaluated, in full samples."""

    solved: bool
    passes: float
    seconds: float
    fun: float
    gradient_norm: float


def run_ours(work: Workload, solver: Solver | str, tol: float | None, seed: int) -> Lap:
    """Time everything from building the problem to the result."""
    began = time.perf_counter()
    problem = Expectation(work.fun, work.draws, work.jac, bounds=work.bounds)
    result = minimize(problem, work.x0, solver, tol, seed)
    passes = (result.nfev + result.njev) / 2 / len(work.draws)
    return Lap(
        result.success,
        passes,
        time.perf_counter() - began,
        result.fun,
        result.history[-1].gradient_norm,
    )


def run_scipy_on(
    method: Any, both: Callable[[Array], tuple[float, Array]], x0: Array, bounds: Any, tol: float
) -> Lap:
    """Stop at the first evaluation within `tol`, even in mid line search, which favours SciPy."""
    lower, upper = np.array(bounds or [(-np.inf, np.inf)]).T
    seen: list[tuple[float, float]] = []

    def evaluate(x: Array) -> tuple[float, Array]:
        value, gradient = both(x)
        seen.append((float(np.linalg.norm(np.clip(gradient, x - upper, x - lower))), value))
        if seen[-1][0] <= tol or len(seen) >= _MOST_PASSES:
            raise StopIteration
        return value, gradient

    options: Any = {"gtol": 0} | ({} if method == "BFGS" else {"ftol": 0})
    began = time.perf_counter()
    with warnings.catch_warnings(), contextlib.suppress(StopIteration):
        warnings.simplefilter("ignore", RuntimeWarning)
        optimize.minimize(evaluate, x0, jac=True, method=method, bounds=bounds, options=options)
    return Lap(seen[-1][0] <= tol, len(seen), time.perf_counter() - began, *seen[-1][::-1])


def run_best_scipy(work: Workload, tol: float) -> Lap:
    """Return the fewest passes and the least time of those of SciPy's two that solve it."""

    def both(x: Array) -> tuple[float, Array]:
        return float(work.fun(x, work.draws).mean()), work.jac(x, work.draws)

    methods = ["L-BFGS-B"] if work.bounds else ["L-BFGS-B", "BFGS"]
    laps = [run_scipy_on(method, both, work.x0, work.bounds, tol) for method in methods]
    best = min(laps, key=lambda lap: (not lap.solved, lap.passes))
    return attrs.evolve(best, seconds=min(lap.seconds for lap in laps if lap.solved == best.solved))
