"""Functions get the stored rows themselves. Whatever they do to them, the data stays as it was."""

import ctypes

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import cloud, first_point, squares, squares_jac
from scipy import sparse
from simulations import fingerprint, mean_jac

import vssframe as vf
from vssframe._kernel.point import read_at

DATA = cloud(70_000, 4)  # Too large to be put in the order of its rows.


def raw(xi):
    """Return the memory as compiled code sees it: by rows, and open to writing."""
    return np.ctypeslib.as_array(
        ctypes.cast(xi.ctypes.data, ctypes.POINTER(ctypes.c_double)), xi.shape
    )


def at_once(x, xi):
    xi -= x
    return (xi**2).sum(axis=1)


def on_a_late_row(x, xi):
    return at_once(x, xi) if xi[-1, 0] == DATA[-1, 0] else squares(x, xi)


def after_unlocking(x, xi):
    xi.setflags(write=True)
    return at_once(x, xi)


def past_numpy(x, xi):
    return at_once(x, raw(xi))


def hiding_the_refusal(x, xi):
    try:
        return at_once(x, xi)
    except ValueError:
        return np.full(len(xi), np.nan)


def by_rows_only(x, xi):
    if not xi.flags.c_contiguous:
        raise TypeError("No matching signature")
    return squares(x, xi)


def misreading(x, xi):
    return squares(x, raw(xi))


@pytest.mark.parametrize("method", ["auto", "saa-bfgs"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "fun",
    [
        at_once,
        on_a_late_row,
        after_unlocking,
        past_numpy,
        hiding_the_refusal,
        by_rows_only,
        misreading,
    ],
)
def test_any_function_gets_the_mean_and_harms_nothing(fun, order, method):
    data = DATA.copy(order)
    result = vf.minimize(vf.Expectation(fun, data, mean_jac), np.zeros(4), method, seed=0)
    assert result.success
    assert result.fun == pytest.approx(DATA.var(axis=0).sum(), rel=1e-7)
    assert np.array_equal(data, DATA)


@pytest.mark.parametrize("order", "CF")
def test_a_harmless_function_reads_the_data_in_its_own_order(order):
    data, lent = DATA.copy(order), []

    def fun(x, xi):
        if np.may_share_memory(xi, data):
            lent.append((len(xi), xi.strides, xi.flags.writeable))
        return squares(x, xi)

    result = vf.minimize(vf.Expectation(fun, data, mean_jac), np.zeros(4), seed=0)
    assert result.x == pytest.approx(DATA.mean(axis=0), abs=1e-5)
    assert {one[1:] for one in lent} == {(data.strides, False)}
    assert sum(one[0] for one in lent) > 1.7 * len(data)


@pytest.mark.parametrize("writes", [False, True])
def test_sparse_rows_are_lent_too(writes):
    data, lent = sparse.csr_array(DATA * (DATA > 2)), []
    entries = data.data.copy()

    def fun(x, xi):
        lent.append(np.may_share_memory(xi.data, data.data))
        found = x @ x - 2 * (xi @ x)
        if writes:
            xi.data[:] = 0
        return found

    problem = vf.Expectation(fun, data, lambda x, xi: 2 * (x - xi.mean(axis=0)))
    result = vf.minimize(problem, np.zeros(4), seed=0)
    assert result.x == pytest.approx(data.mean(axis=0), abs=1e-4)
    assert np.array_equal(data.data, entries)
    assert any(lent) != writes


def test_another_error_is_not_tried_again():
    failures = [KeyError("once")]

    def fun(x, xi):
        if not xi.flags.writeable and failures:
            raise failures.pop()
        return squares(x, xi)

    with pytest.raises(KeyError, match="once"):
        vf.minimize(vf.Expectation(fun, DATA, mean_jac), np.zeros(4), seed=0)


def test_workers_change_no_bit_of_data_by_columns():
    problem = vf.Expectation(
        lambda x, xi: np.cosh(xi @ x / 8 - 1),
        DATA.copy("F"),
        lambda x, xi: np.sinh(xi @ x / 8 - 1) @ xi / (8 * len(xi)),
    )
    alone, shared = (vf.minimize(problem, np.zeros(4), seed=0, workers=k) for k in (None, 3))
    assert fingerprint(alone) == fingerprint(shared)
    errors = [vf.validate(problem, alone, workers=k).x_std_errors for k in (None, 3)]
    assert np.array_equal(*errors)


@given(
    name=st.sampled_from(["value", "gradient", "values"]),
    jac=st.sampled_from([squares_jac, mean_jac]),
    sizes=st.lists(st.integers(1, 400), min_size=1, max_size=3, unique=True).map(sorted),
)
def test_probes_give_and_cost_what_points_do(name, jac, sizes):
    problem = vf.Expectation(squares, cloud(), jac, bounds=[(-1, 1)])
    point, xs = first_point(problem, [0, 0]), cloud(3) / 2
    sizes = sizes[:1] if name == "values" else sizes
    before = point.run.cost
    found = read_at(point, name, xs, sizes)
    cost = point.run.cost - before
    expected = [getattr(end.on(size), name) for end in map(point.moved, xs) for size in sizes]
    assert np.array_equal(found, expected)
    assert point.run.cost - before == 2 * cost
