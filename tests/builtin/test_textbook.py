"""The textbook components, against SciPy and against their own defining conditions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import Counted, first_point, noisy_rosenbrock, regression, spy_on_steps, squares
from scipy import optimize, special

import vssframe as vf
from vssframe._geometry.curvature import inverse_hessian
from vssframe.builtin.textbook.curvature import DenseCurvature, LimitedCurvature, is_curved

seeds = st.integers(0, 10_000)
directions = st.sampled_from(["gradient", "bfgs", "lbfgs"])
starts = st.tuples(st.floats(-2, 2), st.floats(-2, 2))


def random_pairs(seed, n, count):
    rng = np.random.default_rng(seed)
    pairs = [(rng.normal(size=n), rng.normal(size=n)) for _ in range(count)]
    return [(s, s + y) for s, y in pairs if s @ (s + y) > 0.05 * np.linalg.norm(s + y) ** 2]


def as_matrix(multiply, n):
    return np.array([multiply(column) for column in np.eye(n)])


@given(seed=seeds, n=st.integers(1, 6), kind=st.sampled_from(["plain", "scaled", "limited"]))
def test_curvature_stays_positive_definite_and_meets_the_secant_equation(seed, n, kind):
    store = LimitedCurvature(3) if kind == "limited" else DenseCurvature(kind == "scaled")
    for s, y in random_pairs(seed, n, 8):
        assert is_curved(s, y)
        assert not is_curved(s, -y)
        store.add(s, y)
        inverse = as_matrix(lambda v: store.solve(v, None), n)
        assert np.linalg.eigvalsh(inverse)[0] > 0
        assert inverse @ y == pytest.approx(s, abs=1e-7)
        assert as_matrix(store.hessian(), n) @ inverse == pytest.approx(np.eye(n), abs=1e-6)


def test_dense_update_is_scipys():
    ours, theirs = DenseCurvature(scaled=False), optimize.BFGS(init_scale=1.0)
    theirs.initialize(4, "inv_hess")
    for s, y in random_pairs(0, 4, 9):
        ours.add(s, y)
        theirs.update(s, y)
    assert as_matrix(lambda v: ours.solve(v, None), 4) == pytest.approx(theirs.get_matrix())
    free, gradient = np.array([True, False, True, True]), np.arange(1.0, 5.0)
    block = np.linalg.inv(theirs.get_matrix())[np.ix_(free, free)]
    assert ours.solve(gradient, free)[free] == pytest.approx(np.linalg.solve(block, gradient[free]))


@given(x0=starts, direction=directions, seed=seeds, bounded=st.booleans())
@pytest.mark.parametrize("rule", ["armijo", "wolfe"])
def test_accepted_steps_satisfy_their_rule(rule, x0, direction, seed, bounded):
    base = vf.compose(direction=direction, step_rule={"name": rule, "sufficient_decrease": 0.1})
    solver, steps = spy_on_steps(base)
    problem = noisy_rosenbrock(bounds=[(-2, 2), (-2, 2)] if bounded else None)
    vf.minimize(problem, x0, solver, seed=seed, max_iter=12)
    assert steps
    for search, step in steps:
        assert search.start.gradient @ search.heading.vector < 0
        move = step.end.x - step.start.x
        slope = step.start.gradient @ move
        assert step.accepted
        assert step.predicted_decrease == -slope
        assert step.end.value <= step.start.value + 0.1 * slope + 1e-14 * step.start.value
        if rule == "wolfe" and not bounded:
            assert step.end.gradient @ move >= 0.9 * slope


def test_armijo_takes_the_first_length_that_passes():
    # For 5 x**2 from 1 the heading is -10; lengths 1, 1/2 and 1/4 land on -9, -4 and -1.5.
    problem = vf.Expectation(lambda x, xi: 5 * x * x * xi, np.ones(1), lambda x, xi: 10 * x)
    result = vf.minimize(problem, [1.0], "saa-ng", max_iter=1)
    assert (result.x[0], result.nfev) == (-0.25, 5)


@given(seed=seeds, n=st.integers(1, 12), direction=st.sampled_from(["bfgs", "lbfgs"]))
def test_bounded_least_squares_matches_scipy(seed, n, direction):
    fun, jac, data = regression(n, seed)
    rng = np.random.default_rng(seed)
    lower, upper = -rng.exponential(size=n), rng.exponential(size=n)
    problem = vf.Expectation(fun, data, jac, bounds=optimize.Bounds(lower, upper))
    result = vf.minimize(problem, lower, vf.compose(direction=direction), tol=1e-8, seed=seed)
    expected = optimize.lsq_linear(*data, (lower, upper), method="bvls", tol=1e-13).x
    assert result.success
    assert result.fun == pytest.approx(fun(expected, data).mean(), rel=1e-10)
    assert all(((lower <= now.x) & (now.x <= upper)).all() for now in result.history)


@pytest.mark.slow
def test_many_variables_use_limited_memory():
    n = 20_000
    weights = np.linspace(1, 10, n)
    problem = vf.Expectation(
        lambda x, xi: weights @ x**2 / 2 - xi * x.sum(),
        np.linspace(0, 2, 40),
        lambda x, xi: weights * x - xi.mean(),
    )
    result = vf.minimize(problem, np.zeros(n), seed=0)
    assert result.x == pytest.approx(1 / weights, abs=1e-5)
    assert result.history[-1].x is None
    assert result.success
    assert result.nfev < 40 * n / 10  # Far from a look along each variable.


def test_geometric_sizes_round_up_exactly():
    scheduler = {"name": "geometric", "initial": 50, "factor": 1.1}
    solver = vf.compose("saa-ng", sample_scheduler=scheduler)
    result = vf.minimize(noisy_rosenbrock(80), [-1, 1.2], solver, max_iter=6)
    assert [now.sample_size for now in result.history] == [50, 55, 61, 68, 75, 80, 80]


def test_auto_reaches_scipys_answer_on_sorted_data_with_fewer_draws():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(40_000, 5)) + rng.normal(size=(40_000, 1))
    sign = np.where(rng.random(40_000) < special.expit(design @ rng.normal(size=5)), 1, -1)
    data = (design * sign[:, None])[np.argsort(sign)]
    ours, theirs = (Counted(lambda x, xi: np.logaddexp(0, -xi @ x)) for _ in range(2))

    def jac(x, xi):
        return -special.expit(-xi @ x) @ xi / len(xi)

    result = vf.minimize(vf.Expectation(ours, data, jac), np.zeros(5), seed=0)
    reference = optimize.minimize(
        lambda x: theirs(x, data).mean(), np.zeros(5), jac=lambda x: jac(x, data)
    )
    assert result.x == pytest.approx(reference.x, abs=1e-3)
    assert ours.draws < theirs.draws / 2
    sizes = [now.sample_size for now in result.history]
    assert sizes == sorted(sizes)


@pytest.mark.parametrize("when", ["solved", "step"])
def test_smoothing_finds_a_median(when):
    draws = np.random.default_rng(0).exponential(size=301)
    problem = vf.Expectation(
        lambda x, xi, mu: np.hypot(x - xi, mu),
        draws,
        lambda x, xi, mu: (x - xi) / np.hypot(x - xi, mu),
        smoothed=True,
    )
    solver = vf.compose(smoothing_update={"name": "halving", "when": when})
    result = vf.minimize(problem, [5.0], solver, seed=0)
    assert result.success
    assert result.smoothing == 1e-6
    assert result.x == pytest.approx([np.median(draws)], abs=1e-5)
    assert all(a.smoothing >= b.smoothing for a, b in itertools.pairwise(result.history))


@pytest.mark.slow
def test_interval_covers_the_expectation_at_its_stated_rate():
    problem = vf.Expectation(squares, lambda rng, size: rng.normal(size=(size, 4)), n_max=300)
    solver = vf.compose("saa-ng", precision_estimator={"confidence": 0.8})
    runs = [vf.minimize(problem, np.ones(4), solver, seed=s, max_iter=0) for s in range(400)]
    assert np.mean([abs(run.fun - 8) <= run.precision for run in runs]) == pytest.approx(0.8, 0.08)


def test_measured_hessian_is_the_exact_one_also_at_a_bound():
    fun, jac, (design, response) = regression(3, seed=0)
    problem = vf.Expectation(fun, (design, response), jac, bounds=[(-1, 0), (0, 1), (0, 0)])
    inverse = inverse_hessian(first_point(problem, np.zeros(3)).on(300), 300, None)
    free = design[:, :2]
    assert inverse[:2, :2] == pytest.approx(np.linalg.inv(free.T @ free / 300), rel=1e-6)
    saddle = vf.Expectation(lambda x, xi: (x @ x + 3 * x[0] * x[1]) * xi, [1.0])
    assert inverse_hessian(first_point(saddle, [1, 1]), 1, None) is None


@pytest.mark.parametrize(("n", "size"), [(10, 20_000), (60, 5000)])
def test_measuring_makes_bad_scaling_harmless(n, size):
    fun, jac, (design, response) = regression(n, seed=0, size=size)
    data = design * np.logspace(-2, 2, n), response
    measuring, learning = (
        vf.minimize(vf.Expectation(fun, data, jac), np.zeros(n), solver, tol=1e-5, seed=0)
        for solver in (vf.compose(), vf.compose(direction={"probe_budget": 0}))
    )
    assert measuring.fun == pytest.approx(fun(np.linalg.lstsq(*data, rcond=None)[0], data).mean())
    alike = vf.minimize(vf.Expectation(fun, (design, response), jac), np.zeros(n), seed=0)
    assert measuring.cost < min(learning.cost, 2 * alike.cost)
