"""Stored draws on a third party's cluster, which runs each task here and at once."""

import pickle
import tracemalloc
from concurrent.futures import Future

import numpy as np
import pytest
from problems import cloud, squares
from scipy import sparse
from simulations import fingerprint, solve

import vssframe as vf
from vssframe._problems.distributed.shards import _assembled
from vssframe._problems.draws.rows import Excerpt
from vssframe._problems.draws.table import Table
from vssframe.plugin import Cluster


class Immediate(Cluster):
    """It keeps every task, as a cluster must that would compute a lost result again."""

    def __init__(self, send=lambda task: task):
        self.send, self.tasks = send, []

    def slots(self):
        return 2

    def hold(self, slot, function, *arguments):
        self.tasks.append((function, [a for a in arguments if not isinstance(a, Future)]))
        return self.submit(self.send(function), *arguments)

    def submit(self, fn, /, *args):
        future = Future()
        future.set_result(fn(*(a.result() if isinstance(a, Future) else a for a in args)))
        return future


@pytest.mark.parametrize("form", ["stored", "fresh-stored", "sparse"])
def test_answer_is_the_serial_one_whether_or_not_tasks_are_pickled(form):
    serial = fingerprint(solve(form))
    for cluster in Immediate(), Immediate(lambda task: pickle.loads(pickle.dumps(task))):
        assert fingerprint(solve(form, executor=cluster)) == serial


def test_kept_tasks_hold_no_copy_of_the_draws():
    solve("stored", executor=(cluster := Immediate()), max_iter=1)
    assert cluster.tasks
    assert not [a for _, arguments in cluster.tasks for a in arguments if isinstance(a, Excerpt)]


def assembled(parts, order):
    pieces = [Excerpt([], Table(part)) for part in parts]
    return _assembled([(0, order.size)], order, *pieces)


def test_assembling_a_shard_makes_one_copy():
    rng = np.random.default_rng(0)
    data, order = rng.random((4000, 128)), rng.permutation(4000)
    tracemalloc.start()
    try:
        shard = assembled(np.split(data, [700, 2500]), order)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(shard.take(0, 4000), data[order])
    assert peak < 1.2 * data.nbytes


def test_pieces_that_are_sparse_or_differ_in_type_lose_nothing():
    order = np.array([2, 0, 1])
    mixed = assembled([np.array([1, 2]), np.array([0.5])], order)
    assert mixed.take(0, 3).tolist() == [0.5, 1, 2]
    rows = sparse.csr_array(np.eye(3))
    shard = assembled([rows[[0, 1]], rows[[2]]], order)
    assert np.array_equal(shard.take(0, 3).toarray(), np.eye(3)[order])


class Cramped(Immediate):
    """Its workers have next to no room. It computes Dask's arrays, and notes the results' sizes."""

    def __init__(self):
        super().__init__()
        self.sizes = []

    def rooms(self):
        return [50_000, 200_000]

    def hold(self, slot, function, *arguments):
        computed = [a.compute(scheduler="sync") if hasattr(a, "dask") else a for a in arguments]
        held = super().hold(slot, function, *computed)
        self.sizes.append(held.result().__sizeof__())
        return held


@pytest.mark.parametrize("lengths", [(9000, 0, 300, 8000, 12_700), (30_000,)])
def test_a_frame_that_does_not_fit_is_read_three_times_and_gives_the_same_bits(lengths):
    pd, dd = pytest.importorskip("pandas"), pytest.importorskip("dask.dataframe")
    frame, reads = pd.DataFrame(cloud(30_000), columns=["a", "b"]).assign(k=1), []
    edges = np.cumsum([0, *lengths])

    def read(k):
        reads.append(k)
        return frame[edges[k] : edges[k + 1]]

    def job(sample, **where):
        problem = vf.Expectation(lambda x, d: d["k"] * squares(x, d[["a", "b"]]), sample)
        result = vf.minimize(problem, [0, 0], seed=0, **where)
        return fingerprint(result), vf.validate(problem, result, **where).x_covariance.tolist()

    cluster = Cramped()
    lazy = dd.from_map(read, range(len(lengths)), meta=frame[:0])
    assert job(lazy, executor=cluster) == job(frame)
    assert max(map(reads.count, range(len(lengths)))) == 3
    assert cluster.sizes.count(200_001) == 2 * 4  # Each block of 8,192 stays on disk, twice.
