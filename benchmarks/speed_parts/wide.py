"""Regressions with many columns, which had no part in the tuning, beside L-BFGS-B.

It stops at its first evaluation within 0.01 of a standard error, which it could not tell by itself,
or else after 1,000.
"""

import contextlib
from functools import partial

import numpy as np
from scipy import optimize, sparse, special

import vssframe as vf
from speed_parts.race import Lap, passes, remaining_step, succeeded, timed

_ERRORS, _MOST_PASSES = 0.01, 1000
_PATIENCE = 10  # After so many seconds, L-BFGS-B is not run again.

MODELS = {  # The loss and its slope in the index z, and how to draw a response.
    "gamma": (
        lambda z, y: z + y * np.exp(-z),
        lambda z, y: 1 - y * np.exp(-z),
        lambda rng, z: rng.gamma(3, np.exp(z / 2) / 3),
    ),
    "logit": (
        lambda z, y: np.logaddexp(0, z) - y * z,
        lambda z, y: special.expit(z) - y,
        lambda rng, z: 1.0 * (z - 0.5 > rng.logistic(size=z.size)),
    ),
    "robust": (
        lambda z, y: np.logaddexp(z - y, y - z),
        lambda z, y: np.tanh(z - y),
        lambda rng, z: z + rng.standard_t(4, z.size),
    ),
}


def correlated(rows, n, decades, rng):
    """Return columns with five common factors, whose scales span so many `decades`."""
    a = rng.normal(size=(rows, n))
    a += rng.normal(size=(rows, 5)) @ rng.normal(0, 0.3, (5, n))
    a *= np.logspace(0, decades, n)
    a[:, 0] = 1
    return a


def categories(rows, is_dense, rng):
    """Return ones, two measures, and 330 dummies of three factors with levels of unequal sizes."""
    parts = [np.c_[np.ones(rows), rng.normal(size=rows), rng.uniform(0, 3, rows)]]
    for levels in (11, 51, 271):
        shares = rng.lognormal(0, 0.7, levels)
        codes = rng.choice(levels, rows, p=shares / shares.sum())
        parts.append(sparse.csr_array((np.ones(rows), (np.arange(rows), codes)))[:, 1:])
    a = sparse.hstack([sparse.csr_array(part) for part in parts], format="csr")
    return a.toarray() if is_dense else a


def scattered(rows, n, spread, rng):
    """Return 20 positive entries in each row. The columns' frequencies have this log `spread`."""
    shares = rng.lognormal(0, spread, n)
    places = np.repeat(np.arange(rows), 20), rng.choice(n, 20 * rows, p=shares / shares.sum())
    return sparse.csr_array((rng.exponential(size=20 * rows), places), shape=(rows, n))


DENSE = {
    "100 raw columns, gamma": ("gamma", partial(correlated, 200_000, 100, 1)),
    "300 columns, robust": ("robust", partial(correlated, 200_000, 300, 0)),
    "1,000 columns, logit": ("logit", partial(correlated, 100_000, 1000, 0)),
}
DUMMIES = {
    "dense, logit": ("logit", partial(categories, 100_000, True)),
    "sparse, gamma": ("gamma", partial(categories, 200_000, False)),
}
SPARSE = {
    "250 even columns, robust": ("robust", partial(scattered, 300_000, 250, 0)),
    "600 uneven columns, logit": ("logit", partial(scattered, 400_000, 600, 1.2)),
    "3,000 uneven columns, gamma": ("gamma", partial(scattered, 500_000, 3000, 0.7)),
}


def lap(name, model, make, runs):
    """Race on one."""
    (loss, slope, respond), rng = MODELS[model], np.random.default_rng(0)
    a = make(rng)
    index, start = a @ rng.normal(size=a.shape[1]), np.zeros(a.shape[1])
    data = a, respond(rng, (index - index.mean()) / index.std())

    def fun(x, d):
        return loss(d[0] @ x, d[1])

    def jac(x, d):
        return slope(d[0] @ x, d[1]) @ d[0] / len(d[1])

    def ours(seed):
        return succeeded(vf.minimize(vf.Expectation(fun, data, jac), start, seed=seed))

    scores = a * slope(a @ ours(runs).x, data[1])[:, None]
    products = scores.T @ scores
    length = remaining_step(products.toarray() if sparse.issparse(a) else products, a.shape[0])
    del scores

    def theirs():
        """Return the seconds, without those of the test that stops it."""
        testing = []

        def both(x):
            spent, left = timed(length, gradient := jac(x, data))
            testing.append(spent)
            if left <= _ERRORS:
                raise StopIteration
            return fun(x, data).mean(), gradient

        def solve():
            limits = {"gtol": 0, "ftol": 0, "maxfun": _MOST_PASSES}
            with contextlib.suppress(StopIteration):
                optimize.minimize(both, start, jac=True, method="L-BFGS-B", options=limits)

        return timed(solve)[0] - sum(testing)

    own, times = [], []
    for seed in range(runs):
        own.append(timed(ours, seed))
        times += [theirs()] if sum(times) < _PATIENCE else []
    seconds, results = np.median([one[0] for one in own]), [one[1] for one in own]
    peer = np.median(times)
    off = max(length(jac(result.x, data)) for result in results)
    return Lap(name, seconds, peer / seconds, passes(results), off)


def laps(problems, runs):
    """Yield each problem's."""
    for name, (model, make) in problems.items():
        yield lap(name, model, make, runs)
