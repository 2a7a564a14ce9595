"""The gradient check names the wrong component, and accuses no right one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import centroid, cloud, regression, squares, squares_jac

import vssframe as vf


@given(
    seed=st.integers(0, 99),
    wrong=st.sets(st.integers(0, 5), max_size=4),
    factor=st.sampled_from([-1, 0, 0.5, 1.001, np.nan]),
    unit=st.sampled_from([1e-6, 1, 1e6]),
    on_bound=st.booleans(),
)
def test_exactly_the_wrong_components_are_named(seed, wrong, factor, unit, on_bound):
    fun, jac, data = regression(6, seed)
    factors = np.where(np.isin(np.arange(6), list(wrong)), factor, 1.0)
    x = unit * np.random.default_rng(seed).uniform(3, 4, 6)
    problem = vf.Expectation(
        lambda x, xi: fun(x / unit, xi),
        data,
        lambda x, xi: jac(x / unit, xi) * factors / unit,
        bounds=[(low, None) for low in x] if on_bound else None,
    )
    check = vf.check_gradient(problem, x, sample_size=300)
    assert (set(check.wrong), bool(check)) == (wrong, not wrong)
    assert check.differences == pytest.approx(jac(x / unit, data).mean(axis=0) / unit, rel=1e-4)


def test_kink_and_stationary_point_pass():
    kinked = vf.Expectation(lambda x, xi: abs(x[0]) + xi, np.ones(9), lambda x, xi: np.sign(x))
    assert vf.check_gradient(kinked, [0.0])
    assert vf.check_gradient(centroid(16), cloud(16).mean(axis=0))


def test_run_names_the_component():
    problem = vf.Expectation(squares, cloud(n=3), lambda x, xi: squares_jac(x, xi) * [1, 0, 1])
    result = vf.minimize(problem, [-3, -3, -3], seed=0)
    assert result.status is vf.Status.WRONG_GRADIENT
    assert (result.message.count("component"), "component 1 is" in result.message) == (1, True)


@pytest.mark.parametrize(
    ("problem", "x", "message"),
    [
        (centroid(jac=None), [0, 0], "no jac"),
        (centroid(), [0, np.nan], r"x\[1\] is nan"),
        (centroid(), [0, 1e200], "infinite at x"),
        (vf.Simulation(squares, squares_jac, common_random_numbers=False), [0], "common random"),
    ],
)
def test_bad_input(problem, x, message):
    with pytest.raises(vf.InputError, match=message):
        vf.check_gradient(problem, x)
