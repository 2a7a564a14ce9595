"""Simultaneous perturbation, against exact gradients and known minimisers."""

import numpy as np
import pytest
from problems import Counted, centroid, cloud, first_point, regression, squares
from simulations import centred, fingerprint

import vssframe as vf

SPSA = vf.compose(direction="spsa")


def test_estimate_costs_two_values_and_is_the_gradient_on_average():
    fun, x = Counted(squares), np.array([3.0, -1.0, 0.5, 4.0])
    problem = vf.Expectation(fun, np.zeros((1, 4)), lambda x, xi: 1 / 0)
    start = first_point(problem, x, method=SPSA)
    before = fun.draws
    estimates = np.array([start.moved(x).gradient for _ in range(3000)])
    assert fun.draws - before == 2 * 3000
    errors = estimates.std(axis=0) / np.sqrt(3000)
    assert (errors > 0.05).all()
    assert (np.abs(estimates.mean(axis=0) - 2 * x) < 4 * errors).all()


@pytest.mark.parametrize("seed", range(8))
def test_signs_that_cancel_are_not_taken_for_a_minimum(seed):
    """At this start, half of all the perturbations are orthogonal to the gradient."""
    result = vf.minimize(vf.Expectation(squares, np.zeros((1, 2))), [1, 1], SPSA, seed=seed)
    assert result.success
    assert np.linalg.norm(2 * result.x) <= 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_least_squares_is_solved(seed):
    fun, _, (design, response) = regression(4, seed)
    result = vf.minimize(vf.Expectation(fun, (design, response)), np.zeros(4), SPSA, 1e-4, seed)
    assert result.success
    assert result.x == pytest.approx(np.linalg.lstsq(design, response, rcond=None)[0], abs=5e-3)


def test_active_bound_is_kept_and_does_not_disturb_the_other_variables():
    def fun(x, xi):
        assert x[0] <= 0.5
        return squares(x, xi)

    problem = vf.Expectation(fun, cloud(n=3), bounds=[(None, 0.5), (None, None), (None, None)])
    result = vf.minimize(problem, [0, 0, 0], SPSA, seed=0)
    assert result.success
    assert result.x == pytest.approx([0.5, *cloud(n=3).mean(axis=0)[1:]], abs=1e-5)


def test_x_scale_sizes_the_perturbation_and_the_heading():
    unit = np.array([1e-6, 1e3])
    problem = vf.Expectation(lambda x, xi: squares(x / unit, xi), cloud(), x_scale=unit)
    result = vf.minimize(problem, [0, 0], SPSA, seed=0, max_iter=200)
    assert result.x / unit == pytest.approx(cloud().mean(axis=0), abs=1e-4)


def test_change_that_rounding_hides_is_no_success():
    problem = vf.Expectation(lambda x, xi: 1e14 + squares(x, xi), cloud())
    assert not vf.minimize(problem, [0, 0], SPSA, seed=0, max_iter=50).success


@pytest.mark.parametrize(
    ("fun", "finding"),
    [
        (lambda x, xi: x[0] ** 2 / 2 + 3 * (xi > x[0]), "has jumps"),
        (lambda x, xi: xi + 100 > x[0], "is constant"),
    ],
)
def test_differences_that_vanish_between_jumps_are_no_success(fun, finding):
    problem = vf.Expectation(fun, np.random.default_rng(0).normal(size=300))
    with pytest.raises(vf.InputError, match=finding):
        vf.minimize(problem, [-1.0], SPSA, seed=0)


@pytest.mark.slow
def test_noise_that_cannot_be_replayed_with_gains_and_a_checkpoint(tmp_path):
    pytest.importorskip("vssframe_gsls")
    direction = {"name": "spsa", "step": 1.0, "decay": 0.101}
    solver = vf.compose("sa", direction=direction, step_rule={"gain_scale": 0.5, "gain_offset": 5})
    problem = vf.Simulation(centred, n_max=3, common_random_numbers=False)
    whole = vf.minimize(problem, [5, -3], solver, seed=0, max_cost=6000)
    assert whole.x == pytest.approx([1, 2], abs=0.25)
    for budget in (900, 6000):
        resumed = vf.minimize(
            problem, [5, -3], solver, None, 0, budget, checkpoint=tmp_path / "run"
        )
    assert fingerprint(resumed) == fingerprint(whole)


def test_checkpoint_without_any_value_is_known_by_the_first_estimate(tmp_path):
    pytest.importorskip("vssframe_gsls")
    solver, path = vf.compose("sa", direction="spsa", step_rule={"gain_scale": 0.3}), tmp_path / "r"
    vf.minimize(centroid(), [0, 0], solver, seed=0, max_iter=5, checkpoint=path)
    other = centroid(jac=lambda x, xi: 0 * xi)
    doubled = vf.Expectation(lambda x, xi: 2 * squares(x, xi), cloud(), lambda x, xi: 0 * xi)
    with pytest.raises(vf.InputError, match="for the gradient norm"):
        vf.minimize(doubled, [0, 0], solver, checkpoint=path)
    undefined = vf.Expectation(lambda x, xi: np.nan * squares(x, xi), cloud(), lambda x, xi: 0 * xi)
    with pytest.raises(vf.InputError, match="for the gradient norm where this one has nan"):
        vf.minimize(undefined, [0, 0], solver, checkpoint=path)
    resumed = vf.minimize(other, [0, 0], solver, checkpoint=path)
    assert fingerprint(resumed) == fingerprint(vf.minimize(centroid(), [0, 0], solver, seed=0))


def test_it_refuses_to_supply_a_covariance():
    with pytest.raises(vf.InputError, match="'spsa' has a random gradient"):
        vf.minimize(centroid(), [0, 0], vf.compose(SPSA, stopping_test="x-accuracy"))
