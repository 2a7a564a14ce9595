"""Errors where x is on a bound or a fold that another sample might not put it on."""

import numpy as np
import pytest
import reference_errors as ref
from scipy import stats

import vssframe as vf


@pytest.mark.parametrize("form", ["mean", "none"])
@pytest.mark.parametrize(("beyond", "is_held"), [(0.1, False), (2, False), (4, True)])
def test_a_bound_holds_only_what_presses_on_it_beyond_doubt(beyond, is_held, form):
    rng = np.random.default_rng(0)
    a = np.c_[np.ones(500), 1 + rng.normal(size=500)]
    y = a @ [1, 2] + rng.normal(size=500)
    x, free = ref.newton_sandwich(ref.squares, a, y)
    limit = x[1] + beyond * free[1, 1] ** 0.5
    problem = ref.linear(ref.squares, a, y, form, bounds=[(None, None), (limit, None)])
    check = vf.validate(problem, vf.minimize(problem, [0, 3], seed=0))
    expected = [stats.sem(y - limit * a[:, 1]), 0] if is_held else np.diag(free) ** 0.5
    assert check.x_std_errors == pytest.approx(expected, rel=0.05)
    assert check.table()["lower"]["x[1]"] == limit
    assert "from the minimiser" not in check.message


@pytest.mark.parametrize("form", ["rows", "none"])
@pytest.mark.parametrize("power", [1, 2], ids=["variance", "deviation"])
def test_a_spread_of_zero_has_an_interval_as_wide_as_the_data_allow(power, form):
    """Each draw is an effect plus noise of variance 1, and they vary a little less than that."""
    draws = stats.zscore(np.random.default_rng(0).normal(size=(800, 2))) * 0.99

    def fun(x, z):
        return (np.log(1 + x**power) + z**2 / (1 + x**power)).sum(axis=1)

    def rows(x, z):
        return power * x ** (power - 1) * (1 + x**power - z**2) / (1 + x**power) ** 2

    problem = ref.stated(fun, rows, draws, form, bounds=[(0, None)] * 2)
    table = vf.validate(problem, vf.minimize(problem, [1.0, 1.0], seed=0)).table()
    assert [*table["estimate"].values()] == pytest.approx([0, 0], abs=1e-3)
    assert np.power([*table["upper"].values()], power) == pytest.approx(
        1.96 * stats.sem(draws**2), rel=0.25
    )
