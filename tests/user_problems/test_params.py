"""A start may be a dict, a matrix or a Series, and x then has that form for the user."""

import json
import pickle
from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from problems import centroid, cloud, squares, squares_jac

import vssframe as vf
from vssframe import plugin, testing
from vssframe.cli import main

RNG = np.random.default_rng(0)
A = RNG.normal(size=(300, 2))
Y = A @ [[1, 2, 3], [4, 5, 6]] + 7 + RNG.normal(size=(300, 3))
DATA, START = {"a": A, "y": Y}, {"w": np.zeros((2, 3)), "b": 0}
STACKED = np.c_[np.kron(A, np.eye(3)), np.ones(900)]
BEST = np.linalg.lstsq(STACKED, Y.ravel(), rcond=None)[0]


def gaps(p, d):
    return d["a"] @ p["w"] + p["b"] - d["y"]


def fun(p, d):
    return (gaps(p, d) ** 2).sum(axis=-1) / 2


def each(p, d):
    return {"b": gaps(p, d).sum(axis=-1), "w": d["a"][..., None] * gaps(p, d)[..., None, :]}


def mean(p, d):
    return {name: part.mean(axis=0) for name, part in each(p, d).items()}


@pytest.mark.parametrize(
    "problem",
    [
        vf.Expectation(fun, DATA),
        vf.Expectation(fun, DATA, each),
        vf.Expectation(fun, DATA, mean),
        vf.Expectation(fun, DATA, each, vectorized=False),
        vf.Expectation(fun, DATA, lambda p, d: each(p, d) | {"b": mean(p, d)["b"]}),
        vf.Expectation(fun, DATA, lambda p, d: np.append(mean(p, d)["w"], mean(p, d)["b"])),
        vf.Expectation(lambda p, d: (fun(p, d), each(p, d)), DATA, True),
    ],
)
def test_a_dict_with_any_form_of_gradient(problem):
    result = vf.minimize(problem, START, seed=0)
    assert result.success
    assert result.x == pytest.approx(BEST, abs=1e-4)
    assert list(result.params) == ["w", "b"]
    assert np.array_equal(result.params["w"], result.x[:6].reshape(2, 3))
    assert isinstance(result.params["b"], float)


@pytest.mark.parametrize("jac", [None, each, mean])
def test_a_matrix(jac):
    def with_b(function):
        return lambda w, d: function({"w": w, "b": 7}, d)

    problem = vf.Expectation(with_b(fun), DATA, jac and with_b(lambda p, d: jac(p, d)["w"]))
    result = vf.minimize(problem, START["w"], seed=0)
    assert result.params == pytest.approx(np.linalg.lstsq(A, Y - 7, rcond=None)[0], abs=1e-4)
    assert result.x.shape == (6,)


@pytest.mark.parametrize("start", ["series", "named"])
@pytest.mark.parametrize(
    "loss",
    [
        squares,
        lambda x, xi: (x[0] - xi[:, 0]) ** 2 + (x[-1] - xi[:, 1]) ** 2,
        lambda x, xi: (x["u"] - xi[:, 0]) ** 2 + (x.v - xi[:, 1]) ** 2,
        lambda x, xi: squares(x[["u", "v"]], xi),
    ],
)
def test_labels_serve_beside_positions(loss, start):
    pd = pytest.importorskip("pandas")
    x0 = (
        pd.Series({"u": 0, "v": 0}, name="b") if start == "series" else namedtuple("P", "u v")(0, 0)
    )
    result = vf.minimize(vf.Expectation(loss, cloud(), squares_jac), x0, seed=0)
    assert type(result.params) is type(x0)
    assert [result.params.u, result.params.v] == pytest.approx(cloud().mean(axis=0), abs=1e-5)


def test_params_is_a_copy_also_of_a_vector_or_a_number():
    result = vf.minimize(centroid(), [0, 0], seed=0)
    result.params[:] = 0
    assert result.params == pytest.approx(cloud().mean(axis=0), abs=1e-5)
    single = vf.minimize(vf.Expectation(lambda x, xi: (x[0] - xi) ** 2, [1.0, 3.0]), 0)
    assert (np.ndim(single.params), single.params) == (0, pytest.approx(2))


LEAVES = arrays(float, array_shapes(min_dims=1, max_side=3), elements=st.integers(-9, 9))
TREES = st.recursive(
    LEAVES,
    lambda inner: (
        st.dictionaries(st.text(max_size=2), inner | st.just(1.5), min_size=1)
        | st.tuples(LEAVES, inner)
        | st.tuples(LEAVES, inner).map(list)
    ),
    max_leaves=5,
)


