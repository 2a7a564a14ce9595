"""`workers=`, and the cores that plugins use for their own work."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from problems import centroid, cloud, squares, squares_jac
from simulations import fingerprint, solve

import vssframe as vf
from vssframe.plugin import on_cores


@pytest.mark.parametrize(("workers", "is_shared"), [(None, False), (1, False), (3, True)])
def test_functions_are_called_from_other_threads_only_if_asked(workers, is_shared):
    callers, before = set(), set(threading.enumerate())

    def fun(x, xi):
        callers.add(threading.current_thread())
        return squares(x, xi)

    vf.minimize(vf.Expectation(fun, cloud(40_000), squares_jac), [0, 0], workers=workers)
    assert (callers != {threading.current_thread()}) == is_shared
    assert not any(one.is_alive() for one in callers - before)


@pytest.mark.parametrize("form", ["simulation", "sparse", "distribution"])
def test_workers_change_no_bit(form):
    assert fingerprint(solve(form, workers=2)) == fingerprint(solve(form))


@pytest.mark.parametrize("workers", [0, 1.5, "two"])
def test_bad_count(workers):
    with pytest.raises(vf.InputError, match="workers must be an integer"):
        vf.minimize(centroid(), [0, 0], workers=workers)


def test_workers_and_an_executor_exclude_each_other():
    with ThreadPoolExecutor(1) as pool, pytest.raises(vf.InputError, match="not both"):
        vf.minimize(centroid(), [0, 0], workers=2, executor=pool)


def test_cores_keep_the_order_also_when_nested():
    found = on_cores(lambda k: sum(on_cores(abs, range(-k, 0), 3)), range(20), 3)
    assert found == [k * (k + 1) // 2 for k in range(20)]


def test_an_error_on_another_core_arrives_under_the_callers_settings():
    both, own = threading.Barrier(2, timeout=30), threading.current_thread()

    def work(task):
        both.wait()
        return 1 / np.float64(threading.current_thread() is own)

    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        on_cores(work, range(2), 2)
