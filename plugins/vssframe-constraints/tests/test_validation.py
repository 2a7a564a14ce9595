import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vssframe as vf
from vssframe_constraints import Constrained, ExpectedConstraint

MEANS, SPREADS = np.array([1.0, 2.0, 3.0]), np.array([1.0, 2.0, 1.5])


def normals(rng, size):
    return rng.normal(MEANS, SPREADS, (size, 3))


def centre(sample, n_max=None, bounds=None):
    return vf.Expectation(
        lambda x, xi: np.square(x - xi).sum(axis=1),
        sample,
        lambda x, xi: 2 * (x - xi),
        n_max,
        bounds,
    )


def on_the_sphere(mean):
    return mean / np.linalg.norm(mean)


def below_a_mean(mean):
    return mean * 7 / (mean @ mean)


ESTIMATORS = {
    "slack": (LinearConstraint([1, 1, 1], ub=99), None, lambda m: m),
    "plane": (LinearConstraint([1, 1, 1], ub=3), None, lambda m: m - (m.sum() - 3) / 3),
    "kept": (LinearConstraint([1, 1, 1], 3, 3, True), None, lambda m: m - (m.sum() - 3) / 3),
    "simplex": (
        LinearConstraint([1, 1, 1], 2, 2),
        [(0, None)] * 3,
        lambda m: np.r_[0, m[1:] - (m[1:].sum() - 2) / 2],
    ),
    "ball": (NonlinearConstraint(lambda x: x @ x, 0, 1), None, on_the_sphere),
    "mean": (ExpectedConstraint(lambda x, xi: xi @ x, ub=7), None, below_a_mean),
}


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_errors_are_the_delta_methods_for_the_closed_form(name, clustered):
    constraint, bounds, estimator = ESTIMATORS[name]
    rows, times = normals(np.random.default_rng(0), 3000), 3 if clustered else 1
    mean = rows.mean(axis=0)
    slopes = np.array([estimator(mean + h) - estimator(mean - h) for h in 1e-6 * np.eye(3)]) / 2e-6
    problem = Constrained(centre(np.repeat(rows, times, axis=0), bounds=bounds), constraint)
    result = vf.minimize(problem, np.ones(3), seed=0)
    check = vf.validate(problem, result, cluster=np.arange(9000) // 3 if clustered else None)
    expected = slopes.T @ np.cov(rows.T) @ slopes / 3000
    assert check.x_covariance == pytest.approx(expected, abs=0.005 * expected.max())
    assert check.fun == pytest.approx(result.fun)
    assert "from the minimiser" not in check.message


@pytest.mark.slow
def test_errors_under_a_limit_on_a_mean_are_those_seen_over_seeds():
    problem = Constrained(
        vf.Expectation(lambda x, xi: -x[0] * xi, stats.expon(), lambda x, xi: -xi, 300),
        ExpectedConstraint(
            lambda x, xi: np.hypot(x[0], 1) * xi,
            ub=2,
            jac=lambda x, xi: x[0] / np.hypot(x[0], 1) * xi,
        ),
    )
    misses = []  # In standard errors.
    for seed in range(60):
        result = vf.minimize(problem, [1.7], seed=seed)
        check, x = vf.validate(problem, result, seed=seed), result.x[0]
        errors = np.diff([check.interval, check.constraint_intervals[0]])[:, 0] / (2 * 1.96)
        gaps = [check.fun + x, check.constraints[0] - np.hypot(x, 1), x - 3**0.5]
        misses.append(gaps / np.append(errors, check.x_std_errors))
    assert np.sqrt(np.mean(np.square(misses), axis=0)) == pytest.approx(1, abs=0.25)


def test_an_exact_objective_has_the_error_of_its_constraint_alone():
    draws = np.random.default_rng(0).exponential(size=4000)
    shortest = vf.Expectation(lambda x, xi: np.full(len(xi), x @ x), draws)
    problem = Constrained(shortest, ExpectedConstraint(lambda x, xi: x[0] + 2 * x[1] - xi, 0, 0))
    result = vf.minimize(problem, [3.0, 3.0], seed=0)
    check, shares = vf.validate(problem, result), np.array([1, 2]) / 5
    assert result.success
    assert result.x == pytest.approx(shares * draws.mean(), abs=1e-5)
    assert check.x_std_errors == pytest.approx(shares * stats.sem(draws), rel=0.01)
    assert "same value" not in check.message


def test_each_constraint_is_judged_on_fresh_draws():
    result = vf.minimize(centre(normals, 2000), np.zeros(3), seed=0)
    constraints = [
        ExpectedConstraint(lambda x, xi: xi - x, ub=[5, 0, -1]),
        LinearConstraint([1, 1, 1], ub=5),
        NonlinearConstraint(lambda x: x @ x, 0, 99),
    ]
    check = vf.validate(Constrained(centre(normals, 2000), constraints), result, 0, x_errors=False)
    assert check.violated.tolist() == [False, False, True, True, False]
    widths = np.diff(check.constraint_intervals)[:, 0]
    assert widths == pytest.approx([*(2 * 1.96 * SPREADS / 2000**0.5), 0, 0], rel=0.05)
    for clause in (
        "[0][0] holds",
        "[0][1] is at its limit",
        "[0][2] is violated",
        "[1] is violated",
    ):
        assert f"constraints{clause}" in check.message
