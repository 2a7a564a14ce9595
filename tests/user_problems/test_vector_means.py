"""What a plugin builds a function of means from."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import vssframe as vf
from vssframe import plugin, testing
from vssframe._problems.draws import sobol

X = np.array([0.5, -1.0])


def waves(x, xi):
    return np.sin(np.multiply.outer(xi, [1, 2, 3]) * x[0]) + x[1] * np.expand_dims(xi, -1)


def waves_jac(x, xi):
    angles = np.multiply.outer(xi, [1, 2, 3])
    return np.stack([angles * np.cos(angles * x[0]), 0 * angles + xi[:, None]], axis=-1)


def simulated_waves(x, rng):
    return waves(x, rng.normal())


@settings(max_examples=20)
@given(
    sizes=st.lists(st.sampled_from([2, 33, 9000, 17_000, 25_000, 40_000]), min_size=1, max_size=3),
    jac=st.sampled_from([waves_jac, None]),
)
def test_sums_are_those_of_the_rows_in_any_order_of_asking(sizes, jac):
    draws = np.sort(np.random.default_rng(0).normal(1e3 * (jac is not None), 1, 40_000))
    opened = plugin.VectorMean(waves, draws, jac).open(0, plugin.Meter(2))
    at, order = opened.at(X, 0, 0.0), opened.in_draw_order(draws)
    for size in sizes:
        rows = waves(X, order[:size])
        assert at.mean(size) == pytest.approx(rows.mean(axis=0))
        assert at.covariance(size) == pytest.approx(np.cov(rows.T, ddof=0))
        assert at.jacobian(size) == pytest.approx(waves_jac(X, order[:size]).mean(axis=0), abs=1e-6)
    assert (at.rows(size) == rows).all()


def waves_mean_jac(x, xi):
    return waves_jac(x, xi).mean(axis=0)


@pytest.mark.parametrize("jac", [waves_jac, waves_mean_jac, None])
def test_weighted_rows_are_the_mean_plus_their_influence(jac):
    rng = np.random.default_rng(0)
    draws, weights = rng.normal(3, 1, 30_000), rng.choice([0.5, 2], 30_000)
    counts = rng.integers(4, size=30_000)
    problem = plugin.VectorMean(waves, draws, jac, weights=weights, counts=counts)
    opened = problem.open(0, plugin.Meter(2))
    at, order = opened.at(X, 0, 0.0), opened.in_draw_order(np.arange(30_000))
    for size in (1, 3, 500, problem.n_max):
        own, shares = draws[order[:size]], (weights * counts)[order[:size]]
        mean = np.average(waves(X, own), 0, shares)
        influences = (waves(X, own) - mean) * shares[:, None] / shares.mean()
        assert at.mean(size) == pytest.approx(mean)
        assert at.covariance(size) == pytest.approx(influences.T @ influences / size)
        assert at.jacobian(size) == pytest.approx(
            np.average(waves_jac(X, own), 0, shares), abs=1e-6
        )
        assert np.allclose(at.rows(size), mean + influences)


def test_weights_give_a_constant_no_noise():
    draws = np.random.default_rng(0).lognormal(size=20_000)
    problem = plugin.VectorMean(lambda x, xi: np.c_[0 * xi + np.pi, 1e8 + xi], draws, weights=draws)
    found = np.diag(problem.open(0, plugin.Meter(2)).at(X, 0, 0.0).covariance(20_000))
    influences = draws * (draws - np.average(draws, weights=draws)) / draws.mean()
    assert found == pytest.approx([0, influences.var()], abs=1e-25, rel=1e-6)


@pytest.mark.parametrize(("fun", "sample"), [(waves, stats.norm()), (simulated_waves, None)])
def test_contracts_hold_and_processes_change_nothing(fun, sample):
    problem = plugin.VectorMean(fun, sample, n_max=40, bounds=[(-2, 2)] * 2)
    testing.check_problem(problem, X)
    with ProcessPoolExecutor(2) as pool:
        found = [vf.minimize(problem, X, seed=0, max_iter=3, executor=e) for e in (None, pool)]
    assert found[0].x.tolist() == found[1].x.tolist()


@pytest.mark.parametrize(
    "problem",
    [
        vf.Expectation(waves, np.arange(50.0)),
        vf.Expectation(waves, stats.norm(), n_max=50),
        vf.Expectation(waves, np.arange(50.0), vectorized=False),
        vf.Expectation(waves, np.arange(50.0), vectorized=False, counts=np.arange(50)),
        vf.Simulation(simulated_waves, n_max=50),
    ],
)
def test_a_lent_mean_has_the_draws_of_its_problem(problem):
    def first(x, xi):
        return (simulated_waves if isinstance(xi, np.random.Generator) else waves)(x, xi)[..., 0]

    own, lent = (
        problem.vector_mean(f).open(3, plugin.Meter(2)).at(X, 1, 0.0) for f in (None, first)
    )
    assert (own.rows(20)[:, :1] == lent.rows(20)).all()


def test_a_width_that_changes_is_refused():
    problem = plugin.VectorMean(lambda x, xi: np.ones((len(xi), len(xi))), np.arange(99.0))
    at = problem.open(0, plugin.Meter(2)).at(X, 0, 0.0)
    at.mean(4)
    with pytest.raises(vf.InputError, match="gave each draw 4 numbers, and now gives it 5"):
        at.mean(9)


@given(size=st.integers(-7, 7), at_bound=st.booleans())
def test_derivative_fits_its_steps_to_any_unit(size, at_bound):
    unit = 10.0**size
    x = np.array([0.0, 1.5 * unit])

    def fun(x):
        assert x[0] >= 0 or not at_bound
        return np.array([np.tanh(x[0] / min(unit, 1)), np.sin(x[1] / unit)])

    found = plugin.derivative(
        fun, x, plugin.box_of([(0 if at_bound else None, None), (None, None)])
    )
    assert found * [min(unit, 1), unit] == pytest.approx(np.diag([1, np.cos(1.5)]), abs=1e-6)


@pytest.mark.parametrize("x", [0.0, 3e-10, 1e-7])
def test_derivative_at_a_kink_lies_between_its_slopes(x):
    assert 0 <= plugin.derivative(np.abs, np.array([x]))[0, 0] <= 1 + 1e-9


def test_direction_numbers_are_scipys():
    own = sobol.direction_numbers(12, 14)
    assert (own == sobol.direction_numbers(13, 14)[:12]).all()
    points = stats.qmc.Sobol(12, scramble=False, bits=32).random_base2(3) * 2**32
    assert (own[:, :3] == points[[1, 3, 7]].T).all()
