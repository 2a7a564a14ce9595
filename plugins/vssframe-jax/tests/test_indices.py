"""An index out of range is refused as in NumPy, and all other indexing is left alone."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import vssframe as vf
from vssframe import plugin
from vssframe_jax import JaxExpectation, _indices

X = np.array([10.0, 20.0, 40.0])


def each(fun, sample, **more):
    return JaxExpectation(fun, sample, **more)


def mapped(fun, sample, **more):
    return plugin.VectorMean(jax.vmap(fun, (None, 0)), sample, "jax", **more)


def value(problem):
    problem, x, _ = plugin.flat_start(problem, X)
    return problem.open(0, plugin.Meter(x.size)).at(x, 0, 0.0).value(problem.n_max)


def in_a_while_loop(p, i):
    return lax.while_loop(lambda s: s[0] < 2, lambda s: (s[0] + 1, p[i * s[0]]), (0, 0.0))[1]


LOOKUPS = {
    "brackets": lambda p, i: p[i],
    "captured": lambda p, i: jnp.asarray(X)[i],
    "second axis": lambda p, i: jnp.tile(p, (5, 1))[1:, i[None]].mean(),
    "take": lambda p, i: jnp.take(p, i),
    "along": lambda p, i: jnp.take_along_axis(p, i[None], 0)[0],
    "scatter": lambda p, i: jnp.zeros(3).at[i].add(1.0) @ p,
    "segments": lambda p, i: jax.ops.segment_sum(jnp.ones(1), i[None], 3) @ p,
    "jit": lambda p, i: jax.jit(jax.checkpoint(lambda: p[i]))(),
    "scan": lambda p, i: lax.scan(lambda j, k: (i * k, p[j]), 0 * i, jnp.array([1, 0]))[1][1],
    "while": in_a_while_loop,
    "cond": lambda p, i: lax.cond(i > 0, lambda: p[i], lambda: p[0]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LOOKUPS)
def test_every_way_to_index_is_checked(name):
    with pytest.raises(vf.InputError, match=r"Index 3 is .* length 3, at line \d+ of .*indices.py"):
        value((mapped if name in ("along", "segments") else each)(LOOKUPS[name], np.array([1, 3])))
    assert value(each(LOOKUPS[name], np.array([1, 0, 2]))) == pytest.approx(X.mean())


def test_negative_and_constant_indices():
    assert value(each(LOOKUPS["brackets"], np.array([-1, -3]))) == 25
    with pytest.raises(vf.InputError, match="A negative index is out of range"):
        value(each(LOOKUPS["brackets"], np.array([-1, -4])))
    for kind in (each, mapped):
        with pytest.raises(vf.InputError, match="Index 7 is out of range"):
            vf.minimize(kind(lambda p, y: (p[7] - y) ** 2, X), X)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fun", "expected"),
    [
        (lambda p, i: p.at[i].get(mode="clip"), 40),
        (lambda p, i: p.at[i].get(mode="fill", fill_value=7) + jnp.take(p, i, mode="wrap"), 47),
        (lambda p, i: partial(jnp.take, mode="clip")(p, i) + p.at[i].get(**{"mode": "clip"}), 80),
        (lambda p, i: p.at[i].add(1.0, mode="drop").sum(), 70),
        (lambda p, i: jnp.interp(i, jnp.arange(3), p) + jnp.searchsorted(p, 10.0 * i), 43),
        (lambda p, i: jnp.bincount(i[None], length=3) @ p + lax.dynamic_slice(p, [i], [1])[0], 40),
        (lambda p, i: lax.cond(i < 3, lambda: p[i], lambda: p[3:].sum() + p[1]), 20),
    ],
)
def test_a_chosen_mode_a_guard_and_library_code_are_not_refused(fun, expected):
    assert value(each(fun, np.array([5]))) == pytest.approx(expected)


def test_a_mode_excuses_only_its_own_call():
    with pytest.raises(vf.InputError, match="Index 5"):
        value(each(lambda p, i: p.at[p.at[i].get(mode="clip").astype(int) // 8].get(), [4]))


def gaps(p, d):
    return jnp.square(p[d["group"]] - d["y"])


@pytest.fixture
def checked(monkeypatch):
    """The number of rows in each call of a check."""
    lengths, check = [], _indices.RangeCheck.__call__

    def counting(self, x, arrays):
        lengths.append(len(arrays[0]))
        check(self, x, arrays)

    monkeypatch.setattr(_indices.RangeCheck, "__call__", counting)
    return lengths


@pytest.mark.slow
@pytest.mark.parametrize("kind", [JaxExpectation, plugin.VectorMean])
def test_every_stored_row_is_checked_once(kind, checked):
    group = np.arange(200_000) % 3
    data = {"y": X[group] + np.cos(np.arange(group.size)), "group": group}
    result = vf.minimize(kind(gaps, data), np.zeros(3), seed=0)
    assert result.x == pytest.approx(X, abs=1e-3)
    assert 200_000 <= sum(checked) < 220_000 < result.cost
    group[-1] = 3
    with pytest.raises(vf.InputError, match="Index 3"):
        vf.minimize(kind(gaps, data), np.zeros(3), seed=0, max_iter=1)
    vf.minimize(kind(gaps, data, n_max=1000), np.zeros(3), seed=0, max_iter=1)  # Without that row.


def test_a_loss_without_indices_is_never_checked(checked):
    assert value(each(lambda p, y: p[0] * y + p[1:].sum(), X)) == pytest.approx(10 * X.mean() + 60)
    assert not checked


@pytest.mark.parametrize("kind", [JaxExpectation, plugin.VectorMean])
def test_generated_draws_are_checked_when_they_are_new(kind, checked):
    def draw(rng, size):
        return {"group": 3 * (rng.random(size) < 1e-3), "y": rng.normal(size=size)}

    objective = kind(gaps, draw, n_max=20_000).open(0, plugin.Meter(3))
    for x in (X, 2 * X):
        objective.at(x, 0, 0.0).value(4)
    assert len(checked) == 1
    with pytest.raises(vf.InputError, match="Index 3"):
        objective.at(3 * X, 0, 0.0).value(20_000)


def test_likelihoods_and_constraints_are_checked():
    moments, constraints = map(pytest.importorskip, ("vssframe_moments", "vssframe_constraints"))
    codes, plain = np.arange(4), JaxExpectation(lambda p, i: p @ p, np.arange(4))
    for problem in (
        moments.SimulatedLikelihood(lambda p, i, z: jnp.cos(p[i, None] + z[..., 0]), codes, 1),
        constraints.Constrained(plain, constraints.ExpectedConstraint(lambda p, i: p[i], ub=1)),
        constraints.Constrained(plain, {"type": "eq", "fun": lambda p: jnp.sin(p[3])}),
    ):
        with pytest.raises(vf.InputError, match="Index 3"):
            vf.minimize(problem, X, seed=0)
