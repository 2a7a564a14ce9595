"""Kinds of model. Each makes a `Case` of a design `a`, whose first column is 1, and a response."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import exp, log
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint
from scipy.special import expit, gammaln, log_ndtr, logsumexp, softmax

import vssframe as vf
from verdicts_parts import truths
from verdicts_parts.truths import Case
from vssframe_constraints import Constrained
from vssframe_moments import FunctionOfMeans, Moments


class Family(NamedTuple):
    """A loss of linear indices, which start at 0, the response, and further variables."""

    loss: Callable
    slope: Callable | None = None  # By the index, then by each further variable.
    start: tuple = ()  # Of the further variables.
    link: Callable = lambda y: 0 * y  # The search for the truth starts at a regression of this,
    guess: Callable | None = None  # and at this function of the residuals' standard deviation.
    indices: int = 1  # With none, the loss gets the one predictor.
    positive: bool = False  # Whether the first further variable is bounded below.
    several: bool = False  # Whether there may be several local minima.

    def values(self, b, rows):
        """Return each row's loss."""
        (a, y), n = rows, self.indices * rows[0].shape[1]
        index = a @ b[:n].reshape(self.indices, -1).T if n else a[:, 1:]
        return self.loss(index if self.indices > 1 else index[:, 0], y, *b[n:])

    def gradients(self, b, rows):
        """Return each row's gradient."""
        (a, y), n = rows, self.indices * rows[0].shape[1]
        index = a @ b[:n].reshape(self.indices, -1).T
        first, *rest = self.slope(index if self.indices > 1 else index[:, 0], y, *b[n:])
        return np.column_stack([*(a * s[:, None] for s in np.atleast_2d(first.T)), *rest])

    def stated(self, a, y):
        """Return the case without a truth."""
        free = [(None, None)] * (self.indices * a.shape[1])
        start, bounds = np.r_[np.zeros(len(free)), self.start], None
        if self.positive:
            bounds = [*free, (1e-6, None), *[(None, None)] * (len(self.start) - 1)]
        problem = partial(vf.Expectation, self.values, (a, y), bounds=bounds)
        jac = self.slope and self.gradients
        return Case(problem, jac, len(y), start, lambda b: self.values(b, (a, y)).mean())

    def __call__(self, a, y):
        """Return the case, with the truth found on the orthogonalised design."""
        q, back = truths.orthogonal(a)
        back = block_diag(*[back] * self.indices, np.eye(len(self.start)))
        values = partial(self.values, rows=(q if self.indices else a, y))
        linked = self.link(y if y.ndim == 1 else y[:, 0])
        c = q.T @ linked / len(y)
        further = self.guess((linked - q @ c).std()) if self.guess else self.start
        c = truths.descended(values, np.r_[np.tile(c, self.indices), further])
        c, root = truths.newton(
            values, c, np.diag(0.01 * np.maximum(abs(c), values(c).std() ** 0.5))
        )

        def polished(x):
            return back @ truths.newton(values, np.linalg.solve(back, x), root)[0]

        found = {"truth": back @ c, "root": back @ root}
        return self.stated(a, y)._replace(**found, polished=polished if self.several else None)


def _probit_slope(e, y):
    sign = 2 * y - 1
    return (-sign * exp(-(e**2) / 2 - log_ndtr(sign * e)) / (2 * np.pi) ** 0.5,)


def _negbin(e, y, log_alpha):
    r = exp(-log_alpha)
    return (
        gammaln(r) - gammaln(y + r) + (y + r) * np.logaddexp(0, e + log_alpha) - y * (e + log_alpha)
    )


def _normal(z, seen, log_sigma):
    return np.where(seen, z**2 / 2 + log_sigma, -log_ndtr(-z))


def _weibull(e, y, shape):
    z = shape * (log(y[:, 0]) - e)
    return exp(z) - y[:, 1] * (z + log(shape))


def _weibull_slope(e, y, shape):
    u = log(y[:, 0]) - e
    excess = exp(shape * u) - y[:, 1]
    return -shape * excess, u * excess - y[:, 1] / shape


