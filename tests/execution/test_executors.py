"""An executor changes who evaluates, and nothing else."""

import multiprocessing
import os
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import centroid, first_point
from simulations import (
    centred,
    centred_jac,
    fails_near_the_minimum,
    fingerprint,
    forms,
    process_id,
    solve,
)

import vssframe as vf
from vssframe.plugin import Batch, MeanEvaluation, Objective, Problem, Sample


@pytest.fixture(scope="module")
def pools():
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as one, ProcessPoolExecutor(3, spawn) as three:
        yield one, three


class Inline(Executor):
    """An executor that does not say how many workers it has."""

    tasks = 0

    def submit(self, function, /, *arguments):
        self.tasks += 1
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.mark.slow
@pytest.mark.parametrize("form", forms())
def test_one_seed_gives_one_answer(form, pools):
    serial = fingerprint(solve(form))
    with ThreadPoolExecutor(5) as threads:
        for executor in (*pools, threads, Inline()):
            assert fingerprint(solve(form, executor=executor)) == serial


def test_replications_run_in_the_pool_and_are_shared_out(pools):
    result = vf.minimize(vf.Simulation(process_id, n_max=4), [0], executor=pools[0], max_iter=0)
    assert result.fun == pools[0].submit(os.getpid).result() != os.getpid()
    inline = Inline()
    vf.minimize(vf.Simulation(centred, centred_jac, 100), [0, 0], "saa-ng", 9, executor=inline)
    assert inline.tasks >= 200


def test_counts_are_what_the_workers_were_asked():
    calls, lock = [], threading.Lock()

    def counted(x, rng):
        with lock:
            calls.append(threading.get_ident())
        return centred(x, rng)

    with ThreadPoolExecutor(3) as threads:
        result = vf.minimize(vf.Simulation(counted, n_max=300), [0, 0], seed=0, executor=threads)
    assert len(calls) == result.nfev
    assert threading.get_ident() not in calls


def test_exception_in_a_worker_arrives_with_the_best_point(pools):
    problem = vf.Simulation(fails_near_the_minimum, n_max=40)
    with pytest.raises(KeyError, match="no such state") as caught:
        vf.minimize(problem, [0, -3], seed=0, executor=pools[1])
    assert -3 < caught.value.vssframe_result.x[1] <= 1.5


def test_lambda_goes_by_cloudpickle_or_is_explained(pools, monkeypatch):
    problem = vf.Simulation(lambda x, rng: centred(x, rng), n_max=20)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "cloudpickle", None)
        with pytest.raises(vf.InputError, match="top level of a module"):
            vf.minimize(problem, [0, 0], executor=pools[0])
    pytest.importorskip("cloudpickle")
    pooled = vf.minimize(problem, [0, 0], seed=0, executor=pools[0])
    assert fingerprint(pooled) == fingerprint(vf.minimize(problem, [0, 0], seed=0))


def test_other_things_are_not_executors():
    with pytest.raises(vf.InputError, match=r"ProcessPoolExecutor\(4\), not 4"):
        vf.minimize(centroid(), [0, 0], executor=4)


def test_problem_that_evaluates_itself_says_so():
    class Bowl(Problem, Objective):
        n_max = 3

        def open(self, seed, meter):
            return self

        def at(self, x, stream, smoothing):
            class At(MeanEvaluation):
                def batches(self, start, stop, gradient):
                    yield Batch(stop - start, np.full(stop - start, x @ x), 2 * x)

            return At()

    with pytest.warns(RuntimeWarning, match="Bowl does its own evaluation"):
        assert vf.minimize(Bowl(), [1.0], executor=Inline()).success


def test_no_two_replications_share_a_stream():
    seen = []

    def record(x, rng):
        assert isinstance(rng.bit_generator.seed_seq, np.random.SeedSequence)
        seen.append(tuple(rng.integers(2**63, size=3).tolist()))
        return x[0] ** 2

    problem = vf.Simulation(record, lambda x, rng: 2 * x, 200)
    for seed in (0, 1):
        start = first_point(problem, [0.0], seed)
        assert [start.on(Sample(200, stream)).value for stream in range(3)] == [0, 0, 0]
    result = vf.minimize(problem, [0.0], seed=0)
    in_runs, seen[:] = set(seen), []
    vf.validate(problem, result, seed=result.seed, x_errors=False)
    assert (len(in_runs), len(seen)) == (1200, 200)
    assert len({word for words in in_runs.union(seen) for word in words}) == 3 * 1400


@given(
    seed=st.integers(0, 999),
    spread=st.integers(0, 8),
    cuts=st.lists(st.integers(1, 400), max_size=4),
)
def test_mean_is_the_exact_sum_rounded_once(seed, spread, cuts):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=400) * 10.0 ** rng.uniform(-spread, spread, 400)
    start = first_point(vf.Expectation(lambda x, xi: xi, data, lambda x, xi: xi), [0.0])
    assert np.isfinite([start.on(cut).value for cut in cuts]).all()
    assert start.on(400).value == float(sum(map(Fraction, data))) / 400
