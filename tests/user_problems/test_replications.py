"""Replications that ignore their `rng`, do not repeat, or fail."""

import random
import re
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from simulations import fails_at_times, fingerprint

import vssframe as vf
from vssframe.cli import main


def square(x, rng):
    return (x[0] - rng.normal(3)) ** 2


def nan_at_times(x, rng):
    return np.nan if rng.random() < 0.02 else square(x, rng)


def run_again(text, fun):
    """Follow a message's advice."""
    x, call = re.search(
        r"at x = (\[.*?\])\. To run it again, call (fun\(.*?\)\)\)\))", text
    ).groups()
    return eval(call, {"np": np, "fun": fun, "x": eval(x)})


@pytest.mark.parametrize("module", [np.random, random])
def test_a_global_generator_that_is_seeded_alike_is_refused(module):
    def fun(x, rng):
        module.seed(0)
        return (x[0] - module.random()) ** 2

    for _ in range(2):  # The second time, the generator is already in the state that fun leaves.
        with pytest.raises(vf.InputError, match="seeds a global generator"):
            vf.minimize(vf.Simulation(fun), [0.0], seed=0)


@pytest.mark.parametrize("method", ["auto", "saa-bfgs"])
def test_replications_that_are_all_the_same_are_named(method):
    problem = vf.Simulation(lambda x, rng: square(x, np.random.default_rng(0)), n_max=20)
    result = vf.minimize(problem, [0.0], method, seed=0)
    assert "fun ignores rng" in result.message
    assert "Every draw gives the same value" in vf.validate(problem, result, seed=0).message


def test_no_noise_at_the_start_and_a_well_seeded_global_generator_are_no_mistakes():
    def fun(x, rng):
        random.seed(int(rng.integers(2**32)))
        return x[0] * (x[0] - random.gauss(3, 1))

    result = vf.minimize(vf.Simulation(fun, n_max=50), [0.0], seed=0)
    assert result.success
    assert result.x == pytest.approx([1.5], abs=0.25)
    assert "rng" not in result.message


def test_the_check_leaves_the_global_generators_as_they_were():
    before = random.getstate()
    vf.minimize(vf.Simulation(lambda x, rng: x[0] * rng.normal()), [0.0], max_iter=0)
    assert random.getstate() == before


@pytest.mark.parametrize("method", ["auto", "saa-bfgs"])
def test_a_replication_that_does_not_repeat_is_named(method):
    outside = np.random.default_rng(0)
    problem = vf.Simulation(lambda x, rng: (x[0] - 3) ** 2 + outside.normal(0, 0.1), n_max=30)
    with pytest.warns(RuntimeWarning, match="does not repeat.*common_random_numbers=False"):
        result = vf.minimize(problem, [0.0], method, seed=0)
    assert "does not repeat" in result.message
    assert "jumps" not in result.message
    assert result.success is (method == "auto")
    assert not result.success or result.x == pytest.approx([3], abs=0.15)


@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_nan_is_named_so_that_it_can_be_run_again(seed, common):
    problem = vf.Simulation(nan_at_times, common_random_numbers=common)
    try:
        result = vf.minimize(problem, [0.0], seed=seed)
        text, success = result.message, result.success
    except vf.InputError as error:
        text, success = str(error), False
    assert not success
    assert np.isnan(run_again(text, nan_at_times))
    assert "max_failure_rate" in text


@pytest.mark.parametrize("method", ["auto", "saa-bfgs"])
def test_an_exception_keeps_its_type_and_names_its_replication(method):
    with ProcessPoolExecutor(1) as pool:
        for executor in (None, pool):
            with pytest.raises(KeyError, match="no such state") as caught:
                vf.minimize(vf.Simulation(fails_at_times), [0.0], method, seed=1, executor=executor)
            with pytest.raises(KeyError):
                run_again(caught.value.__notes__[0], fails_at_times)


def test_the_command_names_the_replication(tmp_path, capsys):
    model = tmp_path / "model.py"
    model.write_text(
        "import simulations, vssframe\nproblem = vssframe.Simulation(simulations.fails_at_times)"
    )
    assert main(["solve", str(model), "--x0", "0", "--seed", "1"]) == 2
    with pytest.raises(KeyError):
        run_again(capsys.readouterr().err, fails_at_times)


