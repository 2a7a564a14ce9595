"""Without a gradient: steps that fit each variable, and a truthful stop where f is not smooth."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import vssframe as vf

SEEDS = range(5)
DRAWS = np.random.default_rng(0).normal(1, 0.1, 500)
LOG_MEAN = -np.log(np.exp(-DRAWS).mean())  # Minimises the mean of exp(t - draw) - t.


def scaled(unit, **options):
    def fun(x, draws):
        return np.exp(x[0] / unit - draws) - x[0] / unit + (x[1] - draws) ** 2

    return vf.Expectation(fun, DRAWS, **options)


@pytest.mark.parametrize(
    ("unit", "start", "options"),
    [
        (1e-6, 3e-6, {}),
        (1e-6, 0.0, {}),
        (1e-3, 0.0, {"bounds": [(0, 5e-3), (None, None)]}),
        (1e-6, 0.0, {"x_scale": [1e-6, 1]}),
        (1e2, 5.0, {}),
        (1.0, 1e-13, {}),
        (1.0, -1e-200, {}),
    ],
)
def test_steps_fit_the_scale_of_each_variable(unit, start, options):
    result = vf.minimize(scaled(unit, **options), [start, 0], tol=1e-7 / unit, seed=0)
    assert result.success
    assert result.x[0] / unit == pytest.approx(LOG_MEAN, abs=1e-6)


def test_no_probe_leaves_the_bounds_or_crosses_zero():
    def fun(x, rng):
        assert x[0] > 0
        assert 2 <= x[1] <= 2.001
        return x[0] - 0.01 * rng.lognormal() * math.log(x[0]) + (x[1] > rng.uniform(2, 2.001))

    problem = vf.Simulation(fun, n_max=60, bounds=[(1e-4, None), (2, 2.001)])
    result = vf.minimize(problem, [0.05, 2.0009], seed=0)
    assert result.x == pytest.approx([0.01 * math.exp(0.5), 2], abs=0.007)
    assert result.x[1] < 2.0001


@pytest.mark.parametrize("seed", SEEDS)
def test_newsvendor_ends_at_the_sample_quantile(seed):
    demand = np.random.default_rng(seed).normal(100, 20, 1001)
    problem = vf.Expectation(
        lambda x, d: x[0] - 4 * np.minimum(x[0], d), demand, bounds=[(0, None)]
    )
    result = vf.minimize(problem, [10.0], seed=seed)
    assert result.x[0] == pytest.approx(np.sort(demand)[750], rel=1e-3)
    assert result.success


@pytest.mark.parametrize("seed", SEEDS)
def test_jumps_that_narrow_differences_miss_do_not_pass_for_convergence(seed):
    """Every draw's derivative is x, so narrow differences vanish at 0, far from the minimum."""

    def truth(x):
        return x * x / 2 + 3 * stats.norm.sf(x)

    problem = vf.Expectation(lambda x, d: x[0] ** 2 / 2 + 3 * (d > x[0]), stats.norm(), n_max=4000)
    result = vf.minimize(problem, [-1.0], seed=seed)
    assert truth(result.x[0]) < optimize.minimize_scalar(truth).fun + 0.02 < truth(0) - 0.5
    assert "has jumps" in result.message
    assert not result.success or abs(result.jac[0]) <= 1e-5


@pytest.mark.parametrize("seed", SEEDS)
def test_probability_is_minimised_though_its_gradient_is_zero(seed):
    draws = np.random.default_rng(seed).normal([2, 3], 1, (3000, 2))

    def missed(x, draws):
        return (np.abs(x - draws) > 1).any(axis=1)

    result = vf.minimize(vf.Expectation(missed, draws), [1.0, 1.0], seed=seed)
    assert result.x == pytest.approx([2, 3], abs=0.35)
    assert "No move of one variable" in result.message
    for move in np.vstack([np.eye(2), -np.eye(2)]):
        for share in 0.25 ** np.arange(1, 6):
            assert missed(result.x * (1 + share * move), draws).mean() >= result.fun


def test_plateau_is_not_a_success():
    result = vf.minimize(vf.Expectation(lambda x, d: d > x[0], 100 * DRAWS), [1.0], seed=0)
    assert result.status is vf.Status.STALLED
    assert "is constant" in result.message


@pytest.mark.parametrize(("constant", "resolved"), [(1e9, True), (1e14, False)])
def test_differences_lost_in_rounding_are_widened_or_reported(constant, resolved):
    problem = vf.Expectation(lambda x, d: constant + (x[0] - d) ** 2, DRAWS)
    result = vf.minimize(problem, [0.0], seed=0)
    assert result.success is resolved
    assert not resolved or result.x == pytest.approx([DRAWS.mean()], abs=2e-5)


@pytest.mark.parametrize("x_scale", [0, -1, [[1, 1]], "big", np.inf, [1, 1, 1]])
def test_bad_scale(x_scale):
    with pytest.raises(vf.InputError, match="x_scale"):
        vf.minimize(scaled(1, x_scale=x_scale), [0, 0])


def test_a_budget_goes_into_useful_steps_when_most_variables_have_no_slope_at_first():
    """Only the longest path counts, so a few draws give most activities no slope."""
    paths = np.zeros((4, 10))
    paths[0, :5] = paths[1, 5:7] = paths[2, 7:9] = paths[3, 9] = 1

    def fun(x, durations):
        return ((durations * x) @ paths.T).max(axis=1) + (1 / x).sum()

    gaps, x0, bounds = [], np.full(10, 8.0), [(0.01, None)] * 10
    for seed in range(8):
        draws = np.random.default_rng(seed).exponential(size=(40, 10))
        problem = vf.Expectation(fun, draws, bounds=bounds)
        best = optimize.minimize(lambda x, d=draws: fun(x, d).mean(), x0 / 4, bounds=bounds).fun
        gaps.append(vf.minimize(problem, x0, seed=seed, max_cost=10_000).fun / best - 1)
    assert np.mean(gaps) < 0.2
