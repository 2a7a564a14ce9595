"""Moments in raw units, redundant ones, and a J test that counts what holds x."""

import numpy as np
import pytest
from scipy import optimize, stats

import vssframe as vf
from vssframe_moments import Moments

RNG = np.random.default_rng(2)
N = 2000
INCOME, FIRST, SECOND, HIDDEN = RNG.lognormal(10.5, 0.6, N), *RNG.normal(size=(3, N))
SHARE = FIRST + SECOND + HIDDEN
COMMON = np.c_[np.ones(N), INCOME, INCOME**2]
ASSETS = COMMON @ [5e3, 0.2, 1e-6] + 9e3 * SHARE + INCOME * (HIDDEN + RNG.normal(size=N))
REGRESSORS, INSTRUMENTS = np.c_[COMMON, SHARE], np.c_[COMMON, FIRST, SECOND, FIRST * SECOND]


def products(x, d):
    return d[0] * (d[2] - d[1] @ x)[:, None]


def slopes(x, d):
    return -d[0].T @ d[1] / len(d[2])


def iterated(z, a, y):
    """Return the estimate, its errors and Hansen's J, from orthonormal columns."""
    z, (q, r), root = np.linalg.qr(z)[0], np.linalg.qr(a), np.eye(z.shape[1])
    for _ in range(50):
        t = np.linalg.lstsq(root @ z.T @ q, root @ z.T @ y, rcond=None)[0]
        rows = products(t, (z, q, y))
        root = np.linalg.inv(np.linalg.cholesky(np.cov(rows.T, ddof=0) * N))
    effects = np.linalg.solve(r, np.linalg.pinv(root @ z.T @ q))
    gaps = root @ rows.sum(axis=0)
    return np.linalg.solve(r, t), np.linalg.norm(effects, axis=1), gaps @ gaps


def solved(problem, x0):
    result = vf.minimize(problem, x0, seed=0)
    assert result.success
    return result, vf.validate(problem, result, seed=0)


@pytest.mark.parametrize("jac", [None, slopes])
@pytest.mark.parametrize(
    ("count", "weighting"), [(4, "optimal"), (4, "identity"), (4, np.eye(4) + 1), (6, "optimal")]
)
def test_instruments_in_dollars(count, weighting, jac):
    data = INSTRUMENTS[:, :count], REGRESSORS, ASSETS
    x, errors, statistic = iterated(*data)
    result, check = solved(Moments(products, data, weighting=weighting, jac=jac), np.zeros(4))
    assert (result.x - x) / errors == pytest.approx(0, abs=2e-3)
    assert check.x_std_errors == pytest.approx(errors, rel=2e-3)
    assert check.j_statistic == pytest.approx(statistic, rel=1e-3, abs=1e-9)
    assert check.j_degrees_of_freedom == count - 4


@pytest.mark.parametrize("jac", [None, slopes])
def test_the_identity_in_dollars_meets_the_heaviest_moments_first(jac):
    z, a, y = data = INSTRUMENTS[:, :5], REGRESSORS, ASSETS
    result, check = solved(Moments(products, data, weighting="identity", jac=jac), np.zeros(4))
    # In the limit of such weights the two moments of income are met, and the others share the rest.
    q, r = np.linalg.qr(a)
    heavy, light = z[:, 1:3] / z[:, 1:3].mean(axis=0), z[:, [0, 3, 4]]
    start = np.linalg.lstsq(heavy.T @ q, heavy.T @ y, rcond=None)[0]
    free = np.linalg.svd(heavy.T @ q)[2][2:].T
    rest = np.linalg.lstsq(light.T @ q @ free, light.T @ (y - q @ start), rcond=None)[0]
    x = np.linalg.solve(r, start + free @ rest)
    assert (result.x - x) / check.x_std_errors == pytest.approx(0, abs=0.01)


def test_redundant_moments_change_nothing():
    z = np.c_[INSTRUMENTS, INSTRUMENTS[:, 3] - 1e6 * INSTRUMENTS[:, 4], np.zeros(N)]
    x, errors, statistic = iterated(INSTRUMENTS, REGRESSORS, ASSETS)
    result, check = solved(Moments(products, (z, REGRESSORS, ASSETS)), np.zeros(4))
    assert (result.x - x) / errors == pytest.approx(0, abs=2e-3)
    assert (check.j_statistic, check.j_degrees_of_freedom) == (pytest.approx(statistic, 1e-3), 2)


