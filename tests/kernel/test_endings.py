"""Hard cases end truthfully, for every method that can run on a plain expectation."""

import numpy as np
import pytest
from problems import (
    centroid,
    cloud,
    noisy_rosenbrock,
    rosenbrock,
    rosenbrock_jac,
    squares,
    squares_jac,
)

import vssframe as vf
from vssframe.plugin import registered

NESTED = {
    "auto",
    "saa-ng",
    "saa-bfgs",
    "vss-ng",
    "vss-bfgs",
    "heuristic-bfgs",
    "btrda",
    "btr",
    "ra",
}
METHODS = [entry.name for entry in registered() if entry.kind == "method" and entry.name in NESTED]
DATA = cloud(200)
each_method = pytest.mark.parametrize("method", METHODS)


@each_method
@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
def test_non_finite_trial_shortens_the_step(method, outside):
    refused = []

    def fun(x, xi):
        if x[0] > 0.3:
            refused.append(x)
            return np.full(len(xi), outside)
        return 4 * np.hypot(0.3, x[0] - xi)  # Newton's step overshoots too.

    def jac(x, xi):
        return 4 * (x - xi) / np.hypot(0.3, x - xi)

    problem = vf.Expectation(fun, np.linspace(0.1, 0.3, 200), jac, x_scale=1.0)
    result = vf.minimize(problem, [-0.2], method, tol=1e-6, seed=0)
    assert refused
    assert result.success
    assert result.x == pytest.approx([0.2])


@pytest.mark.slow
@each_method
def test_iterate_outside_the_domain_of_later_draws_retreats(method):
    draws = np.append(np.zeros(999), 3.0)
    problem = vf.Expectation(
        lambda x, xi: x[0] - np.log(x[0] - xi), draws, jac=lambda x, xi: 1 - 1 / (x - xi)
    )
    result = vf.minimize(problem, [9.0], method, tol=1e-4, seed=0)
    assert result.success
    assert result.x[0] > 3
    assert abs(np.mean(1 - 1 / (result.x - draws))) <= 1e-4


def test_missing_value_in_late_draws_is_named():
    data = cloud(5000)
    data[77, 0] = np.nan
    result = vf.minimize(vf.Expectation(squares, data, squares_jac), [0, 0], seed=0)
    assert result.status is vf.Status.NOT_FINITE
    assert "missing or extreme values" in result.message
    assert result.x == pytest.approx([1, 2], abs=0.6)


@each_method
@pytest.mark.parametrize("fun", [lambda x, xi: xi * x[0], lambda x, xi: -xi * x[0] ** 2])
def test_unbounded_objective(method, fun):
    problem = vf.Expectation(fun, np.linspace(1, 2, 50))
    result = vf.minimize(problem, [1.0], method, seed=0, max_iter=300)
    assert not result.success
    assert "unbounded" in result.message
    assert -np.inf < result.fun < -100


@each_method
def test_small_samples_may_be_unbounded_when_the_full_one_is_not(method):
    draws = np.append(np.full(999, -1.0), 1999.0)
    problem = vf.Expectation(lambda x, xi: xi * x[0] ** 2, draws, jac=lambda x, xi: 2 * xi * x)
    result = vf.minimize(problem, [1.0], method, tol=1e-6, seed=0)
    assert result.success
    assert result.x == pytest.approx([0], abs=1e-6)


@each_method
@pytest.mark.parametrize(
    "jac",
    [
        lambda x, xi: -squares_jac(x, xi),
        lambda x, xi: squares_jac(x, xi) + 1,
        lambda x, xi: squares_jac(x, xi) * [1, 0],
        lambda x, xi: 0 * xi,
        lambda x, xi: squares_jac(x, xi).sum(axis=0),
    ],
    ids=["sign", "offset", "missing entry", "zero", "sum for mean"],
)
def test_wrong_gradient(method, jac):
    result = vf.minimize(vf.Expectation(squares, DATA, jac), [-3, -3], method, seed=0)
    assert result.status is vf.Status.WRONG_GRADIENT
    assert "Check jac" in result.message
    assert squares(result.x, DATA).mean() <= squares(np.array([-3, -3]), DATA).mean()


def test_right_gradient_is_not_accused_at_a_kink_or_in_single_precision():
    kinked = vf.Expectation(
        lambda x, xi: np.abs(x[0]) + 0 * xi, np.ones(9), lambda x, xi: np.sign(x)
    )
    assert vf.minimize(kinked, [0.0], seed=0).success
    coarse = vf.Expectation(lambda x, xi: np.float32(squares(x, xi) + 100), DATA, squares_jac)
    assert all(vf.minimize(coarse, [0, 0], tol=1e-2, seed=seed).success for seed in range(30))


@each_method
@pytest.mark.parametrize("budget", [1, 700, 5000])
def test_spent_budget_returns_the_best_point(method, budget):
    result = vf.minimize(noisy_rosenbrock(), [-1, 1.2], method, tol=1e-9, seed=0, max_cost=budget)
    assert result.status is vf.Status.MAX_COST
    assert "max_cost" in result.message
    assert result.cost <= budget
    if result.nit:
        draws = np.random.default_rng(1).normal(1, 0.1, 400)
        assert rosenbrock(result.x, draws).mean() < rosenbrock([-1, 1.2], draws).mean()


@each_method
def test_iteration_limit(method):
    result = vf.minimize(noisy_rosenbrock(), [-1, 1.2], method, seed=0, max_iter=3)
    assert (result.status, result.nit, len(result.history)) == (vf.Status.MAX_ITER, 3, 4)


@each_method
@pytest.mark.parametrize("size", [1, 2, 5000])
def test_zero_variance(method, size):
    problem = vf.Expectation(squares, np.full((size, 2), 0.1), squares_jac)
    result = vf.minimize(problem, [3, -3], method, tol=1e-8, seed=0)
    assert result.success
    assert result.x == pytest.approx([0.1, 0.1])
    assert result.precision == (0 if size > 1 else np.inf)


@pytest.mark.parametrize("method", ["auto", "saa-bfgs"])
def test_large_constant_does_not_hide_the_minimum(method):
    plain = noisy_rosenbrock()
    lifted = vf.Expectation(
        lambda x, xi: 1e9 + rosenbrock(x, xi),
        np.random.default_rng(1).normal(1, 0.1, 400),
        jac=rosenbrock_jac,
    )
    result = vf.minimize(lifted, [-1, 1.2], method, tol=1e-7, seed=0)
    assert result.success
    assert result.x == pytest.approx(vf.minimize(plain, [-1, 1.2], tol=1e-7).x)


def test_tolerance_below_rounding_stalls_at_the_minimum():
    result = vf.minimize(noisy_rosenbrock(), [-1, 1.2], tol=1e-300, seed=0)
    assert result.status is vf.Status.STALLED
    assert np.linalg.norm(result.jac) < 1e-8


@pytest.mark.parametrize("by_raising", [False, True])
def test_callback_sees_every_step_and_can_stop(by_raising):
    seen = []

    def callback(now):
        seen.append(now.iteration)
        if now.iteration == 4 and by_raising:
            raise StopIteration
        return now.iteration == 4

    result = vf.minimize(noisy_rosenbrock(), [-1, 1.2], seed=0, callback=callback)
    assert seen == [1, 2, 3, 4]
    assert (result.status, result.nit) == (vf.Status.STOPPED, 4)


def test_budget_test_never_claims_success():
    result = vf.minimize(centroid(), [0, 0], vf.compose(stopping_test="budget"), max_iter=5)
    assert not result.success
    assert result.x == pytest.approx(cloud().mean(axis=0))
