"""Draws that do not fit in memory are made again, and what still cannot fit is refused."""

import sys
import tracemalloc
from unittest.mock import Mock

import numpy as np
import psutil
import pytest

import vssframe as vf
from vssframe import _memory as memory
from vssframe import plugin
from vssframe.cli import main

WIDTH = 50


@pytest.fixture
def small_machine(monkeypatch):
    """One of 16 MB, which keeps 1 MB of draws."""
    monkeypatch.setattr(memory, "_ALWAYS_THERE", 0)
    monkeypatch.setattr(memory, "memory", lambda: 16 * 10**6)


def wide(rng, size):
    return rng.normal(1, 1, (size, WIDTH))


def centre(draw=wide, n_max=10**12, jac=lambda x, xi: 2 * (x - xi[:, :1])):
    return vf.Expectation(lambda x, xi: (x[0] - xi[:, 0]) ** 2, draw, jac, n_max)


def test_draws_that_do_not_fit_are_made_again_with_the_same_result(request):
    def measured():
        tracemalloc.start()
        try:
            result = vf.minimize(centre(n_max=200_000), [0], seed=0)
            return (result.x, result.fun, result.cost), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    kept, most = measured()
    request.getfixturevalue("small_machine")
    again, less = measured()
    assert again == kept
    assert less < most / 3


@pytest.mark.usefixtures("small_machine")
def test_differences_do_not_make_a_block_again_for_each_point():
    def blocks(jac):
        made = []
        problem = centre(lambda rng, size: made.append(size) or wide(rng, size), 60_000, jac)
        vf.minimize(problem, np.zeros(5), "saa-ng", seed=0, max_iter=0)
        return len(made)

    assert blocks(None) < 1.5 * blocks(lambda x, xi: np.ones((len(xi), 5)))


@pytest.mark.usefixtures("small_machine")
def test_draws_that_would_not_be_the_same_again_are_kept():
    own, seen = np.random.default_rng(0), {}

    def draw(rng, size):
        draws = wide(own, size)
        seen.setdefault(rng.random(), draws)
        return draws

    result = vf.minimize(centre(draw, 15_000), [0], seed=0)
    assert result.success
    assert result.x == pytest.approx(np.concatenate(list(seen.values()))[:, 0].mean(), abs=1e-5)
    with pytest.raises(vf.InputError, match="Take all its randomness from rng, or lower n_max"):
        vf.minimize(centre(draw, 100_000), [0], seed=0)


def never(*arguments):
    raise AssertionError("It was evaluated.")


@pytest.mark.parametrize(
    "problem", [vf.Expectation(never, wide, n_max=10**12), vf.Simulation(never, n_max=10**12)]
)
@pytest.mark.parametrize("method", ["auto", "saa-bfgs"])
def test_sample_whose_values_cannot_fit_is_refused_at_once(problem, method):
    with pytest.raises(vf.InputError, match=r"32,000\.0 GB .* Lower n_max"):
        vf.minimize(problem, [0], method)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_cost": 10_000}, "MAX_COST"),
        ({"max_cost": 10_000, "method": "saa-bfgs"}, "MAX_COST"),
        ({"max_iter": 1}, "MAX_ITER"),
        ({"callback": lambda now: True}, "STOPPED"),
        (
            {"method": vf.compose(stopping_test={"name": "x-accuracy", "accuracy": 0.1})},
            "CONVERGED",
        ),
    ],
)
def test_vast_n_max_serves_a_run_that_ends_before_it(options, status):
    assert vf.minimize(centre(), [0], seed=0, **options).status.name == status
    assert vf.check_gradient(centre(), [0])


@pytest.mark.usefixtures("small_machine")
def test_run_that_outgrows_the_memory_ends_with_its_best_point():
    with pytest.raises(vf.InputError, match="Lower n_max") as refusal:
        vf.minimize(centre(), [0], seed=0, max_iter=1000)
    best = refusal.value.vssframe_result
    assert best.x == pytest.approx(1, abs=0.05)
    with pytest.raises(vf.InputError, match="sample_size"):
        vf.validate(centre(), best, sample_size=10**12)


@pytest.mark.usefixtures("small_machine")
def test_draws_too_wide_for_one_block_are_refused_at_once():
    with pytest.raises(vf.InputError, match="Making 8,192 of these draws at a time"):
        vf.minimize(vf.Expectation(never, lambda rng, n: np.ones((n, 1000)), n_max=10**4), [0])


def test_dask_array_too_large_for_one_process_is_refused_at_once():
    data = pytest.importorskip("dask.array").zeros((10**6, 10**7), chunks=(10**5, -1))
    with pytest.raises(vf.InputError, match="DaskExecutor"):
        vf.minimize(vf.Expectation(never, data), [0])


@pytest.mark.skipif(sys.platform != "linux", reason="needs the limits of Linux")
def test_memory_is_the_least_of_the_limits(tmp_path, monkeypatch):
    files = [tmp_path / name for name in ("unlimited", "limited", "absent")]
    files[0].write_text("max\n")
    files[1].write_text("5000\n")
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", files)
    assert memory.memory() == 5000
    monkeypatch.setattr(psutil.Process, "rlimit", lambda self, kind: (4000, -1))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda self: Mock(rss=500, vms=1500))
    assert memory.memory() == 3000


def test_command_does_not_blame_the_users_file_for_memory(tmp_path, capsys):
    (tmp_path / "own.py").write_text(
        "import vssframe as vf\ndef fun(x, rng): raise MemoryError\n"
        "problem, x0 = vf.Simulation(fun), [0]"
    )
    assert main(["solve", str(tmp_path / "own.py")]) == 2
    assert capsys.readouterr().err.endswith("memory for x of size 1 and n_max = 1,000.\n")


MANY = 100_000


def of_many_variables(**options):
    def fun(x, z):
        return (x @ x - 2 * z * x.sum()) / MANY + z**2

    return vf.Expectation(fun, np.arange(9.0), lambda x, z: 2 * (x - z.mean()) / MANY, **options)


@pytest.mark.parametrize(
    "method", ["derivative-free", vf.compose(stopping_test={"name": "x-accuracy", "accuracy": 1})]
)
def test_method_with_a_dense_matrix_is_refused_on_many_variables(method):
    with pytest.raises(vf.InputError, match="100,000 variables would need"):
        vf.minimize(of_many_variables(), np.zeros(MANY), method)


def test_many_variables_do_without_their_hessian_and_covariance():
    problem = of_many_variables(hess=never)
    result = vf.minimize(problem, np.zeros(MANY), seed=0)
    assert np.allclose(result.x, 4)
    with pytest.raises(vf.InputError, match="x_errors=False"):
        vf.validate(problem, result)
    assert vf.validate(problem, result, x_errors=False).fun == pytest.approx(np.arange(9).var())


def test_too_many_means_are_refused():
    problem = plugin.VectorMean(lambda x, z: np.ones((len(z), MANY)), np.arange(9.0))
    with pytest.raises(vf.InputError, match="100,000 numbers that fun gives a draw"):
        vf.minimize(problem, [0.0])
