"""What the constraints alone give a scale to, and what an inactive one must leave alone."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vssframe as vf
from vssframe_constraints import Constrained, ExpectedConstraint

RETURNS = np.random.default_rng(0).normal([0.5, 0.8, 0.3], [1.0, 1.5, 0.7], (400, 3))
UNITS = [np.array(one) for one in ([1e8, 1, 1], [1e-8] * 3, [1e-6, 1e5, 1e8])]


@pytest.mark.slow
@pytest.mark.parametrize("units", UNITS, ids=str)
def test_a_linear_gain_from_zero_ends_on_the_ball(units):
    gain = vf.Expectation(lambda x, r: -r @ (units * x), RETURNS)
    ball = NonlinearConstraint(lambda x: np.square(units * x).sum(), -np.inf, 1)
    result, mean = vf.minimize(Constrained(gain, ball), np.zeros(3), seed=0), RETURNS.mean(axis=0)
    assert result.success
    assert units * result.x == pytest.approx(mean / np.linalg.norm(mean), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("units", UNITS, ids=str)
def test_a_linear_cost_from_zero_shares_an_expected_limit_equally(units):
    cost = vf.Expectation(lambda x, r: units @ x + 0 * r[:, 0], RETURNS)
    limit = ExpectedConstraint(lambda x, r: np.exp(r / 2 - units * x).sum(axis=1), ub=1)
    result = vf.minimize(Constrained(cost, limit), np.zeros(3), seed=0)
    assert result.success
    assert units * result.x == pytest.approx(np.log(3 * np.exp(RETURNS / 2).mean(axis=0)), abs=1e-3)


@pytest.mark.parametrize("room", [0.01, 0.03, 0.1])
def test_an_inequality_that_is_near_but_inactive_changes_no_standard_error(room):
    centre = vf.Expectation(lambda x, r: np.square(x - r).sum(axis=1), RETURNS)
    problem = Constrained(centre, LinearConstraint([1, 1, 1], ub=RETURNS.mean(axis=0).sum() + room))
    errors = vf.validate(problem, vf.minimize(problem, np.zeros(3), seed=0)).x_std_errors
    assert errors == pytest.approx(RETURNS.std(axis=0, ddof=1) / 20, rel=1e-3)
