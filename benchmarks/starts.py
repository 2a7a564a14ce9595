"""Measure 30 starts on 200,000 rows against a single run, in draws and in time."""

import statistics
import time
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, log_softmax, logsumexp

import vssframe as vf
from vssframe.plugin import Array

_ROWS, _STARTS, _SEEDS = 200_000, 30, 5


def _mixture(x: Array, y: Array) -> tuple[Array, Array]:
    weights, gaps = log_softmax(np.append(0, x[3:])), y[:, None] - x[:3]
    total = logsumexp(logs := weights - gaps**2 / 2, axis=1)
    shares = np.exp(logs - total[:, None])
    return -total, -np.hstack((shares * gaps, (shares - np.exp(weights))[:, 1:]))


def _problems() -> Iterator[tuple[str, vf.Expectation, list[float]]]:
    rng = np.random.default_rng(0)
    y = rng.choice([-3.0, 1.0, 6.0], _ROWS, p=[0.3, 0.45, 0.25]) + rng.normal(size=_ROWS)
    yield "Cauchy location", vf.Expectation(lambda x, y: np.log1p(4 * (y - x[0]) ** 2), y), [6.0]
    yield "Mixture of three normals", vf.Expectation(_mixture, y, jac=True), [0, 1, 2, 0, 0]
    t = rng.uniform(0, 10, _ROWS)
    wave = vf.Expectation(
        lambda x, d: (d[:, 1] - x[0] * np.sin(x[1] * d[:, 0] + x[2])) ** 2,
        np.column_stack((t, 2 * np.sin(1.7 * t + 0.5) + rng.normal(size=_ROWS))),
        bounds=[(0, 5), (0.1, 4), (-4, 4)],
    )
    yield "Sine of unknown frequency", wave, [1, 0.5, 0]
    features = rng.normal(size=(_ROWS, 10))
    signs = np.where(rng.random(_ROWS) < expit(features @ rng.normal(size=10) / 2), 1, -1)
    logistic = vf.Expectation(
        lambda x, d: np.logaddexp(0, -d @ x),
        features * signs[:, None],
        jac=lambda x, d: -d * expit(-d @ x)[:, None],
    )
    yield "Logistic regression", logistic, [0.0] * 10


def main() -> None:
    """Print medians over the seeds."""
    print("| Problem | Cost | Time | Seconds | One start's value | The winner's |")
    print("| --- " * 6 + "|")
    for name, problem, x0 in _problems():
        rows = []
        for seed in range(_SEEDS):
            before, one = time.perf_counter(), vf.minimize(problem, x0, seed=seed)
            between, many = time.perf_counter(), vf.minimize(problem, x0, seed=seed, starts=_STARTS)
            seconds = time.perf_counter() - between
            rows.append(
                (many.cost / one.cost, seconds / (between - before), seconds, one.fun, many.fun)
            )
        figures = map(statistics.median, zip(*rows, strict=True))
        print("| {} | {:.1f}x | {:.1f}x | {:.2f} | {:.3f} | {:.3f} |".format(name, *figures))


if __name__ == "__main__":
    main()
