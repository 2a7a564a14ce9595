"""A `fun` that mixes the draws of its chunk is refused, and no other is."""

import numpy as np
import pytest
from problems import Counted, centroid, cloud, squares, squares_jac
from simulations import fingerprint

import vssframe as vf

REFUSAL = "depends on the other draws in its chunk"
SLOW = vf.compose("saa-ng", step_rule={"name": "armijo", "initial_step": 0.3})
MIXING = {
    "mean": lambda x, xi: np.full(len(xi), squares(x, xi.mean(axis=0)[None])[0]),
    "standardised": lambda x, xi: squares(x, xi / xi.std()),
    "length": lambda x, xi: squares(x, xi) / len(xi),
    "lag": lambda x, xi: squares(x, np.diff(xi, axis=0, prepend=0)),
    "penalty-over-length": lambda x, xi: squares(x, xi) + x @ x / len(xi),
    "reseeded": lambda x, xi: squares(x, xi + np.random.default_rng(0).normal(size=xi.shape)),
}


@pytest.mark.parametrize("jac", [None, squares_jac], ids=["no-jac", "jac"])
@pytest.mark.parametrize("name", MIXING)
def test_it_is_refused_before_success_and_before_the_gradient_is_blamed(name, jac):
    with pytest.raises(vf.InputError, match=REFUSAL):
        vf.minimize(vf.Expectation(MIXING[name], cloud(), jac), [0, 0], seed=0)


def test_a_long_run_is_refused_early():
    fun = Counted(MIXING["standardised"])
    with pytest.raises(vf.InputError, match=REFUSAL):
        vf.minimize(vf.Expectation(fun, cloud(30_000)), [0, 0], SLOW, seed=0)
    assert fun.draws < 500_000


@pytest.mark.parametrize("weights", [None, np.arange(500)], ids=["plain", "weighted"])
def test_validate_refuses_it_too(weights):
    result = vf.minimize(centroid(), [0, 0], seed=0)
    with pytest.raises(vf.InputError, match=REFUSAL):
        vf.validate(vf.Expectation(MIXING["mean"], cloud(), weights=weights), result)


def in_single_precision(x, xi):
    """Its rounding depends on the chunk's length, as that of BLAS may, and cancellation follows."""
    shift = np.float32(100 + len(xi) % 7)
    return squares(0, (np.float32(x) + shift) - (np.float32(xi) + shift))


def with_an_inner_solver(x, xi):
    wanted, root = squares(x, xi) ** 2 + 1, np.ones(len(xi))
    while np.abs(root**2 / wanted - 1).max() > 1e-4:
        root = (root + wanted / root) / 2
    return root


def with_noise_of_its_own(x, xi, rng=np.random.default_rng(0)):  # noqa: B008
    return squares(x, xi) + rng.integers(2, size=len(xi))


@pytest.mark.parametrize("fun", [in_single_precision, with_an_inner_solver, with_noise_of_its_own])
def test_rounding_and_noise_are_not_accused(fun):
    problem = vf.Expectation(fun, cloud(), squares_jac if fun is in_single_precision else None)
    solved = vf.minimize(centroid(), [0, 0], seed=0)
    for seed in range(5):
        assert np.isfinite(vf.minimize(problem, solved.x, seed=seed, max_iter=30).fun)
    assert vf.validate(problem, solved).fun == pytest.approx(fun(solved.x, cloud()).mean(), abs=0.2)


@pytest.mark.parametrize("rows", [1, 2, 3, 17])
def test_tiny_samples(rows):
    assert vf.minimize(centroid(rows), [0, 0], seed=0).success


def test_a_resumed_run_that_was_tested_on_the_way_is_the_same(tmp_path):
    problem, path = centroid(30_000), tmp_path / "run"
    stopped = vf.minimize(problem, [0, 0], SLOW, seed=0, max_iter=3, checkpoint=path)
    assert (stopped.success, stopped.cost > 200_000) == (False, True)
    resumed = vf.minimize(problem, [0, 0], SLOW, checkpoint=path)
    assert fingerprint(resumed) == fingerprint(vf.minimize(problem, [0, 0], SLOW, seed=0))
