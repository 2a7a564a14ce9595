"""Answers and their standard errors, found and verified without vssframe.

Every covariance is a sandwich estimate unless said otherwise, and is given as a square root.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError, inv, norm
from scipy import optimize, stats

NEAR = 0.1  # In standard errors.


class Case(NamedTuple):
    """A model as a user states it, and what its answer should be."""

    problem: Callable  # Of the jac, or of None.
    jac: Callable | None
    rows: int
    start: Any
    objective: Callable  # In raw units, without vssframe.
    truth: Any = None  # None if there is no minimum.
    root: Any = None
    slack: float | None = None  # What NEAR costs, if the minimum may not be unique.
    polished: Callable | None = None  # Finds the local minimum, if there may be several.

    def distance(self, x, other=None):
        """Return how many standard errors the worst variable is from the truth, or from `other`."""
        if self.truth is None:
            return np.nan
        return np.max(abs(x - (self.truth if other is None else other)) / norm(self.root, axis=1))

    def kind_of_success(self, x):
        """Return what a success at `x` is worth."""
        excess = self.objective(x) - self.objective(self.truth)
        if self.distance(x) <= NEAR or (self.slack is not None and excess <= self.slack):
            return "true success"
        try:
            stays = self.polished and self.distance(x, self.polished(x)) <= NEAR
        except LinAlgError:
            stays = False
        return "another minimum" if stays else "false success"

    def check(self):
        """Assert that in raw units the start is finite, and no point near the truth is lower."""
        assert np.isfinite(self.objective(self.start))
        if self.truth is not None:
            least, moves = self.objective(self.truth), NEAR / 10 * np.r_[self.root.T, -self.root.T]
            assert all(self.objective(self.truth + m) >= least - 1e-14 * abs(least) for m in moves)


def orthogonal(a):
    """Return `a` with orthogonal columns of unit mean square, and the matrix that makes them."""
    q, r = np.linalg.qr(a)
    return q * len(a) ** 0.5, inv(r) * len(a) ** 0.5


def root_of(influence):
    """Return the root of the covariance of the mean of some rows."""
    return np.linalg.qr(influence - influence.mean(axis=0), mode="r").T / len(influence)


def slopes(fun, x, basis, step=1e-3):
    """Return central differences along the columns of `basis`, on the last axis."""
    return np.stack([fun(x + d) - fun(x - d) for d in step * basis.T], axis=-1) / (2 * step)


def descended(values, x):
    """Return where SciPy's BFGS ends on the mean of `values`, with the scores whitened at `x`."""
    sizes = np.diag(1e-3 * np.maximum(abs(x), 0.1))
    basis = sizes @ orthogonal(slopes(values, x, sizes))[1] * abs(values(x)).mean() ** 0.5

    def mean(u):
        return np.nan_to_num(values(x + basis @ u).mean(), nan=np.inf)

    return x + basis @ optimize.minimize(mean, 0 * x, jac="3-point").x


def newton(values, x, basis):
    """Return a strict local minimum and its root, by Newton steps. Raise if there is none near."""
    for k in range(20):
        scores = slopes(values, x, basis)
        hessian = slopes(lambda v, b=basis: slopes(values, v, b, 0.01).mean(axis=0), x, basis, 0.01)
        np.linalg.cholesky(hessian)
        influence = scores @ inv(hessian) @ basis.T
        step, basis = influence.mean(axis=0), root_of(influence)
        x = x - step
        if k and norm(np.linalg.solve(basis, step)) < 1e-4:
            return x, basis
    raise LinAlgError("Newton's steps do not vanish.")


def least_squares(a, y, weights=None, total=0.0):
    """Return the least-squares fit and its root, with ``weights @ b == total`` if given."""
    q, back = orthogonal(a)
    c, free = q.T @ y / len(y), np.eye(a.shape[1])
    if weights is not None:
        w = weights @ back
        c, free = c - w * (w @ c - total) / (w @ w), free - np.outer(w, w) / (w @ w)
    return back @ c, back @ free @ root_of(q * (y - q @ c)[:, None])


def quantile(a, y, level):
    """Return a regression quantile by its dual programme, its root for iid errors, and a slack."""
    q, back = orthogonal(a)
    dual = optimize.linprog(-y, A_eq=q.T, b_eq=0 * q[0], bounds=(level - 1, level))
    b = back @ -dual.eqlin.marginals
    e = y - a @ b
    assert np.isclose((e * (level - (e < 0))).sum(), -dual.fun, rtol=1e-9)
    density = stats.gaussian_kde(e)(0)[0]
    variance = level * (1 - level) / density**2 / len(y)
    return b, back * variance**0.5, NEAR**2 / 2 * density * variance


def separated(a, y):
    """Return whether some direction lowers a binary loss for ever."""
    signed = orthogonal(a)[0] * (2 * y - 1)[:, None]
    return optimize.linprog(-signed.sum(axis=0), -signed, 0 * y, bounds=(-1, 1)).fun < -1


def iterated_gmm(a, y, z, exponential):
    """Return the fixed point of GMM with the centred covariance, its root, and a root of W."""
    (q, back), (p, mix) = orthogonal(a), orthogonal(z)
    c = np.log(y.mean()) * q.mean(axis=0) * exponential
    for _ in range(500):
        mean = np.exp(q @ c) if exponential else q @ c
        moments = p * (y - mean)[:, None]
        white = inv(root_of(moments))
        solve = np.linalg.pinv(white @ (p.T * (mean if exponential else 1)) @ q / len(y))
        step = solve @ white @ moments.mean(axis=0)
        c = c + step / 2
        if norm(np.linalg.lstsq(solve, step)[0]) < 1e-8:
            return back @ c, back @ solve, white @ mix.T
    raise LinAlgError("The iteration of GMM does not settle.")


def identity_gmm(a, y, z):
    """Return linear GMM with the identity and its root, solved in rational arithmetic."""
    sums = z.T.astype(np.longdouble) @ np.c_[a, y]
    exact = np.array([[Fraction(*v.as_integer_ratio()) for v in row] for row in sums])
    n, slope = a.shape[1], exact[:, :-1]
    table = np.c_[slope.T @ exact, slope.T]
    for i in range(n):
        pivot = table[i] / table[i, i]
        table -= np.outer(table[:, i], pivot)
        table[i] = pivot
    b, solve = table[:, n].astype(float), table[:, n + 1 :].astype(float) * len(y)
    return b, root_of(z * (y - a @ b)[:, None] @ solve.T)
