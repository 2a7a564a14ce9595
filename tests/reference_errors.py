"""Regression losses in every form of jac, and standard errors worked out without vssframe."""

import attrs
import numpy as np
from scipy import optimize, special

import vssframe as vf

FORMS = ("rows", "mean", "together", "none")


def squares(eta, y):
    return (eta - y) ** 2 / 2, eta - y, np.ones_like(eta)


def logit(eta, y):
    p = special.expit(eta)
    return np.logaddexp(0, eta) - y * eta, p - y, p * (1 - p)


def poisson(eta, y):
    mean = np.exp(eta)
    return mean - y * eta, mean - y, mean


def huber(eta, y):
    slope = np.clip(eta - y, -1, 1)
    return slope * (eta - y - slope / 2), slope, 1.0 * (np.abs(eta - y) < 1)


def quantile(level):
    def loss(eta, y):
        slope = (y < eta) - level
        return slope * (eta - y), slope, None

    return loss


def stated(fun, rows, data, form, **options):
    """Return the problem of `fun`, with the gradients `rows` given in this `form`."""
    if form == "together":
        return vf.Expectation(lambda b, d: (fun(b, d), rows(b, d)), data, True, **options)
    jac = {"rows": rows, "mean": lambda b, d: rows(b, d).mean(axis=0), "none": None}[form]
    return vf.Expectation(fun, data, jac, **options)


def linear(loss, a, y, form="mean", **options):
    """Return the problem of a `loss`, which gives its value and two derivatives in ``a @ x``."""
    return stated(
        lambda b, d: loss(d[0] @ b, d[1])[0],
        lambda b, d: loss(d[0] @ b, d[1])[1][:, None] * d[0],
        (a, y),
        form,
        **options,
    )


def negative_binomial(a, y, form="mean"):
    """Return the NB2 likelihood, whose last variable is the dispersion."""

    def fun(b, d):
        eta, size = d[0] @ b[:-1], 1 / b[-1]
        counts = special.gammaln(size) - special.gammaln(d[1] + size) - size * np.log(size)
        return counts + (d[1] + size) * np.log(size + np.exp(eta)) - d[1] * eta

    def rows(b, d):
        mean, size = np.exp(d[0] @ b[:-1]), 1 / b[-1]
        gap = (mean - d[1]) / (size + mean)
        last = special.digamma(size) - special.digamma(d[1] + size) + np.log1p(mean / size) - gap
        return np.c_[size * gap[:, None] * d[0], -(size**2) * last]

    bounds = [(None, None)] * a.shape[1] + [(1e-8, None)]
    return stated(fun, rows, (a, y), form, bounds=bounds)


def result_at(problem, x):
    """Return a converged result at an `x` that was found in some other way."""
    other = vf.minimize(vf.Expectation(lambda x, xi: xi * x[0] ** 2, [1.0]), [0.0], "saa-ng")
    return attrs.evolve(other, x=x, x0=np.zeros(len(x)), sample_size=problem.n_max)


def newton_sandwich(loss, a, y, weights=None):
    """Return the minimiser of a smooth loss and White's covariance, from exact derivatives."""
    weights = np.ones(len(y)) if weights is None else weights
    q, r = np.linalg.qr(a)
    z = q.T @ np.log(y + 0.5) if loss is poisson else np.zeros(a.shape[1])
    for _ in range(40):
        _, slope, bend = loss(q @ z, y)
        influence = np.linalg.solve(q.T * (weights * bend) @ q, q.T * (weights * slope))
        z -= influence.sum(axis=1)
    influence = np.linalg.solve(r, influence)
    return np.linalg.solve(r, z), influence @ influence.T


def quantile_fit(a, y, level, counts, distances):
    """Return the quantile regression with each row counted so often, by its dual programme.

    Rows at large `distances` are kept on the side of their y's sign, if that proves to be right.
    """
    units = np.abs(a).max(axis=0)
    sides = counts * (level - (y < 0))
    for share in (0.1, 0.2, 0.4, 1.0):
        near = (distances <= np.quantile(distances, share)) & (counts > 0)
        dual = optimize.linprog(
            -y[near],
            A_eq=(a[near] / units).T,
            b_eq=-(sides * ~near) @ a / units,
            bounds=np.outer(counts[near], [level - 1, level]),
            options={"presolve": False},
        )
        if dual.success:
            x = -dual.eqlin.marginals / units
            if (sides * (y - a @ x) >= 0)[~near].all():
                return x
    raise AssertionError(dual.message)


def quantile_bootstrap(a, y, level, resamples):
    """Return the quantile regression, and its standard errors over resamples of the rows."""
    size, rng = len(y), np.random.default_rng(0)
    x = quantile_fit(a, y, level, np.ones(size), np.zeros(size))
    gaps = y - a @ x
    distances = np.abs(gaps) / np.linalg.norm(np.linalg.qr(a)[0], axis=1)
    counts = (np.bincount(rng.integers(size, size=size), minlength=size) for _ in range(resamples))
    return x, np.std([quantile_fit(a, gaps, level, c, distances) for c in counts], axis=0, ddof=1)