@settings(max_examples=25)
@given(start=TREES)
def test_any_nesting_comes_back_as_it_went_in(start):
    _, x, layout = plugin.flat_start(centroid(), start)
    np.testing.assert_equal(pickle.loads(pickle.dumps(layout)).params(x), start)
    assert len(layout.names()) == x.size


def test_bounds_by_name():
    bounds = {"b": (None, 6), "w": ([[0, 0, 0], [4.5, 0, 0]], None)}
    flat = [(0, None)] * 3 + [(4.5, None), (0, None), (0, None), (None, 6)]
    start = START | {"w": np.full((2, 3), 5)}
    result, alike = (
        vf.minimize(vf.Expectation(fun, DATA, each, bounds=b), start, seed=0)
        for b in (bounds, flat)
    )
    assert (result.params["b"], result.params["w"][1, 0]) == (6, 4.5)
    assert np.array_equal(result.x, alike.x)


def test_a_simulation_takes_a_dict():
    problem = vf.Simulation(
        lambda p, rng: (p["level"] - rng.normal(3, 0.1)) ** 2, n_max=100, bounds={"level": (0, 9)}
    )
    assert vf.minimize(problem, {"level": 1}, seed=0).params["level"] == pytest.approx(3, abs=0.05)


def test_checks_and_files_keep_the_form(tmp_path):
    problem = vf.Expectation(fun, DATA, each)
    assert vf.check_gradient(problem, START)
    testing.check_problem(problem, START)
    result = vf.minimize(problem, START, seed=0, checkpoint=tmp_path / "run")
    result.save(tmp_path / "result.json")
    again = vf.minimize(problem, START, checkpoint=tmp_path / "run")
    for other in (
        again,
        vf.Result.load(tmp_path / "run"),
        vf.Result.load(tmp_path / "result.json"),
    ):
        np.testing.assert_equal(other.params, result.params)
        table = vf.validate(problem, other).table()
        assert list(table["estimate"])[-2:] == ["w[1, 2]", "b"]
    assert f"b = {result.x[-1]:.6g}" in repr(result)


def test_a_saved_series_is_one_again(tmp_path):
    pd = pytest.importorskip("pandas")
    result = vf.minimize(centroid(), pd.Series({"u": 0.0, "v": 0.0}), seed=0)
    result.save(tmp_path / "result.json")
    assert vf.Result.load(tmp_path / "result.json").params.equals(result.params)


@pytest.mark.parametrize("flags", [[], ["--x0=5,5"]])
def test_the_command_takes_a_files_dict(flags, tmp_path, capsys):
    (tmp_path / "own.py").write_text(
        "import vssframe as vf\nx0 = {'a': 0, 'b': 0}\n"
        "problem = vf.Expectation(lambda p, t: (p['a'] - t) ** 2 + (p['b'] + t) ** 2, [1.0, 3.0])"
    )
    assert main(["solve", str(tmp_path / "own.py"), "--json", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == pytest.approx([2, -2])


@pytest.mark.parametrize("line", ["", "x0 = [float('nan')]", "x0 = 'later'"])
def test_the_flag_replaces_a_start_that_is_missing_or_unusable(line, tmp_path, capsys):
    (tmp_path / "own.py").write_text(
        f"import vssframe as vf\n{line}\n"
        "problem = vf.Expectation(lambda x, t: (x[0] - t) ** 2, [1.0, 3.0])"
    )
    assert main(["solve", str(tmp_path / "own.py"), "--json", "--x0=5"]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == pytest.approx([2])


BAD = {
    r"x0\['b'\] must be a vector": ({}, START | {"b": "one"}),
    r"but w\[0, 1\] is nan": ({}, START | {"w": [[0, np.nan, 0]] * 2}),
    "one or more numbers": ({}, {}),
    r"entries \['w', 'b'\] of x0, not \['w'\]": ({"jac": lambda p, d: {"w": p["w"]}}, START),
    r"jac\['w'\] must have shape \(2, 3\)": ({"jac": lambda p, d: p | {"w": p["w"].T}}, START),
    "bounds has 'c', but x0 has no such": ({"bounds": {"c": (0, 1)}}, START),
    "bounds has 'b', but x0 has no such": ({"bounds": {"b": (0, 1)}}, [0, 0]),
    r"bounds\['b'\] must be a pair": ({"bounds": {"b": 0}}, START),
    r"bounds\['b'\] = \(1, 0\) holds no point": ({"bounds": {"b": (1, 0)}}, START),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    options, start = BAD[message]
    with pytest.raises(vf.InputError, match=message):
        vf.minimize(vf.Expectation(fun, DATA, **options), start)
