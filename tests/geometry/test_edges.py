"""Minima on the edge of where the objective is defined."""

import numpy as np
import pytest

import vssframe as vf

RNG = np.random.default_rng(1)
LOSSES, EVEN = 3 * (1 + RNG.pareto(2.5, 1500)), RNG.uniform(10, 30, 500)


def pareto(outside):
    def fun(x, y):
        inside = (x[0] + 1) * np.log(y) - np.log(x[0]) - x[0] * np.log(x[1])
        return np.where((y >= x[1]) & (x > 0).all(), inside, outside)

    return fun


def pareto_jac(x, y):
    return np.c_[np.log(y / x[1]) - 1 / x[0], np.full(y.size, -x[0] / x[1])]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("jac", [None, pareto_jac])
@pytest.mark.parametrize("outside", [np.inf, np.nan, 1e10])
def test_a_scale_is_the_least_observation(outside, jac, seed):
    result = vf.minimize(vf.Expectation(pareto(outside), LOSSES, jac), [1, 1], seed=seed)
    assert result.success
    assert result.x[1] == LOSSES.min()
    assert result.x[0] == pytest.approx(1 / np.log(LOSSES / LOSSES.min()).mean(), rel=1e-4)
    assert "edge of where the objective is defined, in x[1]" in result.message


def uniform(low, high, y):
    return np.where((low <= y) & (y <= high), np.log(high - low), np.inf)


def test_both_ends_of_a_uniform_distribution():
    result = vf.minimize(vf.Expectation(lambda x, y: uniform(*x, y), EVEN), [0, 50], seed=0)
    assert (result.success, result.x.tolist()) == (True, [EVEN.min(), EVEN.max()])


def test_an_edge_of_two_variables_is_named_and_is_no_success():
    problem = vf.Expectation(lambda x, y: uniform(x[0], x.sum(), y), EVEN)
    result = vf.minimize(problem, [0, 50], seed=0)
    assert result.status is vf.Status.STALLED
    assert "depends on more variables" in result.message


def test_a_likelihood_that_is_unbounded_at_its_edge_has_no_maximum():
    def fun(x, y):  # A gamma density of shape 1 / 2, with a location and a scale.
        return np.log(y - x[0]) / 2 + (y - x[0]) / x[1] + np.log(x[1]) / 2

    result = vf.minimize(vf.Expectation(fun, 5 + RNG.gamma(0.5, size=300)), [0, 1], seed=0)
    assert result.status is vf.Status.DIVERGED
    assert "ever more steeply as x[0] nears 5.0" in result.message


@pytest.mark.parametrize("deviation", [0.0, -1.0])
def test_a_start_on_a_penalty_constant_is_left(deviation):
    def fun(x, y):
        return np.log(x[1]) + ((y - x[0]) / x[1]) ** 2 / 2 if x[1] > 0 else np.full(y.size, 1e10)

    result = vf.minimize(vf.Expectation(fun, EVEN / 10), [0, deviation], seed=0)
    assert result.success
    assert result.x == pytest.approx([EVEN.mean() / 10, EVEN.std() / 10], rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_an_overflow_is_no_edge_to_succeed_on(seed):
    scores = np.random.default_rng(seed).normal(0, 50, 200)  # They separate the two classes.
    problem = vf.Expectation(lambda x, a: np.log(1 + np.exp(x[0] * a)) - (a > 0) * x[0] * a, scores)
    assert not vf.minimize(problem, [0], seed=seed).success
