"""A pool that would fork JAX is refused before it starts a process."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import vssframe as vf
from vssframe import plugin
from vssframe_jax import JaxExpectation

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks")

Y = np.arange(5.0)


def plain(x, y):
    return (x[0] - y) ** 2


def in_scipy(x, y):
    return special.logsumexp(x) - stats.norm.logpdf(plain(x, y))


def in_jax(x, y):
    return jnp.square(x[0] - y)


class Model:
    def __call__(self, x, y):
        return self.gaps(x, y)

    def gaps(self, x, y):
        return in_jax(x, y)


MODEL = Model()


def by_an_attribute(x, y):
    return MODEL.gaps(x, y)


def by_an_import(x, y):
    from jax.numpy import square

    return square(x[0] - y)


class Idle(ProcessPoolExecutor):
    def submit(self, *arguments):
        raise AssertionError("The pool was given a task.")


@pytest.mark.parametrize(
    "problem",
    [
        JaxExpectation(plain, Y),
        plugin.VectorMean(plain, Y, "jax"),
        *(vf.Expectation(fun, Y) for fun in (in_jax, jax.jit(plain), MODEL, MODEL.gaps)),
        *(vf.Expectation(fun, Y) for fun in (by_an_attribute, by_an_import)),
    ],
)
def test_it_is_refused(problem):
    pool = Idle(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(vf.InputError, match=r'mp_context=.*\("spawn"\)'):
        vf.minimize(problem, [0.0], executor=pool)


@pytest.mark.parametrize("method", ["spawn", "fork"])
def test_jax_may_be_spawned_and_numpy_forked(method):
    problem = JaxExpectation(plain, Y) if method == "spawn" else vf.Expectation(in_scipy, Y)
    pool = Idle(1, multiprocessing.get_context(method))
    with pool, pytest.raises(AssertionError, match="given a task"):
        vf.minimize(problem, [0.0], executor=pool)
