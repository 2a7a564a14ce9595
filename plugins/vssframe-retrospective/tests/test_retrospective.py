"""Stages, tolerances and warm starts, observed through the user's function."""

import numpy as np
import pytest
from scipy import optimize, stats

import vssframe as vf


def calls_of(n_max, step=0.5, **scheduler):
    """Minimise ``(x - xi)**2``, whose length-1/2 gradient step lands on the sample's mean."""
    calls = []
    problem = vf.Expectation(
        lambda x, xi: (x - xi) ** 2,
        stats.norm(),
        lambda x, xi: calls.append((x[0], xi)) or 2 * (x - xi),
        n_max,
    )
    rule = {"name": "armijo", "initial_step": step}
    solver = vf.compose("ra", direction="gradient", step_rule=rule, sample_scheduler=scheduler)
    return vf.minimize(problem, [50.0], solver, seed=0), calls


@pytest.mark.parametrize(
    ("weights", "last_weights"), [("size", [10, 30, 90]), ("equal", [1, 1, 1]), ("last", [0, 0, 1])]
)
def test_each_stage_starts_from_the_weighted_mean_on_new_draws(weights, last_weights):
    result, calls = calls_of(200, initial=10, factor=3, tolerance=1e-9, weights=weights)
    starts = calls[0:8:2]
    samples = [xi for _, xi in starts]
    solutions = [xi.mean() for xi in samples]
    assert [len(xi) for xi in samples] == [10, 30, 90, 200]
    assert np.unique(np.concatenate(samples)).size == 330
    assert starts[1][0] == pytest.approx(solutions[0])
    assert starts[3][0] == pytest.approx(np.average(solutions[:3], weights=last_weights))
    assert result.x == pytest.approx([solutions[3]])


def test_stage_ends_at_the_first_iterate_within_its_tolerance():
    _, calls = calls_of(10_000, step=0.25, initial=25, factor=4, tolerance=0.01)
    for size in (25, 100, 400):
        norms = [abs(2 * (x - xi.mean())) for x, xi in calls if len(xi) == size]
        assert norms[-1] <= 0.01 / size**0.5 < norms[-2]


def test_stages_do_not_depend_on_the_objectives_units():
    def sizes(unit):
        problem = vf.Expectation(lambda x, xi: unit * np.cosh(x - xi), stats.norm(), n_max=4000)
        rule = {"name": "armijo", "initial_step": 0.2 / unit}
        solver = vf.compose("ra", direction="gradient", step_rule=rule)
        result = vf.minimize(problem, [2.0], solver, tol=0, seed=0, max_iter=40)
        return [now.sample_size for now in result.history]

    assert sizes(2.0**-20) == sizes(1.0) == sizes(2.0**20)
    assert len(set(sizes(1.0))) > 2


def test_stage_ends_at_its_step_limit():
    result, _ = calls_of(100, step=0.1, initial=25, max_steps=2)
    assert [now.sample_size for now in result.history[:6]] == [25, 25, 50, 50, 100, 100]


def test_nested_stages_draw_nothing_beyond_the_main_sample():
    _, calls = calls_of(200, initial=10, fresh=False)
    assert np.unique(np.concatenate([xi for _, xi in calls])).size == 200


def rosenbrock(x, xi):
    return 100 * (x[1] - (x[0] * xi) ** 2) ** 2 + (x[0] * xi - 1) ** 2


def test_reaches_scipys_answer_for_a_fraction_of_the_full_sample_cost():
    draws = np.random.default_rng(0).normal(1, 0.1, 20_000)
    problem = vf.Expectation(rosenbrock, draws)
    result = vf.minimize(problem, [-1, 1.2], "ra", seed=0)
    full = vf.minimize(problem, [-1, 1.2], vf.compose("ra", sample_scheduler="fixed"), seed=0)
    expected = optimize.minimize(lambda x: rosenbrock(x, draws).mean(), [-1, 1.2]).x
    assert result.success
    assert result.x == pytest.approx(expected, abs=1e-5)
    assert result.cost < full.cost / 2


def test_same_seed_gives_the_same_sample_problem_as_other_methods():
    problem = vf.Expectation(rosenbrock, stats.norm(1, 0.1), n_max=500)
    ours, auto = (vf.minimize(problem, [-1, 1.2], method, seed=3) for method in ("ra", "auto"))
    assert ours.fun == pytest.approx(auto.fun, rel=1e-9)
