import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vssframe as vf
from vssframe_constraints import Constrained, ExpectedConstraint

PRICES, DEMANDS = np.array([3, 4, 5]), np.array([40, 60, 80])


def newsvendors(x, rng):
    assert x.sum() <= 100
    return x.sum() - PRICES @ np.minimum(x, rng.exponential(DEMANDS))


def expected_cost(x):
    return x.sum() + PRICES * DEMANDS @ np.expm1(-x / DEMANDS)


def orders(multiplier):
    return DEMANDS * np.log(PRICES / (1 + multiplier))


def shared_budget():
    budget = LinearConstraint(np.ones(3), ub=100, keep_feasible=True)
    return Constrained(vf.Simulation(newsvendors, n_max=300, bounds=[(0, None)] * 3), budget)


@pytest.mark.slow
@pytest.mark.parametrize("start", [[30, 10, 10], [300, 0, 10]])
def test_a_simulator_that_cannot_run_beyond_its_budget(start):
    multiplier = optimize.brentq(lambda m: orders(m).sum() - 100, 0, 2)
    result = vf.minimize(shared_budget(), start, seed=0)
    check = vf.validate(shared_budget(), result, seed=0)
    assert (result.success, result.violation) == (True, 0)
    assert result.x.sum() == pytest.approx(100)
    assert expected_cost(result.x) < expected_cost(orders(multiplier)) + 1
    assert result.multipliers == pytest.approx([multiplier], rel=0.25)
    assert (np.abs(result.x - orders(multiplier)) < 3 * check.x_std_errors).all()
    assert check.x_covariance.sum() == pytest.approx(0, abs=1e-9)


def test_gain_over_the_start_is_the_objectives_own():
    result = vf.minimize(shared_budget(), [30, 10, 10], seed=0, max_cost=2000)
    gain = expected_cost(np.array([30, 10, 10])) - expected_cost(result.x)
    assert result.gain_interval[0] < gain < result.gain_interval[1]
    assert result.cost <= 2000


def recording(seen):
    def simulate(x, rng):
        seen[tuple(xi := rng.normal([1, 2, 3]))] = None
        return np.square(x - xi).sum()

    return vf.Simulation(simulate, n_max=40)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("constraint", "best"),
    [
        (LinearConstraint([1, 1, 1], 1, 1), lambda m: m - (m.sum() - 1) / 3),
        (LinearConstraint([1, 1, 1], ub=7.5), lambda m: m),  # The start is on it.
        (NonlinearConstraint(lambda x: x @ x, 0, 1), lambda m: m / np.linalg.norm(m)),
    ],
)
def test_answers_are_those_of_the_same_replications(constraint, best):
    seen = {}
    result = vf.minimize(Constrained(recording(seen), constraint), [9, 20, 9], seed=0)
    assert result.success
    assert result.violation < 1e-12
    assert result.x == pytest.approx(best(np.mean(list(seen)[:40], axis=0)), abs=0.03)


def test_one_call_serves_the_objective_and_a_constraint():
    calls = []

    def simulate(x, rng):
        calls.append(z := rng.normal())
        return (x[0] - 3 - z) ** 2, x[0] + z

    result = vf.minimize(
        Constrained(vf.Simulation(simulate, n_max=50), ExpectedConstraint(1, ub=1)), [0.0], seed=0
    )
    assert (result.success, result.violation, result.cost) == (True, 0, len(calls))
    assert result.x[0] + np.mean(list(dict.fromkeys(calls))[:50]) == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_a_mean_with_room_inside_its_limit_ends_there():
    def simulate(x, rng):
        z = rng.normal()
        return (x[0] - 3 - z) ** 2, x[0] + z

    problem = Constrained(vf.Simulation(simulate, n_max=50), ExpectedConstraint(1, ub=1))
    results = [vf.minimize(problem, [0.0], seed=seed) for seed in range(20)]
    assert {(result.success, result.violation) for result in results} == {(True, 0)}


def test_a_constraint_of_its_own_gets_the_same_replications():
    seen = set(), set()

    def simulate(k, x, rng):
        seen[k].add(z := rng.normal())
        return x[0] + z if k else (x[0] - 3 - z) ** 2

    limit = ExpectedConstraint(lambda x, rng: simulate(1, x, rng), ub=1)
    problem = Constrained(vf.Simulation(lambda x, rng: simulate(0, x, rng), n_max=50), limit)
    result = vf.minimize(problem, [5.0], seed=0)
    assert result.success
    assert len(seen[1]) == 50
    assert seen[1] <= seen[0]
    assert result.constraints == pytest.approx(result.x[0] + np.mean(list(seen[1])))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_chance_constraint_is_used_up(seed):
    demand = np.random.default_rng(seed).normal(100, 20, 500)
    stock = vf.Expectation(lambda x, d: np.c_[np.maximum(x[0] - d, 0), d > x[0]], demand)
    problem = Constrained(stock, ExpectedConstraint(1, ub=0.1))
    result = vf.minimize(problem, [200.0], "derivative-free", seed=seed)
    assert result.success
    assert 0.1 - np.sqrt(0.1 * 0.9 / 500) < (demand > result.x).mean() <= 0.1


def test_noise_that_cannot_be_replayed():
    noisy = vf.Simulation(
        lambda x, rng: np.square(x - [1, 2]).sum() + 0.1 * rng.normal(), common_random_numbers=False
    )
    result = vf.minimize(
        Constrained(noisy, LinearConstraint([1, 1], ub=1)), [-2, -2], seed=0, max_cost=3000
    )
    assert result.x == pytest.approx([0, 1], abs=0.15)
