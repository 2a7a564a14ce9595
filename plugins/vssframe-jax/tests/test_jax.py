"""JAX's problems reach closed forms, compile a few times, and leave JAX's settings alone."""

import dataclasses
import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import vssframe as vf
from vssframe import plugin, testing
from vssframe_jax import JaxExpectation

RNG = np.random.default_rng(0)
A = RNG.normal(size=(40_001, 2))
Y = A @ [1, -2] + 3 + RNG.normal(size=len(A))
DESIGN = np.c_[A, np.ones(len(A))]
BEST = np.linalg.lstsq(DESIGN, Y, rcond=None)[0]
DATA, START = {"y": Y, "inputs": {"a": A}}, {"w": np.zeros(2), "b": 0.0}


def loss(p, d):
    return (d["inputs"]["a"] @ p["w"] + p["b"] - d["y"]) ** 2 / 2


@pytest.fixture
def compilations():
    found = []

    def note(event, duration, **more):
        if found is not None and "backend_compile" in event:
            found.append(event)

    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(note)
    yield found
    found = None


def test_least_squares_in_double_precision_with_five_compilations(compilations):
    problem = JaxExpectation(loss, DATA)
    result = vf.minimize(problem, START, tol=1e-12, seed=0)
    assert result.x == pytest.approx(BEST, abs=1e-11)
    assert list(result.params) == ["w", "b"]
    influence = np.linalg.pinv(DESIGN) * (Y - DESIGN @ BEST)
    errors = vf.validate(problem, result).x_std_errors
    assert errors == pytest.approx(np.linalg.norm(influence, axis=1), rel=1e-3)
    assert vf.minimize(JaxExpectation(loss, DATA, n_max=30_000), START, seed=1).success
    assert 1 <= len(compilations) <= 5
    assert jnp.ones(1).dtype == np.float32


@pytest.mark.parametrize("size", [1, 1025, 5000, len(A)])
def test_padding_changes_no_value_gradient_or_hessian(size):
    first = jax.tree_util.tree_map(lambda array: array[:size], DATA)
    problem, x, _ = plugin.flat_start(JaxExpectation(loss, first), {"w": [1, 2], "b": 3})
    at, design = problem.open(0, plugin.Meter(3)).at(x, 0, 0.0), DESIGN[:size]
    gaps = design @ x - Y[:size]
    assert at.value(size) == pytest.approx(gaps @ gaps / 2 / size, rel=1e-13)
    assert at.gradient(size) == pytest.approx(gaps @ design / size, rel=1e-11)
    assert at.hessian(size) == pytest.approx(design.T @ design / size, rel=1e-11)


def test_it_keeps_the_contract_on_workers_and_in_a_checkpoint(tmp_path):
    problem = JaxExpectation(loss, DATA, bounds={"b": (None, 2)})
    testing.check_problem(problem, START)
    whole = vf.minimize(problem, START, seed=0)
    assert whole.params["b"] == 2
    problem = pickle.loads(pickle.dumps(problem))
    vf.minimize(problem, START, seed=0, max_iter=3, checkpoint=tmp_path / "run")
    with ThreadPoolExecutor(2) as threads:
        resumed = vf.minimize(problem, START, checkpoint=tmp_path / "run", executor=threads)
    assert (resumed.x.tolist(), resumed.cost) == (whole.x.tolist(), whole.cost)


def test_the_commands_workers_are_not_forked_from_jax(tmp_path):
    (tmp_path / "own.py").write_text(
        "import jax.numpy as jnp\nfrom vssframe_jax import JaxExpectation\n"
        "x0 = {'a': jnp.ones(())}\n"
        "problem = JaxExpectation(lambda p, t: (p['a'] - t) ** 2, jnp.arange(101.0))"
    )
    line = [sys.executable, "-m", "vssframe", "solve", "own.py", "--workers=2", "--json"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, timeout=200, check=True)
    assert json.loads(done.stdout)["x"] == pytest.approx([50])


def test_a_new_problem_reads_the_variables_around_its_loss_anew():
    def shifted(x, draw):
        return ((x - draw - shift - offsets) ** 2).sum()

    for shift, offsets in ((0.1, np.zeros(9)), (0.1 + 1e-9, np.zeros(9)), (0.1, np.arange(9.0))):
        result = vf.minimize(JaxExpectation(shifted, [1.0, 3.0]), np.zeros(9), tol=1e-12)
        assert result.x == pytest.approx(2 + shift + offsets, abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [JaxExpectation, plugin.VectorMean])
def test_each_run_reads_them_anew_and_compiles_only_after_a_change(kind, compilations):
    def shifted(p, y):
        return jnp.square(p["a"] - y - shift - offsets.sum())

    shift, offsets, counts = 0.0, np.zeros(2), []
    problem = kind(shifted, np.array([1.0, 3.0]))
    for shift, offsets[0] in ((0.0, 0), (1.0, 0), (1.0, 2), (1.0, 2)):
        result = vf.minimize(problem, {"a": 0.0}, seed=0)
        assert result.x == pytest.approx(2 + shift + offsets[0])
        counts.append(len(compilations))
    assert counts[1] < counts[2] == counts[3]
    shift = 4.0
    assert vf.validate(problem, result, x_errors=False).fun == pytest.approx(1 + 3**2)


