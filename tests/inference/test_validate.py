"""Intervals, standard errors and sample sizes against closed forms, and their coverage."""

import attrs
import known_solutions as known
import numpy as np
import pytest
from problems import Counted, centroid, cloud, first_point, squares, squares_jac
from scipy import stats
from simulations import centred, centred_jac, mean_jac, normal_pairs

import vssframe as vf
from vssframe import plugin

Z95 = stats.norm.ppf(0.975)


def checked(problem, x0=(0, 0), method="auto", **options):
    return vf.validate(problem, vf.minimize(problem, x0, method, seed=0), seed=0, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [known.regression, known.fixed_data, known.exponential, known.newsvendor]
)
def test_intervals_cover_at_their_rate(make):
    rates = known.coverage(make, range(200))
    assert ((rates >= 0.9) & (rates <= 0.99)).all(), rates


def test_fixed_data_gives_whites_standard_errors_and_says_what_they_are():
    problem, x0, _, _ = known.fixed_data(0, 900)
    design, response = problem._data.table.columns
    residuals = response - design @ np.linalg.lstsq(design, response, rcond=None)[0]
    influence = np.linalg.solve(design.T @ design, design.T * residuals)
    check = checked(problem, x0, confidence=0.8)
    assert check.x_std_errors == pytest.approx(np.linalg.norm(influence, axis=1), rel=1e-3)
    losses = residuals**2
    assert check.interval == pytest.approx(
        stats.t.interval(0.8, 899, losses.mean(), stats.sem(losses))
    )
    assert not check.fresh
    assert "no fresh draws" in check.message


def test_sample_size_for_an_accuracy():
    problem = vf.Expectation(squares, normal_pairs, squares_jac, n_max=100)
    check = checked(problem, sample_size=100_000)
    assert check.x_std_errors == pytest.approx(0.1, rel=0.01)
    assert check.sample_size_for([1, 0.01]) == pytest.approx((Z95 / 0.01) ** 2, rel=0.02)
    assert (check.sample_size, problem.n_max) == (100_000, 100)


def test_variable_held_by_its_bound_has_no_error():
    check = checked(centroid(bounds=[(None, 0.5), (None, None)]))
    assert check.x_std_errors == pytest.approx([0, stats.sem(cloud()[:, 1])], rel=1e-6)


def test_rounding_around_a_minimum_of_zero_is_not_taken_for_jumps():
    problem = vf.Expectation(lambda x, xi: 1 - np.cos(x[0] * xi), stats.norm(1, 0.1), n_max=500)
    check = checked(problem, [0.7])
    assert check.x_std_errors == pytest.approx([0], abs=1e-6)


@pytest.mark.slow
def test_noise_that_cannot_be_replayed():
    result = vf.minimize(vf.Simulation(centred, centred_jac, 900), [0, 0], seed=0)
    noisy = vf.Simulation(centred, centred_jac, 900, common_random_numbers=False)
    assert vf.validate(noisy, result, 0).x_std_errors == pytest.approx(1 / 30, rel=0.35)
    blind = vf.validate(vf.Simulation(centred, None, 900, common_random_numbers=False), result, 0)
    assert blind.fun == pytest.approx(2, abs=0.3)
    assert "there is no gradient" in blind.message


@pytest.mark.parametrize(
    ("fun", "reason"),
    [
        (lambda x, xi: (x.sum() - xi[:, 0]) ** 2, "no isolated minimum"),
        (lambda x, xi: x @ x + 3 * (xi[:, 0] > x[0] + 1), "has jumps"),
    ],
)
def test_no_standard_errors_where_the_theory_fails(fun, reason):
    check = checked(vf.Expectation(fun, normal_pairs, n_max=2000))
    assert np.isnan(check.x_std_errors).all()
    assert check.interval[0] < check.fun < check.interval[1]
    with pytest.raises(vf.VssError, match=reason):
        check.sample_size_for(0.1)


def test_unfinished_run_is_called_out_and_cost_is_counted():
    fun = Counted(squares)
    problem = vf.Expectation(fun, normal_pairs, n_max=500)
    result = vf.minimize(problem, [4, 2], "saa-ng", seed=0, max_iter=0)
    check = vf.validate(problem, result, 0)
    assert "x[0] is about 3" in check.message
    assert "did not converge" in check.message
    assert check.cost == fun.draws - result.nfev
    assert vf.validate(problem, result, 0, x_errors=False).cost == 500


def test_bad_input():
    result = vf.minimize(centroid(), [0, 0])
    cases = {
        "what minimize returned": lambda: vf.validate(centroid(), result.x),
        "must be a vssframe problem": lambda: vf.validate(result, result),
        "confidence must be": lambda: vf.validate(centroid(), result, confidence=95),
        "no fresh draws": lambda: vf.validate(centroid(), result, sample_size=9),
        "outside its bounds": lambda: vf.validate(centroid(bounds=[(5, 6)]), result),
        "NaN or infinite": lambda: vf.validate(centroid(), attrs.evolve(result, x=[1e200, 0])),
        "accuracy must be": lambda: vf.validate(centroid(), result).sample_size_for([1, 1, 1]),
    }
    for message, case in cases.items():
        with pytest.raises(vf.InputError, match=message):
            case()


def test_covariance_is_summed_with_the_gradient_if_a_component_needs_it():
    seen, jac, data = [], Counted(squares_jac), cloud(20_000) @ known.MIXING

    class NormTest(plugin.SampleScheduler):
        needs = frozenset({plugin.Feature.COVARIANCE})

        def next_sample(self, step, state):
            full = step.start.on(20_000)
            seen.extend([full.gradient, jac.draws, full.gradient_covariance, jac.draws])
            return 32

    solver = vf.compose("saa-ng", sample_scheduler=NormTest())
    vf.minimize(vf.Expectation(squares, data, jac), [0, 0], solver, max_iter=1)
    assert seen[2] == pytest.approx(np.cov(2 * data.T) / 20_000)
    assert seen[1] == seen[3]


def test_covariance_from_batches_is_unbiased():
    data = cloud(640) @ known.MIXING
    problem = vf.Expectation(squares, data, mean_jac)
    estimates = [first_point(problem, [0, 0], s).on(640).gradient_covariance for s in range(60)]
    assert np.mean(estimates, axis=0) == pytest.approx(np.cov(2 * data.T) / 640, rel=0.08)
