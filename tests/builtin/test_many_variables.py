"""Wide and sparse regressions, against Newton's method."""

import numpy as np
import pytest
import reference_errors as ref
from problems import first_point
from scipy import sparse, special

import vssframe as vf
from vssframe._geometry.smoothness import any_jumps


def logit(a, y, penalty=0.0):
    return vf.Expectation(
        lambda x, d: ref.logit(d[0] @ x, d[1])[0] + penalty * (x @ x) / 2,
        (a, y),
        lambda x, d: ref.logit(d[0] @ x, d[1])[1] @ d[0] / len(d[1]) + penalty * x,
    )


def words(rows, n, rng):
    """Return counts of five words a row, with Zipf's frequencies, and an outcome."""
    shares = 1 / np.arange(3, n + 3)
    places = np.repeat(np.arange(rows), 5), rng.choice(n, 5 * rows, p=shares / shares.sum())
    a = sparse.csr_array((np.ones(5 * rows), places), shape=(rows, n))
    return a, 1.0 * (a @ rng.normal(0, 0.3, n) > rng.logistic(size=rows))


@pytest.mark.parametrize("seed", range(2))
def test_sparse_columns_in_any_units_take_few_passes(seed):
    a, y = words(20_000, 100, rng := np.random.default_rng(seed))
    best, covariance = ref.newton_sandwich(ref.logit, a.toarray(), y)
    units = 10 ** rng.uniform(-2, 2, 100)
    result = vf.minimize(logit(a * units, y), np.zeros(100), seed=seed)
    assert result.success
    assert np.abs((result.x * units - best) / np.sqrt(np.diag(covariance))).max() < 0.01
    assert result.njev < 25 * len(y)


@pytest.mark.parametrize(("penalty", "share"), [(1e-5, 0.5), (1e-2, 1.2)])
def test_beyond_the_dense_limit_the_diagonal_suits_the_data_and_the_penalty(penalty, share):
    a, y = words(20_000, 1200, np.random.default_rng(0))
    result = vf.minimize(logit(a, y, penalty), np.zeros(1200), seed=0)
    shares = special.expit(a @ result.x)
    hessian = (a.T * (shares * (1 - shares)) @ a).toarray() / len(y) + penalty * np.eye(1200)
    step = np.linalg.solve(hessian, (shares - y) @ a / len(y) + penalty * result.x)
    assert result.success
    assert np.abs(step).max() < 1e-3 * np.abs(result.x).mean()
    plain = vf.minimize(logit(a, y, penalty), np.zeros(1200), vf.compose(direction="lbfgs"), seed=0)
    assert result.nit < share * plain.nit


@pytest.mark.parametrize("seed", range(6))
def test_steep_bends_over_vast_sizes_are_no_jumps(seed):
    a, y = words(2048, 200, rng := np.random.default_rng(seed))
    point = first_point(logit(a, y), np.zeros(200)).on(2048)
    assert not any_jumps(point, 10 ** rng.uniform(0, 5.5, 200), 2048)


def test_a_vast_sample_needs_less_than_an_eighth_for_its_last_stage():
    draws = np.random.default_rng(0).normal(size=2_000_000)
    problem = vf.Expectation(lambda x, z: np.exp(x - z) - x, draws, lambda x, z: np.exp(x - z) - 1)
    result = vf.minimize(problem, [1.0], seed=0)
    assert result.x == pytest.approx(-np.log(np.exp(-draws).mean()), abs=0.01 * 1.31 / 2e6**0.5)
    assert max({one.sample_size for one in result.history} - {draws.size}) < draws.size / 50
