"""The default beside SciPy's best method on the full sample, for each kind of problem.

    python benchmarks/beyond_a_mean.py [--runs 3] [--rows 200000] [KIND ...]

Both get the same functions and derivatives, whose draws are counted as they are called. Each of
SciPy's methods gets the loosest tolerance, in powers of ten, at which its projected gradient is
within 1e-5, or within ours if that is larger, and x is within a hundredth of a standard error of
the minimiser. For optimal weights, two steps must do. Each run has other data.
"""

import argparse
import statistics
import time
import warnings
from collections import defaultdict
from functools import partial

import numpy as np
from beyond_a_mean_parts import models
from scipy import optimize, special

import vssframe as vf
from vssframe import plugin
from vssframe_constraints import Constrained, ExpectedConstraint
from vssframe_moments import FunctionOfMeans, Moments, SimulatedLikelihood

AIM, ERRORS, DRAWS = 1e-5, 0.01, 1024
count = [0]


def counted(function):
    """Return the function, counting the draws that it gets."""

    def call(x, *draws):
        last = draws[-1][0] if isinstance(draws[-1], tuple) else draws[-1]
        count[0] += last.size // last.shape[-1] if len(draws) == 2 else len(last)
        return function(x, *draws)

    return call


def unconstrained(both, x0):
    """Return SciPy's quasi-Newton methods for a function of x that gives value and gradient."""

    def solve(method, tol):
        options = {"gtol": tol} | ({"ftol": 0} if method == "L-BFGS-B" else {})
        return optimize.minimize(both(), x0, jac=True, method=method, options=options).x

    return {method: partial(solve, method) for method in ("BFGS", "L-BFGS-B")}


def means(outer, inner, jac, sample, x0):
    """Return our problem, the start, SciPy's methods, and the gradient."""
    inner, jac = counted(inner), counted(jac)

    def both(x):
        m = inner(x, sample).mean(axis=0)
        slopes = plugin.derivative(
            lambda v: np.array([outer(v[: x.size], v[x.size :])]), np.r_[x, m]
        )
        return outer(x, m), slopes[0, : x.size] + slopes[0, x.size :] @ jac(x, sample)

    problem = FunctionOfMeans(outer, inner, sample, jac)
    return problem, x0, unconstrained(lambda: both, x0), lambda x, result: both(x)[1]


def moments(inner, jac, sample, weighting, x0):
    """Do the same for GMM, where SciPy also has two Gauss-Newton methods."""
    inner, jac = counted(inner), counted(jac)

    def both(root, x):
        gaps = root @ inner(x, sample).mean(axis=0)
        return gaps @ gaps, 2 * gaps @ root @ jac(x, sample)

    def step(method, tol, root, start):
        if method in ("BFGS", "L-BFGS-B"):
            return unconstrained(lambda: partial(both, root), start)[method](tol)
        gaps = lambda x: root @ inner(x, sample).mean(axis=0)  # noqa: E731
        limits = dict.fromkeys(("ftol", "xtol", "gtol"), tol)
        return optimize.least_squares(
            gaps, start, lambda x: root @ jac(x, sample), method=method, **limits
        ).x

    def solve(method, tol):
        x = step(method, tol, np.eye(sample[0].shape[1]), x0)
        if weighting == "identity":
            return x
        root = np.linalg.inv(np.linalg.cholesky(np.cov(inner(x, sample).T, ddof=0)))
        return step(method, tol, root, x)

    def gradient(x, result):
        weights = result.details.get("weighting", np.eye(sample[0].shape[1]))
        return both(np.linalg.cholesky(weights).T, x)[1]

    peers = {method: partial(solve, method) for method in ("BFGS", "L-BFGS-B", "trf", "lm")}
    return Moments(inner, sample, 0, weighting, jac), x0, peers, gradient


