"""The default's verdict is true in any units, at kinks, and where there is no minimum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.special import expit

import vssframe as vf

ROWS = 400
RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(ROWS), RNG.normal(size=(ROWS, 2))])
RESPONSE = DESIGN @ [1.0, 2.0, -3.0] + RNG.normal(size=ROWS)
CHOSEN = 1.0 * (RNG.random(ROWS) < expit(DESIGN[:, 1]))
BEST = np.linalg.lstsq(DESIGN, RESPONSE, rcond=None)[0]
ERROR = ROWS**-0.5
powers = st.floats(-9, 9)


def linear(loss, slope, design, response, factor=1.0, bounds=None):
    def fun(x, rows):
        return factor * loss(rows[0] @ x, rows[1])

    def jac(x, rows):
        return factor * slope(rows[0] @ x, rows[1])[:, None] * rows[0]

    return vf.Expectation(fun, (design, response), slope and jac, bounds=bounds)


def squares(design, factor=1.0, exact=True):
    slope = (lambda z, y: 2 * (z - y)) if exact else None
    return linear(lambda z, y: (z - y) ** 2, slope, design, RESPONSE, factor)


@pytest.mark.parametrize("exact", [True, False])
@settings(max_examples=25)
@given(of_fun=powers, of_x=st.tuples(powers, powers, powers))
def test_units_change_neither_verdict_nor_answer(exact, of_fun, of_x):
    units = 10 ** np.array(of_x)
    result = vf.minimize(squares(DESIGN * units, 10**of_fun, exact), np.zeros(3), seed=0)
    assert result.success
    assert result.x * units == pytest.approx(BEST, abs=0.02 * ERROR)


@pytest.mark.parametrize("level", [0.5, 0.9])
@pytest.mark.parametrize("seed", range(2))
def test_quantile_regression_succeeds_at_the_linear_programs_answer(level, seed):
    problem = linear(
        lambda z, y: (y - z) * (level - (y < z)), lambda z, y: (y < z) - level, DESIGN, RESPONSE
    )
    dual = linprog(-RESPONSE, A_eq=DESIGN.T, b_eq=np.zeros(3), bounds=(level - 1, level))
    result = vf.minimize(problem, np.zeros(3), seed=seed)
    assert result.success
    assert result.x == pytest.approx(-dual.eqlin.marginals, abs=0.05 * ERROR)


def separated(bounds=None):
    design = np.column_stack([DESIGN[:, :2], (np.arange(ROWS) < 60) * CHOSEN])
    logit = lambda z, y: np.logaddexp(0, z) - y * z, lambda z, y: expit(z) - y
    return linear(*logit, design, CHOSEN, bounds=bounds)


def test_separation_is_no_success_and_is_named():
    result = vf.minimize(separated(), np.zeros(3), seed=0)
    assert result.status is vf.Status.DIVERGED
    assert [f"x[{i}]" in result.message for i in range(3)] == [False, False, True]


def test_a_bound_gives_separation_a_minimum():
    result = vf.minimize(separated([(-8, 8)] * 3), np.zeros(3), seed=0)
    assert result.success
    assert result.x[2] == pytest.approx(8)


def test_a_valley_is_a_success_with_a_note():
    design = np.column_stack([DESIGN, 1000 * DESIGN[:, 2]])
    result = vf.minimize(squares(design), np.zeros(4), seed=0)
    assert result.success
    assert design @ result.x == pytest.approx(DESIGN @ BEST, abs=0.05 * ERROR)
    assert "not unique" in result.message
    assert [f"x[{i}]" in result.message for i in range(4)] == [False, False, True, True]


@pytest.mark.parametrize(("factor", "warns"), [(1e-9, True), (1.0, False)])
def test_an_explicit_tol_keeps_its_meaning_and_warns_if_far_off(factor, warns):
    result = vf.minimize(squares(DESIGN, factor), np.zeros(3), tol=1e-5, seed=0)
    assert result.success
    assert np.linalg.norm(result.jac) <= 1e-5
    assert ("far from a minimum" in result.message) is warns
