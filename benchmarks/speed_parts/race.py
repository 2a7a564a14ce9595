"""Timing both sides, and judging an answer without vssframe."""

import time
import tracemalloc
from functools import partial
from typing import NamedTuple

import numpy as np

AIM = 1e-5


class Lap(NamedTuple):
    """One problem: our `seconds` and `passes`, and how many standard errors we are `off`."""

    problem: str
    seconds: float
    gain: float
    passes: float
    off: float | None = None
    gain_with_errors: float | None = None


def timed(run, *arguments):
    """Return how long `run` takes, and what it returns."""
    began = time.perf_counter()
    found = run(*arguments)
    return time.perf_counter() - began, found


def alternated(ours, peers, runs):
    """Return the results of ``ours(seed)``, its median time, and that of each peer."""
    laps = [[timed(run) for run in (partial(ours, seed), *peers)] for seed in range(runs)]
    return [lap[0][1] for lap in laps], *np.median([[one[0] for one in lap] for lap in laps], 0)


def succeeded(result):
    """Return `result` if it is a success."""
    if not result.success:
        raise RuntimeError(result.message)
    return result


def passes(results):
    """Return the mean count of passes, each of a value and a gradient for every draw."""
    return float(np.mean([(r.nfev + r.njev) / 2 / r.sample_size for r in results]))


def loosest(solve, norm, ours):
    """Return ``solve(tol)`` with the loosest tolerance at which the `norm` is as good as `ours`."""
    for tol in 10.0 ** np.arange(-2, -15, -1):
        if norm(solve(tol)) <= max(AIM, np.linalg.norm(ours.jac)):
            return partial(solve, tol)
    raise RuntimeError("A peer does not reach the accuracy.")


def remaining_step(products, size):
    """Return the map of a gradient to its Newton step's length, in standard errors.

    `products` is the sum of the outer products of so many draws' gradients.
    """
    white = np.linalg.inv(np.linalg.cholesky(products / size**2))
    return lambda gradient: float(np.linalg.norm(white @ gradient))


def peak_memory(ours):
    """Return the most bytes that ``ours(seed)`` holds at once."""
    tracemalloc.start()
    ours(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
