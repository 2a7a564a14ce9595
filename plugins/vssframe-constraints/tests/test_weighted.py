"""Expected constraints on rows with weights or counts."""

import numpy as np
import pytest

import vssframe as vf
from vssframe_constraints import Constrained, ExpectedConstraint

RNG = np.random.default_rng(0)
ROWS = RNG.normal([300, 2], [80, 0.3], (600, 2))
COUNTS, SHARES = RNG.integers(5, size=600), RNG.lognormal(size=600)


def distance(x, d):
    return ((x[0] - d[:, 0]) ** 2 + (x[1] - 50 * d[:, 1]) ** 2) / 2


def spending(x, d):
    return x[0] * d[:, 1] + x[1]


def solved(rows, cluster=None, **stated):
    limit = ExpectedConstraint(spending, ub=400)
    problem = Constrained(vf.Expectation(distance, rows, **stated), limit)
    result = vf.minimize(problem, [0, 0], seed=0)
    assert result.success
    return result, vf.validate(problem, result, cluster=cluster)


def test_weights_give_the_projection_and_its_delta_method():
    def answer(m):
        centre, normal = m * [1, 50], np.array([m[1], 1])
        return centre - normal * (normal @ centre - 400) / (normal @ normal)

    mean = np.average(ROWS, 0, SHARES)
    slopes = np.array([answer(mean + move) - answer(mean - move) for move in 1e-5 * np.eye(2)])
    influences = SHARES[:, None] * (ROWS - mean) / SHARES.sum() @ slopes / 2e-5
    errors = np.linalg.norm(influences, axis=0)
    result, check = solved(ROWS, weights=SHARES)
    assert (result.x - answer(mean)) / errors == pytest.approx(0, abs=0.01)
    assert check.x_std_errors == pytest.approx(errors, rel=0.01)


@pytest.mark.parametrize("cluster", [None, np.arange(600) // 10], ids=["apart", "clustered"])
def test_counts_are_repeated_rows(cluster):
    def numbers(result, check):
        radii = np.diff([check.interval, *check.constraint_intervals]).ravel()
        return np.r_[result.x, result.multipliers, check.x_std_errors, radii]

    repeated = solved(ROWS.repeat(COUNTS, 0), None if cluster is None else cluster.repeat(COUNTS))
    counted = solved(ROWS, cluster, counts=COUNTS)
    assert numbers(*counted) == pytest.approx(numbers(*repeated), rel=3e-3)


def test_a_limit_on_an_entry_of_a_weighted_function():
    def both(x, d):
        return np.c_[distance(x, d), spending(x, d)]

    problem = Constrained(vf.Expectation(both, ROWS, weights=SHARES), ExpectedConstraint(1, ub=400))
    right = solved(ROWS, weights=SHARES)[0].x
    assert vf.minimize(problem, [0, 0], seed=0).x == pytest.approx(right, rel=1e-3)
