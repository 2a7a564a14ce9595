"""Problems that are no plain mean, or have constraints, beside SciPy's best method for each.

Both get the same functions and derivatives. Each of SciPy's methods gets the loosest tolerance, in
powers of ten, at which its projected gradient is within 1e-5, or within ours if that is larger, and
x is within a hundredth of a standard error of ours. For optimal weights, two steps must do.
"""

from functools import partial

import numpy as np
from scipy import optimize

import vssframe as vf
from speed_parts import models
from speed_parts.race import AIM, Lap, alternated, passes, succeeded
from vssframe import plugin
from vssframe_constraints import Constrained, ExpectedConstraint
from vssframe_moments import FunctionOfMeans, Moments

ERRORS = 0.01


def unconstrained(both, x0):
    """Return SciPy's quasi-Newton methods for a function of x that gives value and gradient."""

    def solve(method, tol):
        options = {"gtol": tol} | ({"ftol": 0} if method == "L-BFGS-B" else {})
        return optimize.minimize(both(), x0, jac=True, method=method, options=options).x

    return {method: partial(solve, method) for method in ("BFGS", "L-BFGS-B")}


def means(outer, inner, jac, sample, x0):
    """Return our problem, the start, SciPy's methods, and the gradient."""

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


def constraints(fun, jac, sample, bounds, given, x0):
    """Do the same under constraints. The gradient is what the active ones leave of it."""
    theirs = []
    for one in given:
        if isinstance(one, ExpectedConstraint):
            f, g = one.fun, one.jac
            mean, slope = lambda x, f=f: f(x, sample).mean(), lambda x, g=g: g(x, sample)
            theirs.append(optimize.NonlinearConstraint(mean, one.lb, one.ub, slope))
        else:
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
    return Constrained(vf.Expectation(fun, sample, jac, bounds=bounds), given), x0, peers, gradient


KINDS = {
    "means": (means, models.functions_of_means),
    "moments": (moments, models.moments),
    "constraints": (constraints, models.constrained),
}
TITLES = {
    "moments": "Moments, 200,000 rows",
    "means": "Functions of means",
    "constraints": "Constraints",
}


def lap(name, problem, x0, peers, gradient, runs):
    """Race each peer that gets there."""

    def solve(seed):
        return succeeded(vf.minimize(problem, x0, seed=seed))

    result, able = solve(runs), []
    errors = vf.validate(problem, result, seed=0).x_std_errors
    allowed = ERRORS * np.where(errors > 0, errors, errors.max())
    aim = max(AIM, np.linalg.norm(gradient(result.x, result)))
    for method, peer in peers.items():
        for tol in 10.0 ** np.arange(-4 if "BFGS" in method else -2, -15, -1):
            x = peer(tol)
            is_near = (np.abs(np.abs(x) - np.abs(result.x)) <= allowed).all()
            is_flat = np.linalg.norm(gradient(x, result)) <= aim
            if is_flat and is_near:
                able.append(partial(peer, tol))
                break
    results, ours, *theirs = alternated(solve, able, runs)
    return Lap(name, ours, min(theirs) / ours, passes(results))


def laps(kind, runs):
    """Yield that of each problem of one kind."""
    state, problems = KINDS[kind]
    for name, *parts in problems(np.random.default_rng(0)):
        yield lap(name, *state(*parts), runs)
