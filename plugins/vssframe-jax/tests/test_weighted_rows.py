"""Weights and counts enter the compiled sums."""

import jax.numpy as jnp
import numpy as np
import pytest

import vssframe as vf
from vssframe_jax import JaxExpectation

RNG = np.random.default_rng(0)
N = 5000
T, GROUP = RNG.normal(40, 10, N), RNG.integers(2, size=N)
Y = 3 * T + GROUP + T * RNG.normal(size=N) / 10
SHARES, COUNTS = RNG.lognormal(size=N), RNG.integers(3, size=N)
DATA, DESIGN = {"y": Y, "t": T, "group": GROUP}, np.c_[T, GROUP == 0, GROUP == 1]
START, STATED = {"slope": 0.0, "levels": np.zeros(2)}, {"weights": SHARES, "counts": COUNTS}


def residual(p, d):
    return d["y"] - p["slope"] * d["t"] - p["levels"][d["group"]]


def loss(p, d):
    return residual(p, d) ** 2


def conditions(p, d):
    return residual(p, d)[:, None] * jnp.c_[d["t"], d["group"] == 0, d["group"] == 1]


@pytest.mark.parametrize("kind", ["a mean", "moments"])
def test_weighted_least_squares_on_repeated_rows(kind):
    problem = JaxExpectation(loss, DATA, **STATED)
    if kind == "moments":
        problem = pytest.importorskip("vssframe_moments").Moments(conditions, DATA, **STATED)
    result = vf.minimize(problem, START, seed=0)
    a, y, w = (one.repeat(COUNTS, axis=0) for one in (DESIGN, Y, SHARES))
    effects = np.linalg.solve(a.T * w @ a, a.T * w)
    errors = np.linalg.norm(effects * (y - a @ (effects @ y)), axis=1)
    assert (result.success, result.sample_size) == (True, np.count_nonzero(COUNTS))
    assert (result.x - effects @ y) / errors == pytest.approx(0, abs=1e-3)
    assert vf.validate(problem, result).x_std_errors == pytest.approx(errors, rel=1e-3)


def test_a_constraint_shares_the_weights():
    constraints = pytest.importorskip("vssframe_constraints")
    limit = constraints.ExpectedConstraint(residual, lb=1)
    problem = constraints.Constrained(JaxExpectation(loss, DATA, weights=SHARES), limit)
    best = np.linalg.solve(DESIGN.T * SHARES @ DESIGN, DESIGN.T * SHARES @ Y)
    assert vf.minimize(problem, START, seed=0).x == pytest.approx(best - [0, 1, 1], abs=5e-3)