def _ordered(e, y, *cuts):
    edges, k = np.r_[-np.inf, 0, cuts, np.inf], y.astype(int)
    return -log(expit(edges[k + 1] - e) - expit(edges[k] - e))


def _multinomial(e, y):
    e = np.c_[0 * y, e]
    return logsumexp(e, axis=1) - e[np.arange(len(y)), y.astype(int)]


def _multinomial_slope(e, y):
    return ((softmax(np.c_[0 * y, e], axis=1) - np.eye(e.shape[1] + 1)[y.astype(int)])[:, 1:],)


def _inflated(e, y):
    count = y * e[:, 0] - exp(e[:, 0])
    return np.logaddexp(0, e[:, 1]) - np.where(y == 0, np.logaddexp(e[:, 1], count), count)


def _student(e, y, log_sigma):
    return log_sigma + 2.5 * np.log1p(((y - e) / exp(log_sigma)) ** 2 / 4)


def _gev(e, y, scale, shape):
    t = np.log1p(shape * (y - e) / scale)
    return log(scale) + (1 + 1 / shape) * t + exp(-t / shape)


_RAW = {"link": lambda y: y, "guess": lambda s: [s], "start": (1.0,), "positive": True}
_LOG = {"link": lambda y: y, "guess": lambda s: [log(s)], "start": (0.0,)}
SQUARES = Family(lambda e, y: (e - y) ** 2, lambda e, y: (2 * (e - y),))
LOGIT = Family(lambda e, y: np.logaddexp(0, e) - y * e, lambda e, y: (expit(e) - y,))
PROBIT = Family(lambda e, y: -log_ndtr((2 * y - 1) * e), _probit_slope)
CLOGLOG = Family(lambda e, y: np.where(y == 1, -log(-np.expm1(-exp(e))), exp(e)))
POISSON = Family(lambda e, y: exp(e) - y * e, lambda e, y: (exp(e) - y,), link=np.log1p)
NEGBIN = Family(_negbin, start=(0.0,), link=np.log1p)
GAMMA = Family(lambda e, y: y * exp(-e) + e, lambda e, y: (1 - y * exp(-e),), link=log)
TOBIT = Family(lambda e, y, sigma: _normal((e - y) / sigma, y > 0, log(sigma)), **_RAW)
LOGNORMAL = Family(
    lambda e, y, s: _normal((log(y[:, 0]) - e) / exp(s), y[:, 1], s), **_LOG | {"link": log}
)
WEIBULL = Family(_weibull, _weibull_slope, (1.0,), log, positive=True)
ORDERED = Family(_ordered, start=(1.0,))  # Three levels. The constant stands for the first cut.
MULTINOMIAL = Family(_multinomial, _multinomial_slope, indices=2)
INFLATED = Family(_inflated, indices=2, several=True)
STUDENT = Family(_student, **_LOG, several=True)  # Four degrees of freedom.
GEV = Family(_gev, **_RAW | {"start": (1.0, 0.1), "guess": lambda s: [s, 0.01]}, several=True)


def huber(width):
    """Return Huber's regression with a threshold in the response's units."""

    def loss(e, y):
        return np.where(abs(e - y) < width, (e - y) ** 2 / 2, width * (abs(e - y) - width / 2))

    return Family(loss, lambda e, y: (np.clip(e - y, -width, width),), link=lambda y: y)


def curve(model, start, guess):
    """Return nonlinear least squares. `guess` is where the search for the truth starts."""
    further = {"start": start, "guess": lambda _: guess, "indices": 0, "several": True}
    return Family(lambda t, y, *b: (model(t, *b) - y) ** 2, **further)


def squares(a, y):
    """Return least squares."""
    truth, root = truths.least_squares(a, y)
    return SQUARES.stated(a, y)._replace(truth=truth, root=root)


def constrained(weights, lb, ub, a, y):
    """Return least squares with a linear constraint whose upper limit binds."""
    assert lb == ub or weights @ truths.least_squares(a, y)[0] > ub
    case, limit = SQUARES.stated(a, y), LinearConstraint(weights, lb, ub)
    truth, root = truths.least_squares(a, y, np.array(weights), ub)
    return case._replace(
        problem=lambda jac: Constrained(case.problem(jac), limit), truth=truth, root=root
    )


