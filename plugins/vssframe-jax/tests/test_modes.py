"""A function that JAX differentiates in one mode only is solved and validated all the same."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.ode import odeint

import vssframe as vf
from vssframe import plugin
from vssframe_jax import JaxExpectation

Y = np.random.default_rng(0).normal(2, 0.3, 200)


@jax.custom_vjp
def reverse_only(x):
    return jnp.exp(x)


reverse_only.defvjp(lambda x: (reverse_only(x),) * 2, lambda value, bar: (value * bar,))


def forward_only(x):
    return jax.lax.while_loop(
        lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] ** 2), (0, jnp.exp(x / 4))
    )[1]


def by_an_ode(x):
    return odeint(lambda y, t, rate: rate[0] * y, 1.0, jnp.arange(2.0), x[None])[1]


def neither(x):
    return forward_only(jnp.log(reverse_only(x)))


@pytest.mark.slow
@pytest.mark.parametrize("exp", [by_an_ode, forward_only])
def test_a_loss_is_solved_and_validated(exp):
    problem = JaxExpectation(lambda p, y: (exp(p[0]) - y) ** 2, Y)
    result = vf.minimize(problem, [0.0], tol=1e-8, seed=0)
    assert result.success
    assert result.x == pytest.approx(np.log(Y.mean()), abs=1e-6)
    error = Y.std() / Y.mean() / len(Y) ** 0.5
    assert vf.validate(problem, result).x_std_errors == pytest.approx(error, rel=1e-2)
    has_hessian = plugin.Feature.HESSIAN in plugin.flat_start(problem, [0.0])[0].provides
    assert has_hessian == (exp is forward_only)


@pytest.mark.parametrize("exp", [reverse_only, forward_only])
@pytest.mark.parametrize("mean", [True, False])
def test_a_vectorised_function_has_its_jacobian(exp, mean):
    flat, x = plugin.Layout("array"), np.array([0.3, -0.5])
    jac = plugin.flat_functions(lambda x, y: exp(x[0] * y + x[1]), "jax", flat, mean)[1]
    rows = np.exp(x[0] * Y + x[1])[:, None] * np.c_[Y, np.ones_like(Y)]
    assert jac(x, Y) == pytest.approx(rows.mean(0, keepdims=True) if mean else rows, rel=1e-12)


@pytest.mark.parametrize("kind", [JaxExpectation, plugin.VectorMean])
def test_without_either_mode_there_are_values_and_advice(kind):
    problem, x, _ = plugin.flat_start(kind(lambda p, y: neither(p[0]) * y, Y), [1.0])
    at = problem.open(0, plugin.Meter(1)).at(x, 0, 0.0)
    assert at.value(len(Y)) == pytest.approx(np.e * Y.mean())
    with pytest.raises(vf.InputError, match=r"neither forward nor reverse mode.* jac=False"):
        at.gradient(len(Y))
