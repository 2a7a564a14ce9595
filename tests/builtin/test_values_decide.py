"""A verdict rests on the objective's own values, whatever the gradient claims."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import vssframe as vf


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("seed", range(3))
def test_a_jac_that_is_wrong_on_few_rows_is_found(seed, tol):
    y = np.random.default_rng(seed).normal(size=100_000)
    y[::10_000] += 500  # The jac forgets that the loss clips these, which moves x by 15 errors.
    problem = vf.Expectation(lambda x, y: special.huber(6, x[0] - y), y, lambda x, y: x[0] - y)
    assert vf.minimize(problem, [1.0], seed=seed, tol=tol).status is vf.Status.WRONG_GRADIENT


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("start", [-1.0, 0.0])
@pytest.mark.parametrize("jac", [None, lambda x, xi: x])
def test_jumps_that_a_gradient_misses_are_followed(jac, start, seed):
    problem = vf.Expectation(
        lambda x, xi: x[0] ** 2 / 2 + 3 * (xi > x[0]), stats.norm(), jac, 50_000
    )
    result = vf.minimize(problem, [start], seed=seed)
    assert result.x[0] == pytest.approx(
        optimize.brentq(lambda x: x - 3 * stats.norm.pdf(x), 0, 2), abs=0.1
    )
    assert ("does not see the objective's jumps" in result.message) == (jac is not None)


def test_so_are_those_that_a_gradient_beside_the_values_misses():
    def both(x, xi):
        return x[0] ** 2 / 2 + 3 * (xi > x[0]), x

    result = vf.minimize(vf.Expectation(both, stats.norm(), True, 50_000), [-1.0], seed=0)
    assert result.x[0] == pytest.approx(0.8406, abs=0.1)


@pytest.mark.parametrize("power", [0.0, 1.5])
def test_a_gradient_that_is_nan_gives_way_to_differences(power):
    dose = np.tile([0, 0.5, 1, 2, 4], 40)
    effect = 2 * dose**0.6 + np.random.default_rng(0).normal(0, 0.1, dose.size)

    def residuals(x, d):
        return x[0] * np.where(d[0] > 0, d[0] ** x[1], 0) - d[1]

    def jac(x, d):  # Below a power of 1, it has zero times infinity in the rows without a dose.
        powers = d[0] * d[0] ** (x[1] - 1)
        return 2 * residuals(x, d)[:, None] * np.c_[powers, x[0] * special.xlogy(powers, d[0])]

    problem = vf.Expectation(lambda x, d: residuals(x, d) ** 2, (dose, effect), jac)
    result = vf.minimize(problem, [1.0, power], seed=0)
    assert result.success
    assert result.x == pytest.approx(
        optimize.least_squares(residuals, [1, 1], args=[(dose, effect)]).x, rel=1e-4
    )
    assert "was NaN or infinite in x[0], x[1], where the value is finite" in result.message


@pytest.mark.parametrize("seed", range(6))
def test_rounding_noise_at_the_poisson_limit_is_no_minimum(seed):
    rng = np.random.default_rng(seed)
    rows = np.c_[np.ones(300), rng.normal(size=300)]
    counts = rng.binomial(12, special.expit(rows @ [0, 0.3]))  # Less dispersed than Poisson's.

    def negative_binomial(x, d):
        y, r, index = d[1], np.exp(-x[2]), d[0] @ x[:2] + x[2]
        choices = special.gammaln(y + r) - special.gammaln(r)
        return (y + r) * np.logaddexp(0, index) - y * index - choices

    poisson = optimize.minimize(lambda x: np.mean(np.exp(rows @ x) - counts * (rows @ x)), [0, 0])
    result = vf.minimize(vf.Expectation(negative_binomial, (rows, counts)), np.zeros(3), seed=seed)
    assert result.status is vf.Status.DIVERGED
    assert "along x[2]." in result.message
    assert result.fun == pytest.approx(poisson.fun, abs=1e-4)


def test_the_unit_of_the_objective_changes_no_step():
    y = np.random.default_rng(0).lognormal(size=3000)

    def solved(unit):
        problem = vf.Expectation(
            lambda x, y: unit * (np.exp(x[0]) - y * x[0]), y, lambda x, y: unit * (np.exp(x[0]) - y)
        )
        result = vf.minimize(problem, [2.0], seed=0)
        return result.success, result.cost, result.x[0]

    assert solved(2.0**40) == solved(1) == solved(2.0**-40)
    assert solved(1)[2] == pytest.approx(np.log(y.mean()), abs=1e-4)


def test_a_run_without_progress_ends_soon_and_says_why():
    def valley(x, y):  # Steepest descent crawls along it, by far less than the values' spread.
        return 1e8 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + 1e4 * y

    problem = vf.Expectation(valley, np.random.default_rng(0).normal(size=20))
    result = vf.minimize(problem, [-1, 1], vf.compose(direction="gradient"), seed=0)
    assert (result.status, result.nit < 500) == (vf.Status.STALLED, True)
    assert "steps have lowered the objective by only" in result.message


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_low_quantile_without_jac_is_the_linear_programmes(seed):
    rng = np.random.default_rng(seed)
    rows = np.c_[np.ones(500), rng.normal(12, 3, 500), rng.uniform(0, 40, 500)[:, None] ** [1, 2]]
    wage = np.exp(rows @ [0.5, 0.1, 0.03, -0.0005] + rng.normal(0, 0.5, 500))
    exact = -optimize.linprog(
        -wage, A_eq=rows.T, b_eq=0.95 * rows.sum(0), bounds=(0, 1)
    ).eqlin.marginals
    problem = vf.Expectation(
        lambda x, d: (d[1] - d[0] @ x) * (0.05 - (d[1] < d[0] @ x)), (rows, wage)
    )
    result = vf.minimize(problem, np.zeros(4), seed=seed)
    assert result.success
    assert (np.abs(result.x - exact) < 0.02 * vf.validate(problem, result).x_std_errors).all()
