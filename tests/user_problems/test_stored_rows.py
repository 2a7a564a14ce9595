"""Stored rows are picked for a partial sample, and read in order for the full one."""

import pickle
import tracemalloc
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import cloud, first_point, rows_used, squares, squares_jac

import vssframe as vf
from vssframe import testing
from vssframe._kernel.context import Context
from vssframe._problems.draws.rows import InPlace, Shuffled
from vssframe._problems.draws.table import Table
from vssframe._problems.evaluation.chunking import Chunking

DATA = cloud()


def test_full_passes_read_a_memory_map_in_order(tmp_path):
    size, seen = 40_000, []
    np.save(tmp_path / "rows.npy", np.c_[np.arange(size), np.sort(cloud(size)[:, 0])])
    rows = np.load(tmp_path / "rows.npy", mmap_mode="r")

    def jac(x, xi):
        seen.append(xi[:, 0].copy())
        return np.sinh(x[0] - xi[:, 1])

    problem = vf.Expectation(lambda x, xi: np.cosh(x[0] - xi[:, 1]), rows, jac)
    result = vf.minimize(problem, [0], tol=1e-5)
    assert np.sinh(result.x[0] - rows[:, 1]).mean() == pytest.approx(0, abs=1e-5)
    in_order = np.concatenate([chunk for chunk in seen if (np.diff(chunk) == 1).all()])
    assert np.array_equal(in_order, np.tile(np.arange(size), max(in_order.size // size, 2)))
    assert np.unique(np.hstack([c for c in seen if (np.diff(c) != 1).any()])).size <= size / 4


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("order", "CF")
def test_there_is_no_second_copy_and_writing_harms_nothing(order, workers):
    data = np.array(cloud(150_000, 24), order=order)
    original = data.copy()

    def jac(x, xi):
        assert xi.flags.c_contiguous
        xi -= x
        return -2 * xi.mean(axis=0)

    problem = vf.Expectation(lambda x, xi: np.einsum("ij,ij->i", xi, xi - 2 * x) + x @ x, data, jac)
    tracemalloc.start()
    with ThreadPoolExecutor(2) as threads:
        result = vf.minimize(problem, np.zeros(24), seed=0, executor=threads if workers else None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.x == pytest.approx(original.mean(axis=0), abs=1e-5)
    assert np.array_equal(data, original)
    assert peak < data.nbytes / 3


@pytest.mark.parametrize("size", [3, 70, 9000, 20_000])
def test_a_prefix_is_the_same_after_a_full_pass(size):
    problem = vf.Expectation(lambda x, xi: x[0] + xi, np.arange(20_001.0))
    alone, after = (first_point(problem, [0.0]).moved([1.0]) for _ in range(2))
    assert after.on(20_001).value == 10_001
    cost = after.run.cost
    assert after.on(size).value == alone.on(size).value
    assert np.array_equal(after.on(20_001).values[:size], alone.on(size).values)
    assert after.run.cost == cost


@given(size=st.integers(1, 60), cuts=st.lists(st.integers(0, 60)), stays_small=st.booleans())
def test_the_order_is_a_permutation_whatever_is_asked_first(size, cuts, stays_small):
    whole, context = InPlace(Table(np.arange(size)), size), Context(full_size=size)
    context.stays_small = stays_small
    asked, fresh = Shuffled(whole, 0, 0, context), Shuffled(whole, 0, 0, context)
    order = fresh.index(0, size)
    assert sorted(order) == list(range(size))
    for cut in (min(cut, size) for cut in cuts):
        assert np.array_equal(asked.take(cut // 2, cut), order[cut // 2 : cut])


@given(start=st.integers(0, 500), count=st.integers(1, 500), chunk=st.integers(16, 200))
def test_calls_of_two_lengths_cover_the_draws_evenly(start, count, chunk):
    calls = list(Chunking(chunk, chunk, short=4).calls(start, start + count))
    assert [i for a, b, _ in calls for i in range(a, b)] == list(range(start, start + count))
    assert all(length in (4, chunk) and length % (b - a) == 0 for a, b, length in calls)


def test_a_plain_function_meets_few_lengths():
    lengths = set()
    problem = vf.Expectation(
        lambda x, xi: lengths.add(len(xi)) or squares(x, xi),
        cloud(123_457),
        lambda x, xi: lengths.add(len(xi)) or squares_jac(x, xi),
    )
    vf.validate(problem, vf.minimize(problem, [0, 0], seed=0))
    assert len(lengths) <= 15


def test_a_chunk_size_is_kept_to_and_its_views_are_read_only():
    data, seen = cloud(30_000), []

    def fun(x, xi):
        seen.append((len(xi), np.shares_memory(xi, data), xi.flags.writeable))
        return squares(x, xi)

    result = vf.minimize(vf.Expectation(fun, data, squares_jac, chunk_size=20_000), [0, 0], seed=0)
    assert result.x == pytest.approx(data.mean(axis=0), abs=1e-5)
    assert max(seen) == (20_000, True, False)
    assert data.flags.writeable


def by_name(x, d):
    return (x[0] - d["u"]) ** 2 + (x[1] - d["v"]) ** 2


def by_field(x, d):
    return by_name(x, d._asdict())


@pytest.mark.parametrize(
    "options", [{}, {"vectorized": False}, {"weights": np.r_[np.ones(499), 0]}, {"n_max": 400}]
)
@pytest.mark.parametrize("named", [False, True])
def test_a_dict_or_a_named_tuple_arrives_as_one(named, options):
    sample = {"u": DATA[:, 0], "v": DATA[:, 1]}
    sample = namedtuple("Row", sample)(**sample) if named else sample
    problem = vf.Expectation(by_field if named else by_name, sample, **options)
    result = vf.minimize(problem, [0, 0], seed=0)
    rows = rows_used(500, 400) if "n_max" in options else slice(problem.n_max)
    assert result.x == pytest.approx(DATA[rows].mean(axis=0), abs=1e-5)
    assert (
        type(pickle.loads(pickle.dumps(Table(sample))).span(0, 1)).__name__ == type(sample).__name__
    )


def test_a_sampler_may_return_a_dict():
    def draw(rng, size):
        return {"u": rng.normal(1, 1, size), "v": rng.normal(2, 1, size)}

    problem = vf.Expectation(by_name, draw, n_max=4000)
    assert vf.minimize(problem, [0, 0], seed=0).x == pytest.approx([1, 2], abs=0.07)
    testing.check_problem(problem, [0, 0])


def test_columns_of_unequal_length_are_named():
    with pytest.raises(vf.InputError, match=r"\{'u': 2, 'v': 3\}"):
        vf.Expectation(by_name, {"u": [1, 2], "v": [1, 2, 3]})
