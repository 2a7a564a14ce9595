"""Each kind's problems, as the functions that vssframe and SciPy both get."""

import numpy as np
from scipy import special
from scipy.optimize import LinearConstraint, NonlinearConstraint

from vssframe_constraints import ExpectedConstraint

ROWS = 200_000


def returns(rng, n=20):
    """Return those of assets with three common factors."""
    common = rng.normal(size=(ROWS, 3)) @ rng.normal(size=(3, n)) * 0.03
    return common + rng.normal(size=(ROWS, n)) * rng.uniform(0.03, 0.1, n) + rng.uniform(0, 0.02, n)


def design(rng, n, *rows):
    """Return correlated columns with means away from zero, the first of ones."""
    a = rng.normal(0.5, 1, (*rows, n)) + 0.7 * rng.normal(size=(*rows, 1))
    a[..., 0] = 1
    return a


def with_squares(value, slopes):
    """Return `inner` and `jac` for a number and its square, given the number's own."""

    def inner(x, d):
        found = value(x, d)
        return np.column_stack([found, found * found])

    def jac(x, d):
        weights, rows = slopes(x, d)
        return np.array([weights, 2 * value(x, d) * weights]) @ rows / len(rows)

    return inner, jac


def functions_of_means(rng):
    """Yield a name, outer, inner, jac, the sample and the start."""
    r = returns(rng)
    gain = with_squares(lambda x, r: r @ x, lambda x, r: (np.ones(len(r)), r))
    yield "mean-variance", lambda x, m: 2 * (m[1] - m[0] ** 2) - m[0], *gain, r, np.full(20, 0.05)
    a = design(rng, 10, ROWS)
    market = a @ rng.normal(size=10) * 0.01 + 0.1 * rng.normal(size=ROWS)
    timed = with_squares(
        lambda x, d: np.tanh(d[0] @ x) * d[1], lambda x, d: (d[1] / np.cosh(d[0] @ x) ** 2, d[0])
    )

    def sharpe(x, m):
        return x @ x / 100 - m[0] / np.sqrt(m[1] - m[0] ** 2)

    yield "Sharpe ratio of a timing rule", sharpe, *timed, (a, market), np.full(10, 0.1)
    cost = np.exp(a @ rng.normal(size=10) * 0.2 + 0.3 * rng.normal(size=ROWS))

    def cycle(x, d):
        length = np.exp(d[0] @ x)
        return np.column_stack([1 + d[1] * length**2, length])

    def cycle_jac(x, d):
        length = np.exp(d[0] @ x)
        return np.array([2 * d[1] * length**2, length]) @ d[0] / len(length)

    yield (
        "cost per unit of time",
        lambda x, m: m[0] / m[1],
        cycle,
        cycle_jac,
        (a, cost),
        np.zeros(10),
    )


def moments(rng):
    """Yield a name, inner, jac, the sample, the weighting and the start."""
    z, hidden = design(rng, 16, ROWS), rng.normal(size=ROWS)
    a = z[:, :8] + 0.3 * z[:, 8:] + 0.5 * hidden[:, None]
    a[:, 0] = 1
    index = a @ rng.normal(size=8) * 0.2

    def instrumented(residual, slope):
        return (
            lambda x, d: d[0] * residual(d[1] @ x, d[2])[:, None],
            lambda x, d: (d[0].T * slope(d[1] @ x, d[2])) @ d[1] / len(d[2]),
        )

    linear = instrumented(lambda e, y: y - e, lambda e, y: -1.0)
    yield "linear IV, optimal", *linear, (z, a, index + hidden), "optimal", np.zeros(8)
    counts = rng.poisson(np.exp(index + 0.3 * hidden)) * 1.0
    ratio = instrumented(lambda e, y: y * np.exp(-e) - 1, lambda e, y: -y * np.exp(-e))
    yield "exponential IV, optimal", *ratio, (z, a, counts), "optimal", np.zeros(8)
    shares = special.expit(3 * index) + 0.1 * rng.normal(size=ROWS)
    logit = instrumented(
        lambda e, y: y - special.expit(e), lambda e, y: -special.expit(e) * special.expit(-e)
    )
    yield "logistic shares, identity", *logit, (z, a, shares), "identity", np.zeros(8)


def constrained(rng):
    """Yield a name, fun, jac, the sample, the bounds, the constraints and the start."""
    r, even, long = returns(rng), np.full(20, 0.05), [(0, None)] * 20
    utility = lambda x, r: np.exp(-5 * (r @ x)), lambda x, r: -5 * np.exp(-5 * (r @ x)) @ r / len(r)
    whole = LinearConstraint(np.ones(20), 1, 1)
    yield "weights that sum to 1", *utility, r, None, [whole], even
    yield "the same, long only", *utility, r, long, [whole], even
    risk = ExpectedConstraint(
        lambda x, r: 1000 * (r @ x) ** 2, ub=0.6, jac=lambda x, r: 2000 * (r @ x) @ r / len(r)
    )
    yield "the same, with a limit on risk", *utility, r, long, [whole, risk], even
    a = design(rng, 12, ROWS)
    y = 1.0 * (a @ np.sort(rng.normal(size=12))[rng.permutation(12)] > rng.logistic(size=ROWS))
    logit = (
        lambda x, d: np.logaddexp(0, e := d[0] @ x) - d[1] * e,
        lambda x, d: (special.expit(d[0] @ x) - d[1]) @ d[0] / len(d[1]),
        (a, y),
        None,
    )
    rising = LinearConstraint(np.diff(np.eye(12)[1:], axis=0), -1)
    yield "logit, ordered coefficients", *logit, [rising], np.zeros(12)
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 2, jac=lambda x: 2 * x)
    yield "logit in a ball", *logit, [ball], np.zeros(12)