def test_shares_that_sum_to_one_lose_a_degree_of_freedom():
    def shares(y):
        return np.eye(5)[np.searchsorted([-1, 0, 1, 2], y)]

    observed = RNG.normal(0.5, 1.2, 1000)
    problem = Moments(
        lambda x, z: shares(x[0] + x[1] * z), stats.norm(), shares(observed), n_max=20_000
    )
    result, check = solved(problem, [0, 1])

    def loss(x):
        chances = np.diff(stats.norm.cdf([-np.inf, -1, 0, 1, 2, np.inf], *x))
        return -shares(observed).mean(axis=0) @ np.log(chances)

    assert result.x == pytest.approx(optimize.minimize(loss, [0, 1]).x, abs=0.03)
    assert check.j_degrees_of_freedom == 2


@pytest.mark.parametrize("jac", [None, slopes])
@pytest.mark.parametrize("how", ["equal bounds", "a bound", "a constraint"])
def test_the_j_test_counts_what_holds_a_parameter(how, jac):
    data, bounds = (INSTRUMENTS, REGRESSORS, ASSETS), [(None, None)] * 3
    limits = {"equal bounds": (2e3, 2e3), "a bound": (None, 2e3)}.get(how, (None, None))
    problem = Moments(products, data, jac=jac, bounds=[*bounds, limits])
    if how == "a constraint":
        limit = optimize.LinearConstraint([0, 0, 0, 1], ub=2e3)
        problem = pytest.importorskip("vssframe_constraints").Constrained(problem, limit)
    x, errors, statistic = iterated(INSTRUMENTS, COMMON, ASSETS - 2e3 * SHARE)
    result, check = solved(problem, [0, 0, 0, 2e3])
    assert (result.x[:3] - x) / errors == pytest.approx(0, abs=5e-3)
    assert check.x_std_errors == pytest.approx([*errors, 0], rel=2e-3, abs=1e-6)
    assert (check.j_statistic, check.j_degrees_of_freedom) == (pytest.approx(statistic, 1e-3), 3)
    assert N * result.fun == pytest.approx(statistic, 1e-3)


@pytest.mark.parametrize("weighting", ["optimal", "identity"])
def test_a_parameter_without_effect_at_the_start_still_moves(weighting):
    rng = np.random.default_rng(0)
    z = rng.normal(size=300)
    growth = np.exp(0.005 + 0.004 * z + 0.006 * rng.normal(size=300))
    data = np.c_[
        growth, growth**1.5 / 0.99 * rng.lognormal(0, 0.004, 300), np.ones(300), 1 + z / 100
    ]

    def euler(x, d):
        return (x[0] * d[:, 0] ** -x[1] * d[:, 1] - 1)[:, None] * d[:, 2:]

    result, _ = solved(Moments(euler, data, weighting=weighting), [0, 4])
    assert result.x == pytest.approx(
        optimize.fsolve(lambda x: euler(x, data).mean(0), [1, 1]), 1e-4
    )


def test_moments_without_a_root_end_at_the_stated_weights_minimum():
    y = RNG.normal(0, 1, 500)
    problem = Moments(
        lambda x, y: np.c_[y - x[0], 3 * (y + 1 - x[0] - x[1])],
        y,
        weighting="identity",
        bounds=[(None, None), (None, 0)],
    )
    result, _ = solved(problem, [0, 0])
    assert result.x == pytest.approx([y.mean() + 0.9, 0], abs=1e-5)
    assert result.fun == pytest.approx(0.9, rel=1e-6)


def test_moments_without_noise_are_met():
    problem = Moments(lambda x, y: np.c_[y - x[0], 0 * y + x[0] * x[1] - 6], RNG.normal(2, 1, 400))
    result, check = solved(problem, [1, 1])
    assert result.x.prod() == pytest.approx(6, rel=1e-8)
    assert check.x_std_errors[1] == pytest.approx(
        6 / result.x[0] ** 2 * check.x_std_errors[0], 1e-4
    )


def test_a_checkpoint_knows_moments_in_other_units(tmp_path):
    data, path = (INSTRUMENTS[:, 3:], REGRESSORS[:, 3:], ASSETS), tmp_path / "run"
    vf.minimize(Moments(products, data), [0], seed=0, checkpoint=path)
    with pytest.raises(vf.InputError, match="is of another problem"):
        vf.minimize(Moments(lambda x, d: 2 * products(x, d), data), [0], checkpoint=path)


@pytest.mark.parametrize("seed", range(4))
def test_a_deviation_near_zero_does_not_hold_the_mean_back(seed):
    y = np.random.default_rng(seed).normal(1000, 300, 400)

    def moments(x, y):
        return (y[:, None] - x[0]) ** np.arange(1, 5) - [0, x[1] ** 2, 0, 3 * x[1] ** 4]

    result = vf.minimize(Moments(moments, y), [1, 1], seed=seed)
    assert (result.success, result.nit < 300) == (True, True)
    assert np.abs(result.x) == pytest.approx([y.mean(), y.std()], rel=0.03)
