"""Advice in the manual and in messages works when it is followed to the letter."""

import re

import numpy as np
import pytest
from scipy import stats

import vssframe as vf

DRAWS = np.linspace(-1, 3, 41)  # Their mean is 1.
RATES = [(0.5, 10)]
BEST_RATE = 2.5  # A Poisson count of rate x has E (count - 3) ** 2 = x + (x - 3) ** 2.


def miss(x, rng):
    return (rng.poisson(x[0]) - 3.0) ** 2


def score_gradient(x, rng):
    count = rng.poisson(x[0])
    return (count - 3.0) ** 2 * (count / x[0] - 1)


def squares(x, xi):
    return (x[0] - xi) ** 2


@pytest.mark.slow
def test_score_function_gradient_is_refused_and_the_run_without_it_finds_the_minimiser():
    refused = vf.minimize(vf.Simulation(miss, score_gradient, bounds=RATES), [5.0], seed=0)
    assert refused.status is vf.Status.WRONG_GRADIENT
    assert re.search("score-function.*pass jac=None", refused.message)
    result = vf.minimize(vf.Simulation(miss, None, bounds=RATES), [5.0], seed=0)
    assert result.x == pytest.approx([BEST_RATE], abs=0.15)


def test_likelihood_ratio_makes_the_score_function_gradient_exact():
    def weighted(x, count):
        return (count - 3.0) ** 2 * np.exp(4 - x[0]) * (x[0] / 4) ** count

    def gradient(x, count):
        return weighted(x, count) * (count / x[0] - 1)

    problem = vf.Expectation(weighted, stats.poisson(4), gradient, n_max=100_000, bounds=RATES)
    result = vf.minimize(problem, [5.0], seed=0)
    assert result.success
    assert result.x == pytest.approx([BEST_RATE], abs=0.03)


def test_wrong_gradient_names_all_that_must_go_with_jac():
    def both(x, xi):
        return squares(x, xi), x[0] - xi + 1

    wrong = vf.Expectation(both, DRAWS, jac=True, hess=lambda x, xi: 2.0)
    advice = "pass jac=None and no hess, and have fun return only its values"
    assert advice in vf.minimize(wrong, [5.0], seed=0).message
    mended = vf.Expectation(lambda x, xi: both(x, xi)[0], DRAWS, jac=None)
    assert vf.minimize(mended, [5.0], seed=0).x == pytest.approx([1])


def test_pair_for_one_variable_is_told_to_pass_jac_true():
    def both(x, xi):
        return squares(x, xi), 2 * (x[0] - xi)

    with pytest.raises(vf.InputError, match="pass jac=True"):
        vf.minimize(vf.Expectation(both, DRAWS), [5.0], seed=0)
    assert vf.minimize(vf.Expectation(both, DRAWS, True), [5.0], seed=0).x == pytest.approx([1])


def test_failed_replication_can_be_run_again_for_a_start_with_names():
    def fun(p, rng):
        if (luck := rng.random()) < 0.1:
            raise RuntimeError(p["rate"], luck)
        return (p["rate"] - luck) ** 2

    with pytest.raises(RuntimeError) as first:
        vf.minimize(vf.Simulation(fun, n_max=100), {"rate": 2.0}, seed=0)
    x, call = re.search(r"x = \[(.*?)\].* call (.*), where p", first.value.__notes__[0]).groups()
    with pytest.raises(RuntimeError) as again:
        eval(call, {"fun": fun, "np": np, "p": {"rate": float(x)}})
    assert again.value.args == first.value.args


def test_noise_that_cannot_be_replayed_is_solved_as_the_warning_says():
    own = np.random.default_rng(0)

    def fun(x, rng):
        return (x[0] - own.normal(2)) ** 2

    with pytest.warns(RuntimeWarning, match="common_random_numbers=False and use .* 'auto'"):
        vf.minimize(vf.Simulation(fun, n_max=50), [0.0], "saa-bfgs", seed=0)
    problem = vf.Simulation(fun, n_max=200, common_random_numbers=False)
    assert vf.minimize(problem, [0.0], "auto", seed=0).x == pytest.approx([2], abs=0.3)


def far_dip(x, xi):
    return -np.maximum(0, 1 - ((x[0] - 50 - xi) / 10) ** 2)


def far_dip_gradient(x, xi):
    return (far_dip(x, xi) < 0) * (x[0] - 50 - xi) / 50


@pytest.mark.parametrize(
    ("method", "jac"), [("auto", None), ("auto", far_dip_gradient), ("derivative-free", None)]
)
def test_x_scale_of_the_advised_size_leaves_a_plateau(method, jac):
    stuck = vf.minimize(vf.Expectation(far_dip, DRAWS, jac), [0.0], method, seed=0)
    assert "x_scale: about the distance from x to where the objective changes" in stuck.message
    result = vf.minimize(vf.Expectation(far_dip, DRAWS, jac, x_scale=45), [0.0], method, seed=0)
    assert result.x == pytest.approx([51], abs=1e-3)


def test_auto_goes_on_where_spsa_gives_up():
    draws = stats.norm.ppf((np.arange(500) + 0.5) / 500)
    problem = vf.Expectation(lambda x, xi: x[0] ** 2 / 2 + 3 * (xi > x[0]), draws)
    with pytest.raises(vf.InputError, match="Use the method 'auto' with its own direction"):
        vf.minimize(problem, [-1.0], vf.compose(direction="spsa"), seed=0)
    assert vf.minimize(problem, [-1.0], "auto", seed=0).x == pytest.approx([0.84], abs=0.05)


def test_saved_result_with_a_named_start_repeats_through_its_layout(tmp_path):
    problem = vf.Expectation(lambda p, xi: np.cosh(p["level"] - xi), DRAWS)
    vf.minimize(problem, {"level": 3.0}).save(tmp_path / "result.json")
    saved = vf.Result.load(tmp_path / "result.json")
    start = saved.layout.params(saved.x0)
    assert vf.minimize(problem, start, vf.compose(**saved.solver), seed=saved.seed).x == saved.x


def test_check_on_every_row_finds_a_gradient_that_is_wrong_on_one():
    rows = np.linspace(0, 1, 2000)
    problem = vf.Expectation(squares, rows, lambda x, xi: 2 * (x[0] - xi) + 50 * (xi == 1))
    assert vf.check_gradient(problem, [3.0])
    assert not vf.check_gradient(problem, [3.0], sample_size=problem.n_max)


@pytest.mark.filterwarnings("ignore:.*replications failed and were skipped")
def test_checkpoint_of_a_crash_can_be_kept_unless_jac_is_a_separate_function(tmp_path):
    def fun(x, rng):
        if rng.random() < 0.02:
            raise RuntimeError
        return (x[0] - 2) ** 2 + rng.normal()

    def solve(name, jac, rate):
        problem = vf.Simulation(fun, jac, n_max=100, max_failure_rate=rate)
        return vf.minimize(problem, [1.0], seed=0, checkpoint=tmp_path / name)

    def jac(x, rng):
        return 2 * (x - 2)

    for name, given in (("values", None), ("gradients", jac)):
        with pytest.raises(RuntimeError):
            solve(name, given, 0.0)
    assert solve("values", None, 0.2).x == pytest.approx([2], abs=0.01)
    with pytest.raises(vf.InputError, match="give another path"):
        solve("gradients", jac, 0.2)
    assert solve("new", jac, 0.2).x == pytest.approx([2], abs=0.01)
