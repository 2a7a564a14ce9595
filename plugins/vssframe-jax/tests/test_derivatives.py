"""JAX's derivatives in the problems of other plugins."""

import pickle
from collections import namedtuple
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vssframe as vf
from vssframe import plugin, testing
from vssframe_jax import JaxExpectation

ROWS = np.random.default_rng(0).normal([1, 2], size=(3000, 2))
FLAT = plugin.Layout("array")


def waves(x, xi):
    return jnp.sin(xi * x)


def through_a_helper(x, xi):
    return 2 * waves(x, xi)


@pytest.mark.parametrize(
    ("fun", "is_jax"),
    [
        (waves, True),
        (through_a_helper, True),
        (partial(lambda f, x, xi: f(x, xi), waves), True),
        (lambda x, xi: np.sin(xi * x), False),
    ],
)
def test_only_what_refers_to_jax_is_differentiated(fun, is_jax):
    assert (plugin.flat_functions(fun, None, FLAT)[1] is not None) == is_jax
    assert plugin.flat_functions(fun, False, FLAT) == (fun, None)


def test_derivatives_have_double_precision_and_can_be_pickled():
    fun, jac = pickle.loads(pickle.dumps(plugin.flat_functions(waves, "jax", FLAT, mean=True)))
    x = np.array([0.3, 0.7])
    assert fun(x, ROWS) == pytest.approx(np.sin(ROWS * x), abs=1e-14)
    assert jac(x, ROWS) == pytest.approx(np.diag((ROWS * np.cos(ROWS * x)).mean(axis=0)), abs=1e-14)


def test_what_jax_cannot_trace_gets_advice_that_works():
    def mixed(x, xi):
        return np.asarray(xi) * np.asarray(x) * jnp.pi

    with pytest.raises(vf.InputError, match="pass jac=False"):
        testing.check_problem(plugin.VectorMean(mixed, ROWS), [1.0, 2.0])
    testing.check_problem(plugin.VectorMean(mixed, ROWS, False), [1.0, 2.0])


def test_moments_and_likelihoods():
    moments = pytest.importorskip("vssframe_moments")
    logs = moments.Moments(lambda p, xi: xi - jnp.exp(p["log"]), ROWS, weighting="optimal")
    result = vf.minimize(logs, {"log": np.zeros(2)}, seed=0)
    assert result.njev > 0
    assert np.exp(result.x) == pytest.approx(ROWS.mean(axis=0), rel=1e-6)

    def log_density(xp, x, y, z):
        return -xp.square(y[:, None] - x[0] - x[1] * z).sum(axis=2) / 2

    y = ROWS[:150] - [0, 1] + ROWS[150:300, :1]
    by_jax, by_differences = (
        vf.minimize(
            moments.SimulatedLikelihood(partial(log_density, xp), y, 1, 200), [0, 1], seed=0
        )
        for xp in (jnp, np)
    )
    assert (by_jax.njev > 0, by_differences.njev) == (True, 0)
    assert by_jax.x == pytest.approx(by_differences.x, abs=1e-4)


def test_constraints_around_a_jax_expectation():
    constraints = pytest.importorskip("vssframe_constraints")
    problem = JaxExpectation(lambda p, d: jnp.square(p["w"] - d["xi"]).sum(), {"xi": ROWS})
    limits = [
        constraints.ExpectedConstraint(lambda p, d: p["w"] @ d["xi"], ub=1),
        NonlinearConstraint(lambda p: jnp.square(p["w"]).sum(), 0, 9),
        LinearConstraint([1, 1], -9),
    ]
    result = vf.minimize(constraints.Constrained(problem, limits), {"w": np.ones(2)}, seed=0)
    mean = ROWS.mean(axis=0)
    assert result.success
    assert result.params["w"] == pytest.approx(mean / (mean @ mean), abs=1e-5)


def test_a_constraint_gets_the_fields_of_a_draw_in_their_own_order():
    constraints = pytest.importorskip("vssframe_constraints")
    sample = namedtuple("Draw", "b a")(np.ones(9), np.full(9, 2.0))
    problem = JaxExpectation(lambda p, d: (p[0] - 5) ** 2, sample)
    limit = constraints.ExpectedConstraint(lambda p, d: p[0] * d.b, ub=1)
    result = vf.minimize(constraints.Constrained(problem, limit), [0.0], seed=0)
    assert result.x == pytest.approx(1, abs=1e-5)


def test_an_outer_function_that_jax_cannot_trace_runs_with_jac_false():
    moments = pytest.importorskip("vssframe_moments")
    parts = (lambda x, m: np.square(np.asarray(m) - jnp.pi).sum(), lambda x, xi: xi + x, ROWS)
    with pytest.raises(vf.InputError, match="pass jac=False"):
        vf.minimize(moments.FunctionOfMeans(*parts), [0.0, 0.0], seed=0)
    result = vf.minimize(moments.FunctionOfMeans(*parts, jac=False), [0.0, 0.0], seed=0)
    assert result.x == pytest.approx(np.pi - ROWS.mean(axis=0), abs=1e-4)


def test_an_outer_function_in_jax_keeps_double_precision_with_jac_false():
    moments = pytest.importorskip("vssframe_moments")
    problem = moments.FunctionOfMeans(
        lambda x, m: 0.1 + jnp.square(m).sum(), lambda x, xi: xi - x, ROWS, jac=False
    )
    assert vf.minimize(problem, [0.0, 0.0], seed=0).fun == pytest.approx(0.1, abs=1e-10)


@pytest.mark.parametrize(
    "limit",
    [
        lambda fun, **jac: NonlinearConstraint(fun, 0, np.inf, **jac),
        lambda fun, **jac: {"type": "ineq", "fun": fun, **jac},
    ],
    ids=["object", "dict"],
)
def test_a_constraint_that_jax_cannot_trace_runs_with_jac_false(limit):
    constraints = pytest.importorskip("vssframe_constraints")
    problem = vf.Expectation(lambda x, xi: np.square(x - xi).sum(axis=1), ROWS[:200])

    def room(x):
        return jnp.pi / 2 - np.asarray(x).sum()

    with pytest.raises(vf.InputError, match="pass jac=False"):
        vf.minimize(constraints.Constrained(problem, limit(room)), [0.0, 0.0], seed=0)
    result = vf.minimize(constraints.Constrained(problem, limit(room, jac=False)), [0, 0], seed=0)
    mean = ROWS[:200].mean(axis=0)
    assert result.x == pytest.approx(mean - (mean.sum() - np.pi / 2) / 2, abs=1e-4)


def test_a_constraint_on_a_jax_expectation_is_not_told_to_pass_a_jac_that_it_refuses():
    constraints = pytest.importorskip("vssframe_constraints")
    problem = JaxExpectation(lambda x, xi: jnp.square(x - xi).sum(), ROWS[:50])
    limit = constraints.ExpectedConstraint(lambda x, xi: np.asarray(x) @ xi, ub=1)
    with pytest.raises(vf.InputError, match=r"Write all of it in jax\.numpy\. JAX said") as caught:
        vf.minimize(constraints.Constrained(problem, limit), [0.0, 0.0], seed=0)
    assert "jac=False" not in str(caught.value)


def test_the_mean_of_one_number_a_draw_has_a_jacobian_of_one_row():
    jac = plugin.flat_functions(lambda x, xi: xi @ x, "jax", FLAT, mean=True)[1]
    assert jac(np.ones(2), ROWS).shape == (1, 2)
    assert jac(np.ones(2), ROWS)[0] == pytest.approx(ROWS.mean(axis=0))