def quantile(level, a, y):
    """Return quantile regression."""
    family = Family(lambda e, y: (y - e) * (level - (y < e)), lambda e, y: ((y < e) - level,))
    truth, root, slack = truths.quantile(a, y, level)
    return family.stated(a, y)._replace(truth=truth, root=root, slack=slack)


def separated(a, y):
    """Return a logit that has no minimum."""
    assert truths.separated(a, y)
    return LOGIT.stated(a, y)


def underdispersed(a, y):
    """Return a negative binomial that falls for ever towards Poisson's."""
    b, case = POISSON(a, y).truth, NEGBIN.stated(a, y)
    assert ((y - exp(a @ b)) ** 2 - y).mean() < 0
    assert (np.diff([case.objective(np.r_[b, s]) for s in range(-10, 5)]) > 0).all()
    return case


def pareto(a, y):
    """Return Pareto's distribution, whose scale is the least observation."""

    def loss(low, y, power):
        return np.where(y >= low, (power + 1) * log(y) - power * log(low) - log(power), np.inf)

    low, power = y.min(), 1 / log(y / y.min()).mean()
    root = np.diag([low / power / len(y), power / len(y) ** 0.5])  # From the model.
    case = Family(loss, start=(1.0,)).stated(a, y)
    return case._replace(start=np.array([0.5, 1.0]), truth=np.array([low, power]), root=root)


def shifted_exponential(a, y):
    """Return an exponential distribution whose shift is the least observation."""
    family = Family(lambda e, y, s: np.where(y >= e, log(s) + (y - e) / s, np.inf), **_RAW)
    scale = y.mean() - y.min()
    root = np.diag([scale / len(y), scale / len(y) ** 0.5])  # From the model.
    return family.stated(a, y)._replace(truth=np.array([y.min(), scale]), root=root)


def gmm(a, y, z, weighting=None, exponential=False):
    """Return instrumental variables for a linear or an exponential mean."""

    def inner(b, d):
        return d[2] * (d[1] - (exp(d[0] @ b) if exponential else d[0] @ b))[:, None]

    def jac(b, d):
        return -(d[2].T * (exp(d[0] @ b) if exponential else 1)) @ d[0] / len(d[0])

    def problem(jac):
        return Moments(inner, (a, y, z), jac=jac, **({"weighting": weighting} if weighting else {}))

    def objective(b):
        return np.sum((white @ inner(b, (a, y, z)).mean(axis=0)) ** 2)

    truth, root, white = truths.iterated_gmm(a, y, z, exponential)
    if weighting != "optimal" and z.shape != a.shape:  # Otherwise every W has the same answer.
        assert not exponential
        (truth, root), white = truths.identity_gmm(a, y, z), np.eye(z.shape[1])
    return Case(problem, jac, len(y), np.zeros(a.shape[1]), objective, truth, root)


def _of_means(outer, term, a, y, truth, root):
    def inner(b, d):
        return term(b, *d)[:, None] ** [1, 2]

    def objective(b):
        return outer(b, inner(b, (a, y)).mean(axis=0))

    problem = partial(FunctionOfMeans, outer, inner, (a, y))
    return Case(problem, None, len(y), 0 * truth, objective, truth, root)


def log_variance(a, y):
    """Return a normal regression with its constant and variance concentrated out."""
    found = (part[1:] for part in truths.least_squares(a, y))
    return _of_means(
        lambda b, m: log(m[1] - m[0] ** 2), lambda b, a, y: y - a @ b, a[:, 1:], y, *found
    )


def portfolio(a, y):
    """Return the holdings of all the columns with the least variance less mean."""
    r = np.c_[y, a[:, 1:]]
    centred, inverse = r - r.mean(axis=0), np.linalg.inv(2 * np.cov(r.T, bias=True))
    b = inverse @ r.mean(axis=0)
    root = truths.root_of((2 * centred * (centred @ b)[:, None] - r) @ inverse)
    return _of_means(lambda b, m: m[1] - m[0] ** 2 - m[0], lambda b, r, _: r @ b, r, y, b, root)