def test_it_also_sees_what_an_inner_function_or_a_random_key_holds():
    def shifted(x, draw):
        return ((inner(x) - draw - jax.random.randint(key, (), 0, 1000, "int32")) ** 2).sum()

    for seed, offsets in ((0, np.zeros(9)), (0, np.arange(9.0)), (1, np.arange(9.0))):
        key, inner = jax.random.key(seed), jax.jit(lambda x, offsets=offsets: x - offsets)
        result = vf.minimize(JaxExpectation(shifted, [1.0, 3.0]), np.zeros(9))
        shift = int(jax.random.randint(key, (), 0, 1000, "int32"))
        assert result.x == pytest.approx(2 + shift + offsets)


@dataclasses.dataclass
class Normal:
    centre: float
    log_spread: float


jax.tree_util.register_dataclass(Normal, ["centre", "log_spread"], [])


@pytest.mark.parametrize(
    "sample", [stats.norm(2, 3), lambda rng, size: [{"z": rng.normal(2, 3, size).astype("f4")}]]
)
def test_any_pytree_as_start_and_generated_draws(sample, tmp_path):
    def normal(p, draw):
        z = jax.tree_util.tree_leaves(draw)[0]
        return p.log_spread + ((z - p.centre) * jnp.exp(-p.log_spread)) ** 2 / 2

    problem = JaxExpectation(normal, sample, n_max=4000)
    result = vf.minimize(problem, Normal(0.0, 0.0), seed=0)
    assert isinstance(result.params, Normal)
    assert dataclasses.astuple(result.params) == pytest.approx((2, np.log(3)), abs=0.2)
    result.save(tmp_path / "result.json")
    assert vf.Result.load(tmp_path / "result.json").params.centre == result.params.centre


@pytest.mark.parametrize(
    ("message", "fun", "sample"),
    [
        (r"one number.* \(2,\)", lambda x, d: (x - d) ** 2, A),
        (r"sample\['name'\] is not one", loss, {"name": np.array(["a", "b"]), "y": Y[:2]}),
        ("differ in length", loss, {"a": A, "y": Y[:2]}),
        ("fun must be a function", None, A),
    ],
)
def test_bad_input_is_named(message, fun, sample):
    with pytest.raises(vf.InputError, match=message):
        vf.minimize(JaxExpectation(fun, sample), np.zeros(2))


@pytest.mark.parametrize("form", ["mean", "rows"])
def test_a_jitted_function_of_an_expectation_is_compiled_twice(form, compilations):
    def fun(x, d):
        return (d[0] @ x - d[1]) ** 2 / 2

    rows = jax.vmap(jax.grad(fun), (None, 0))
    jac = rows if form == "rows" else lambda x, d: rows(x, d).mean(axis=0)
    problem = vf.Expectation(jax.jit(fun), (DESIGN, Y), jax.jit(jac))
    result = vf.minimize(problem, np.zeros(3), seed=0)
    assert result.x == pytest.approx(BEST, abs=1e-4)
    assert vf.validate(problem, result).fun == pytest.approx(fun(BEST, (DESIGN, Y)).mean())
    assert len(compilations) == 4


@pytest.mark.parametrize("start", [np.zeros(2), {"a": 0.0, "b": 0.0}], ids=["vector", "pytree"])
def test_x_scale_reaches_the_run_for_any_form_of_start(start):
    problem = JaxExpectation(loss, DATA, x_scale=[1, 2, 3])
    with pytest.raises(vf.InputError, match="has 2 entries, but x_scale has 3"):
        vf.minimize(problem, start, seed=0)


@pytest.mark.slow
def test_a_dask_array_as_the_sample():
    rows = pytest.importorskip("dask.array").from_array(Y[:300], 100)
    result = vf.minimize(JaxExpectation(lambda p, y: (p[0] - y) ** 2, rows), [0.0], seed=0)
    assert result.x == pytest.approx(Y[:300].mean())


def test_jumps_are_followed_as_with_numpy():
    problem = JaxExpectation(lambda p, xi: p[0] ** 2 / 2 + 3 * (xi > p[0]), stats.norm(), 20_000)
    result = vf.minimize(problem, [-1.0], seed=0)
    assert result.x[0] == pytest.approx(0.8406, abs=0.1)  # There, x is 3 times the density.


def test_a_nan_gradient_is_named_and_differences_go_on():
    points = np.random.default_rng(0).normal(1, 1, (301, 1))
    points[0] = 0  # The norm has no derivative at the start.
    result = vf.minimize(JaxExpectation(lambda p, y: jnp.linalg.norm(p - y), points), [0.0], seed=0)
    assert result.x[0] == pytest.approx(np.median(points), abs=1e-5)
    assert "NaN or infinite in x[0], where the value is finite" in result.message