def likelihoods(density, units, dimension, x0):
    """Do the same for a simulated likelihood. SciPy makes the same draws, once for each solve."""
    density = counted(density)
    problem = SimulatedLikelihood(density, units, dimension, DRAWS, jac=True)

    def objective():
        rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(0,)))
        shifts = rng.integers(2**32, size=(len(units[0]), 1, dimension), dtype=np.uint32)
        points = plugin.sobol_points(dimension, DRAWS, rng.bit_generator).T
        z = special.ndtri(((points ^ shifts) + 0.5) / 2**32)

        def both(x):
            value, gradient = 0.0, 0.0
            for some in np.array_split(np.arange(len(z)), len(z) // 8):  # Quicker than all at once.
                logs, slopes = density(x, (units[0][some], units[1][some]), z[some])
                weights = np.exp(logs - logs.max(axis=1, keepdims=True))
                value -= (np.log(weights.mean(axis=1)) + logs.max(axis=1)).sum()
                gradient -= (weights / weights.sum(axis=1, keepdims=True)).ravel() @ slopes.reshape(
                    -1, x.size
                )
            return value / len(z), gradient / len(z)

        return both

    return problem, x0, unconstrained(objective, x0), lambda x, result: objective()(x)[1]


def constraints(fun, jac, sample, bounds, given, x0):
    """Do the same under constraints. The gradient is what the active ones leave of it."""
    fun, jac, ours, theirs = counted(fun), counted(jac), [], []
    for one in given:
        if isinstance(one, ExpectedConstraint):
            f, g = counted(one.fun), counted(one.jac)
            ours.append(ExpectedConstraint(f, one.lb, one.ub, g))
            mean, slope = lambda x, f=f: f(x, sample).mean(), lambda x, g=g: g(x, sample)
            theirs.append(optimize.NonlinearConstraint(mean, one.lb, one.ub, slope))
        else:
            ours.append(one)
            theirs.append(one)

    def solve(method, tol):
        stated = {"bounds": bounds, "constraints": theirs, "tol": tol, "options": {"maxiter": 300}}
        value, slope = lambda x: fun(x, sample).mean(), lambda x: jac(x, sample)
        return optimize.minimize(value, x0, jac=slope, method=method, **stated).x

    def gradient(x, result):
        rows = np.vstack([one.A if hasattr(one, "A") else one.jac(x) for one in theirs])
        free = result.x != 0 if bounds else slice(None)
        normals, slope = rows[result.multipliers != 0][:, free].T, jac(x, sample)[free]
        return slope - normals @ np.linalg.lstsq(normals, slope, rcond=None)[0]

    peers = {method: partial(solve, method) for method in ("SLSQP", "trust-constr")}
    return Constrained(vf.Expectation(fun, sample, jac, bounds=bounds), ours), x0, peers, gradient


KINDS = {
    "means": (means, models.functions_of_means),
    "moments": (moments, models.moments),
    "likelihoods": (likelihoods, models.likelihoods),
    "constraints": (constraints, models.constrained),
}


def spent(run):
    """Return the draws and the seconds of `run`."""
    count[0], began = 0, time.perf_counter()
    run()
    return count[0], time.perf_counter() - began


def compared(problem, x0, peers, gradient):
    """Return what we spend, and each peer that gets there. Ours must succeed."""
    solve = partial(vf.minimize, problem, x0, seed=0)
    result = solve()
    assert result.success, result.message
    errors = vf.validate(problem, result, seed=0).x_std_errors
    allowed = ERRORS * np.where(errors > 0, errors, errors.max())
    runs, aim = {"auto": solve}, max(AIM, np.linalg.norm(gradient(result.x, result)))
    for method, peer in peers.items():
        for tol in 10.0 ** np.arange(-4 if "BFGS" in method else -2, -15, -1):
            x = peer(tol)
            is_near = (np.abs(np.abs(x) - np.abs(result.x)) <= allowed).all()
            is_flat = np.linalg.norm(gradient(x, result)) <= aim
            if is_flat and (is_near or isinstance(problem, SimulatedLikelihood)):  # Signs are free.
                runs[method] = partial(peer, tol)
                break
    laps = [{method: spent(run) for method, run in runs.items()} for _ in range(3)]
    return {method: np.median([lap[method] for lap in laps], axis=0) for method in runs}


def main():
    """Print one row per problem, and the geometric means of each kind."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--rows", type=int, default=models.ROWS)
    arguments = parser.parse_args()
    models.ROWS = arguments.rows
    warnings.simplefilter("ignore")
    print("| Problem | SciPy's best | Gain in draws | In time | Beside BFGS or L-BFGS-B |")
    print("| --- " * 5 + "|")
    for kind in arguments.kinds:
        state, problems = KINDS[kind]
        gains = defaultdict(lambda: defaultdict(list))
        for run in range(arguments.runs):
            for name, *parts in problems(np.random.default_rng(run)):
                found = compared(*state(*parts))
                for method in found.keys() - {"auto"}:
                    gains[name][method].append(found[method] / found["auto"])
        least = []
        for name, methods in gains.items():
            mean = {m: np.exp(np.log(g).mean(axis=0)) for m, g in methods.items()}
            least.append(np.min(list(mean.values()), axis=0))
            plain = [mean[m] for m in ("BFGS", "L-BFGS-B") if m in mean and kind == "moments"]
            beside = "{:.1f} and {:.1f}".format(*np.min(plain, axis=0)) if plain else ""
            best = min(mean, key=lambda m, mean=mean: mean[m][1])
            print(f"| {name} | {best} | {least[-1][0]:.1f} | {least[-1][1]:.1f} | {beside} |")
        draws, seconds = (statistics.geometric_mean(column) for column in zip(*least, strict=True))
        print(f"| **{kind}** | | **{draws:.1f}** | **{seconds:.1f}** | |", flush=True)


if __name__ == "__main__":
    main()
