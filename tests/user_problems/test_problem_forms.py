"""Every documented way to state a problem reaches the known answer."""

import numpy as np
import pytest
from problems import centroid, cloud, regression, squares, squares_jac
from scipy import optimize, sparse, stats

import vssframe as vf

DATA = cloud()


@pytest.mark.parametrize(
    "problem",
    [
        centroid(),
        centroid(jac=None),
        centroid(jac=lambda x, xi: 2 * (x - xi.mean(axis=0))),
        vf.Expectation(lambda x, xi: (squares(x, xi), squares_jac(x, xi)), DATA, jac=True),
        vf.Expectation(squares, DATA.tolist()),
        vf.Expectation(squares, np.asfortranarray(DATA)),
        vf.Expectation(lambda x, xi: (x[0] - xi[0]) ** 2 + (x[1] - xi[1]) ** 2, tuple(DATA.T)),
        vf.Expectation(lambda x, xi: (x - xi) @ (x - xi), DATA, squares_jac, vectorized=False),
        vf.Expectation(lambda x, xi: (x - xi) @ (x - xi), tuple(DATA.T), vectorized=False),
        vf.Expectation(
            lambda x, xi: ((x - xi) @ (x - xi), 2 * (x - xi)), DATA, jac=True, vectorized=False
        ),
    ],
)
def test_stored_draws(problem):
    result = vf.minimize(problem, [0, 0], seed=0)
    assert result.success
    assert result.x == pytest.approx(DATA.mean(axis=0), abs=1e-5)
    assert result.fun == pytest.approx(DATA.var(axis=0).sum())
    assert result.precision == pytest.approx(1.96 * stats.sem(squares(result.x, DATA)), rel=1e-3)
    assert result.sample_size == 500


@pytest.mark.parametrize(
    "sample",
    [
        stats.multivariate_normal([1, 2]),
        stats.norm(loc=[1, 2]),
        lambda rng, size: rng.normal([1, 2], size=(size, 2)),
    ],
)
def test_generated_draws(sample):
    n_max = 2**13 + 1  # The last block holds a single draw.
    result = vf.minimize(vf.Expectation(squares, sample, squares_jac, n_max), [0, 0], seed=0)
    assert result.success
    assert result.x == pytest.approx([1, 2], abs=4 / np.sqrt(n_max))


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="this SciPy has no stats.Normal")
def test_new_style_distribution_and_scalar_start():
    sample = stats.Normal(mu=3)
    problem = vf.Expectation(lambda x, xi: (x - xi) ** 2, sample, lambda x, xi: 2 * (x - xi), 4000)
    assert vf.minimize(problem, 0, seed=0).x == pytest.approx([3], abs=0.07)


def test_sparse_design():
    fun, _, (design, response) = regression(4, seed=0)
    problem = vf.Expectation(fun, (sparse.coo_array(design), response))
    expected = np.linalg.lstsq(design, response, rcond=None)[0]
    assert vf.minimize(problem, np.zeros(4), seed=0).x == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("jac", [None, lambda x, rng: 2 * (x - rng.normal(3, 1))])
def test_simulation(jac):
    problem = vf.Simulation(lambda x, rng: (x[0] - rng.normal(3, 1)) ** 2, jac, n_max=400)
    result = vf.minimize(problem, [0.0], seed=0)
    assert result.success
    assert result.x == pytest.approx([3], abs=0.2)


@pytest.mark.parametrize(
    "bounds", [[(None, 0.5), (0, None)], optimize.Bounds([-np.inf, 0], [0.5, np.inf])]
)
def test_bounds_as_in_scipy(bounds):
    result = vf.minimize(centroid(bounds=bounds), [0, 0], seed=0)
    assert result.success
    assert result.x == pytest.approx([0.5, DATA[:, 1].mean()], abs=1e-5)


def test_scalar_bounds_apply_to_every_variable():
    assert vf.minimize(centroid(bounds=optimize.Bounds(0, 0.5)), [0, 0]).x.tolist() == [0.5, 0.5]


def test_users_arrays_are_never_changed():
    def vandal(x, xi):
        values = squares(x, xi)
        x[:], xi[:] = np.nan, np.nan
        return values

    data, x0 = DATA.copy(), np.zeros(2)
    result = vf.minimize(vf.Expectation(vandal, data), x0, seed=0)
    assert result.x == pytest.approx(DATA.mean(axis=0), abs=1e-5)
    result.x[:] = 7
    assert (data == DATA).all()
    assert not x0.any()
    assert (data.flags.writeable, x0.flags.writeable) == (True, True)


def test_functions_may_reuse_their_output_buffers():
    values, draws = np.empty(500), np.empty((500, 2))

    def fun(x, xi):
        values[: len(xi)] = squares(x, xi)
        return values[: len(xi)]

    def draw(rng, size):
        draws[:size] = rng.normal(size=(size, 2))
        return draws[:size]

    plain = vf.Expectation(squares, lambda rng, size: rng.normal(size=(size, 2)), n_max=500)
    reusing = vf.Expectation(fun, draw, n_max=500)
    assert vf.minimize(reusing, [1, 1], seed=0).fun == vf.minimize(plain, [1, 1], seed=0).fun
