"""The bench's held-out fits beside the better of SciPy's BFGS and L-BFGS-B."""

import numpy as np

import vssframe as vf
from speed_parts.race import AIM, Lap, passes, remaining_step, succeeded, timed
from vssframe_bench._speed._held_out import held_out_problems
from vssframe_bench._speed._race import run_best_scipy

_STEP = 1e-7
_LEAST_ROWS = 200_000  # A race on fewer is repeated, since its times are the less steady.


def scores(work, x):
    """Return each draw's gradient, by forward differences."""
    ends = [work.fun(x + move, work.draws) for move in _STEP * np.eye(x.size)]
    return (np.array(ends) - work.fun(x, work.draws)) / _STEP


def sandwich(work, x):
    """Return the standard errors, as a user of SciPy gets them from the same two functions."""
    ends = [work.jac(x + move, work.draws) for move in _STEP * np.eye(x.size)]
    inverse, rows = np.linalg.inv((ends - work.jac(x, work.draws)) / _STEP), scores(work, x)
    return np.sqrt(np.diag(inverse @ (rows @ rows.T) @ inverse.T)) / len(work.draws)


def laps(rows, runs):
    """Yield each problem's."""
    for name, make in held_out_problems().items():
        work, results, times = make(np.random.default_rng(0), rows), [], []

        def solve(seed, work=work):
            problem = vf.Expectation(work.fun, work.draws, work.jac)
            return problem, succeeded(vf.minimize(problem, work.x0, seed=seed))

        for seed in range(runs * (3 if rows < _LEAST_ROWS else 1)):
            ours, (problem, result) = timed(solve, seed)
            theirs = run_best_scipy(work, max(AIM, np.linalg.norm(result.jac))).seconds
            errors = timed(vf.validate, problem, result)[0], timed(sandwich, work, result.x)[0]
            results.append(result)
            times.append((ours, theirs, ours + errors[0], theirs + errors[1]))
        ours, theirs, whole, their_whole = np.median(times, axis=0)
        each = scores(work, result.x)
        length = remaining_step(each @ each.T, rows)
        off = max(length(work.jac(one.x, work.draws)) for one in results)
        yield Lap(name, ours, theirs / ours, passes(results), off, their_whole / whole)