def jac(x, rng):
    rng.random()
    return 2 * (x - rng.normal(3))


@pytest.mark.slow
@pytest.mark.parametrize("fun", [nan_at_times, fails_at_times])
@pytest.mark.parametrize(("gradient", "tol"), [(None, None), (None, 1e-6), (jac, None)])
def test_skipped_replications_are_counted_and_the_rest_is_solved(fun, gradient, tol):
    def counted(x, rng):
        failed.append(True)
        failed[-1] = bool(np.isnan(value := fun(x, rng)))
        return value

    failed, problem = [], vf.Simulation(counted, gradient, n_max=300, max_failure_rate=0.1)
    with pytest.warns(RuntimeWarning, match="biases the answer"):
        result = vf.minimize(problem, [0.0], tol=tol, seed=2)
    rngs = map(np.random.default_rng, np.random.SeedSequence(2, spawn_key=(0,)).spawn(300))
    good = np.array([rng.normal(3) for rng in rngs if rng.random() >= 0.02])
    squares = (result.x - good) ** 2
    assert result.success
    assert result.x == pytest.approx([good.mean()], abs=1e-6)
    assert result.fun == pytest.approx(squares.mean())
    assert result.precision == pytest.approx(1.96 * squares.std(ddof=1) / good.size**0.5, rel=1e-4)
    assert 0 < result.failures <= sum(failed) <= result.failures * (2 if tol else 1)
    assert f"{result.failures} replications failed" in result.message
    check = vf.validate(problem, result, seed=0)
    assert "were skipped" in check.message
    assert check.x_std_errors == pytest.approx([300**-0.5], rel=0.2)


def test_skipped_failure_of_jac_can_be_run_again():
    def jac(x, rng):
        if (draw := rng.normal(3)) > 3.5:
            raise ArithmeticError("too large")
        return 2 * (x - draw)

    with pytest.raises(vf.InputError, match="and then jac in the same way") as caught:
        vf.minimize(vf.Simulation(square, jac, max_failure_rate=0.005), [0.0], seed=2)
    assert np.isfinite(run_again(str(caught.value), square))
    with pytest.raises(ArithmeticError, match="too large"):
        run_again(str(caught.value), jac)


def test_more_failures_than_allowed_end_the_run():
    result = vf.minimize(vf.Simulation(fails_at_times, max_failure_rate=0.005), [0.0], seed=2)
    assert result.status is vf.Status.NOT_FINITE
    assert re.search("More failed than max_failure_rate allows.*KeyError", result.message)


@pytest.mark.filterwarnings("ignore:.*were skipped")
@pytest.mark.parametrize("common", [True, False])
def test_failures_are_counted_alike_on_workers_and_in_files(common, tmp_path):
    def solve(**more):
        problem = vf.Simulation(
            fails_at_times, n_max=100, common_random_numbers=common, max_failure_rate=0.1
        )
        return vf.minimize(problem, [0.0], seed=2, **more)

    whole, path = solve(), tmp_path / "run.ckpt"
    with ProcessPoolExecutor(2) as pool:
        solve(checkpoint=path, max_iter=whole.nit - 2, executor=pool)
    solve(checkpoint=path).save(tmp_path / "result.json")
    for result in (vf.Result.load(path), vf.Result.load(tmp_path / "result.json")):
        assert (fingerprint(result), result.failures) == (fingerprint(whole), whole.failures)
    assert whole.failures > 0


def test_a_run_that_an_exception_ended_resumes_with_skipping(tmp_path):
    def solve(rate, **more):
        problem = vf.Simulation(fails_at_times, n_max=200, max_failure_rate=rate)
        return vf.minimize(problem, [0.0], seed=2, **more)

    with pytest.raises(KeyError):
        solve(0, checkpoint=tmp_path / "run.ckpt")
    with pytest.warns(RuntimeWarning, match="were skipped"):
        resumed, whole = solve(0.1, checkpoint=tmp_path / "run.ckpt"), solve(0.1)
    assert resumed.success
    assert resumed.x == pytest.approx(whole.x, abs=1e-6)


@pytest.mark.parametrize("rate", [-0.1, 1, True, "5%", np.nan])
def test_bad_rate(rate):
    with pytest.raises(vf.InputError, match="max_failure_rate must be a number >= 0 and < 1"):
        vf.Simulation(square, max_failure_rate=rate)
