"""Runs on real clusters of local processes, which the tests start on loopback."""

import os
import signal
import subprocess
import sys
import time

import dask
import dask.array as da
import distributed
import numpy as np
import psutil
import pytest
from distributed.comm import tcp
from problems import cloud, squares, squares_jac
from simulations import centred, fails_near_the_minimum, fingerprint, forms, mean_jac, solve

import vssframe as vf
from vssframe_dask import DaskExecutor
from vssframe_dask._memory import worker_config

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def two():
    with DaskExecutor(workers=2) as executor:
        yield executor


@pytest.fixture(scope="module")
def three_threads():
    options = {"host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=3, **options) as cluster:
        yield cluster


@pytest.mark.parametrize("form", forms())
def test_one_seed_gives_one_answer(form, two, three_threads):
    serial = fingerprint(solve(form))
    assert fingerprint(solve(form, executor=two)) == serial
    if form not in ("unrepeatable", "stored", "fresh-stored"):
        return
    with DaskExecutor(three_threads.scheduler_address) as other:
        assert other.slots() == 3
        assert fingerprint(solve(form, executor=other)) == serial


@pytest.mark.parametrize("method", ["auto", "vss-bfgs"])
def test_dask_array_gives_the_answer_of_the_same_numpy_array(method, two):
    pytest.importorskip("vssframe_linesearch")
    data, weights = cloud(20_000), np.linspace(1, 2, 20_000)

    def run(sample, executor=None):
        problem = vf.Expectation(lambda x, xi: xi[1] * squares(x, xi[0]), sample, n_max=19_000)
        return fingerprint(vf.minimize(problem, [0, 0], method, seed=0, executor=executor))

    lazy = (da.from_array(data, chunks=(3000, 1)), weights)
    assert run(lazy, two) == run(lazy) == run((data, weights))


def test_weights_stay_with_the_rows_of_a_dask_array(two):
    data, weights = cloud(20_000), np.arange(20_000) % 3
    here, there = (
        vf.Expectation(squares, sample, mean_jac, weights=weights)
        for sample in (data, da.from_array(data, chunks=(3000, 1)))
    )
    result = vf.minimize(there, [0, 0], seed=0, executor=two)
    assert fingerprint(result) == fingerprint(vf.minimize(here, [0, 0], seed=0))
    assert result.x == pytest.approx(np.average(data, axis=0, weights=weights), abs=1e-5)
    groups = np.arange(20_000) // 50
    shared = vf.validate(there, result, executor=two, cluster=groups)
    assert (shared.x_covariance == vf.validate(here, result, cluster=groups).x_covariance).all()


def test_validation_and_checkpoints_agree_with_serial_ones(two, tmp_path):
    problem = vf.Simulation(centred, n_max=40)
    vf.minimize(problem, [0, 0], seed=0, max_iter=1, executor=two, checkpoint=tmp_path / "run")
    result = vf.minimize(problem, [0, 0], checkpoint=tmp_path / "run")
    assert fingerprint(result) == fingerprint(vf.minimize(problem, [0, 0], seed=0))
    here, there = (vf.validate(problem, result, 0, executor=executor) for executor in (None, two))
    assert (here.interval, *here.x_std_errors) == (there.interval, *there.x_std_errors)


def byte_counter():
    """Return a function, nested so that it is sent by value, that counts a process's writes."""

    def count_bytes():
        from distributed.comm.tcp import TCP

        write = TCP.write
        if not hasattr(write, "total"):

            async def counted(comm, message, *arguments, **options):
                size = await write(comm, message, *arguments, **options)
                is_heartbeat = isinstance(message, dict) and (
                    "heartbeat" in str(message.get("op")) or "heartbeat-interval" in message
                )
                counted.total += 0 if is_heartbeat else size
                return size

            TCP.write, counted.total = counted, 0
        return TCP.write.total

    return count_bytes


def bytes_per_iteration(problem, executor):
    """Return the median traffic of a step: client, scheduler and workers, in every direction."""
    totals, count_bytes = [], byte_counter()

    def note(now):
        totals.append(count_bytes() + sum(executor.client.run(count_bytes).values()))

    slow = vf.compose("saa-ng", step_rule={"initial_step": 0.01})
    vf.minimize(problem, np.zeros(32), slow, seed=0, max_iter=6, callback=note, executor=executor)
    return np.median(np.diff(totals))


@pytest.mark.parametrize("stored", [True, False])
def test_traffic_per_iteration_does_not_grow_with_the_sample(stored, two, monkeypatch):
    def problem(size):
        sample = np.ones(size, np.int8) if stored else lambda rng, size: rng.random(size)
        return vf.Expectation(lambda x, xi: x.sum() - xi, sample, lambda x, xi: x**0, size)

    monkeypatch.setattr(tcp.TCP, "write", tcp.TCP.write)
    # Both sizes have the most blocks that a sample is cut into.
    small, large = (bytes_per_iteration(problem(size), two) for size in (2**19, 2**23))
    assert 1000 < large < 1.1 * small


def test_draws_are_made_on_the_workers(two):
    here = os.getpid()

    def draw(rng, size):
        assert os.getpid() != here or size == 32  # The first few tell the size of a draw.
        return rng.normal([1, 2], size=(size, 2))

    problem = vf.Expectation(squares, draw, squares_jac, n_max=50_000)
    assert vf.minimize(problem, [0, 0], executor=two).x == pytest.approx([1, 2], abs=0.03)


@pytest.mark.parametrize("source", ["array", "dask", "replications"])
def test_killed_worker_changes_nothing(source, two, tmp_path):
    data, trigger = cloud(40_000), tmp_path / "kill"

    def mortal(x, xi):
        try:
            trigger.rename(tmp_path / "killed")
        except FileNotFoundError:
            return centred(x, xi) if source == "replications" else squares(x, xi)
        return os.kill(os.getpid(), signal.SIGKILL)

    def run(**options):
        sample = da.from_array(data, chunks=(7000, 2)) if source == "dask" else data
        problem = vf.Expectation(mortal, sample, squares_jac)
        if source == "replications":
            problem = vf.Simulation(mortal, n_max=40)
        slow = vf.compose("saa-ng", step_rule={"initial_step": 0.1})
        return fingerprint(vf.minimize(problem, [0, 0], slow, seed=0, max_iter=5, **options))

    two.client.wait_for_workers(2)
    before = set(two.client.nthreads())
    serial = run()
    assert run(executor=two, callback=lambda now: now.iteration == 2 and trigger.touch()) == serial
    assert (tmp_path / "killed").exists()
    assert len(before - set(two.client.nthreads())) == 1


def test_array_larger_than_any_workers_memory():
    limit, rows, n = 400 * 2**20, 2**19, 128
    data = da.random.default_rng(0).random((rows, n), chunks=(2**14, n))
    assert data.nbytes > 1.25 * limit
    problem = vf.Expectation(lambda x, xi: x @ x - 2 * xi @ x, data, mean_jac)
    own, resident = psutil.Process(), []
    with DaskExecutor(workers=2, memory_limit=limit) as executor:
        workers, before = set(executor.client.nthreads()), own.memory_info().rss
        result = vf.minimize(
            problem,
            np.zeros(n),
            "saa-bfgs",
            seed=0,
            executor=executor,
            callback=lambda now: resident.append(own.memory_info().rss),
        )
        assert set(executor.client.nthreads()) == workers  # None was ended for its memory.
    assert result.success
    assert max(resident) - before < data.nbytes / 4
    assert result.x == pytest.approx(data.mean(axis=0).compute(scheduler="sync"), abs=1e-5)


def test_local_worker_spills_before_its_process_is_full():
    """Dask's periodic look at the process, which a busy machine delays, is turned off here."""
    limit = 400 * 2**20
    late = {
        f"distributed.worker.memory.{guard}": False for guard in ("spill", "pause", "terminate")
    }
    with dask.config.set(late), DaskExecutor(workers=1, memory_limit=limit) as executor:
        executor.submit(mean_jac, 0, np.ones(1)).result()  # The worker loads SciPy.
        held = [executor.hold(0, np.ones, 2**20) for _ in range(40)]
        assert sum(executor.map(len, held)) == 40 * 2**20
        (resident,) = executor.client.run(lambda: psutil.Process().memory_info().rss).values()
    assert resident < 0.8 * limit  # Dask would pause the worker there.


@pytest.mark.parametrize(
    ("limit", "target", "expected"),
    [(1500 * 2**20, 0.6, 0.5), (100 * 2**20, 0.6, 0.15), (0, 0.6, None), (2**30, False, None)],
)
def test_spilling_follows_the_users_settings(limit, target, expected):
    name = "distributed.worker.memory.target"
    with dask.config.set({name: target}):
        assert worker_config(limit, 2).get(name) == pytest.approx(expected)


def test_local_workers_give_back_what_arrow_frees(two):
    arrow = pytest.importorskip("pyarrow")
    assert two.submit(lambda: arrow.default_memory_pool().backend_name).result() == "system"


def test_exception_arrives_with_the_best_point(two):
    with pytest.raises(KeyError, match="no such state") as caught:
        vf.minimize(vf.Simulation(fails_near_the_minimum, n_max=9), [0, -3], seed=0, executor=two)
    assert caught.value.vssframe_result.x[1] <= 1.5


def test_data_leaves_the_workers_when_the_run_ends(two):
    def placed():
        held = two.client.who_has()
        return {key for key in held if held[key] and key.startswith(("same", "shard"))} - before

    before, during = set(two.client.who_has()), []
    solve("stored", executor=two, max_iter=1, callback=lambda now: during.append(placed()))
    deadline = time.monotonic() + 20
    while placed() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert (bool(during[0]), placed()) == (True, set())


def test_users_client_is_left_running(two):
    with DaskExecutor(two.client) as borrowed:
        assert list(borrowed.map(pow, [2, 3], [5, 2])) == [32, 9]
        assert borrowed.submit(int, "11", base=2).result() == 3
    assert two.submit(abs, -1).result() == 1
    with pytest.raises(vf.InputError, match="shut down"):
        solve("stored", executor=borrowed)


def test_own_cluster_listens_on_loopback_only(two):
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    name = "net_connections" if psutil.version_info >= (6,) else "connections"
    sockets = [c for process in family if process.is_running() for c in getattr(process, name)()]
    assert {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_bad_input(two):
    cases = {
        "pass workers=N": lambda: DaskExecutor(4),
        "workers must be an integer >= 1": lambda: DaskExecutor(workers=0),
        "a size such as '4GB'": lambda: DaskExecutor(memory_limit="plenty"),
        "only for the local cluster": lambda: DaskExecutor(two.client, workers=2),
        r"DaskExecutor\(client\)": lambda: solve("stored", executor=two.client),
        "compute_chunk_sizes": lambda: vf.Expectation(squares, da.ones(9)[da.ones(9) > 0]),
    }
    for message, case in cases.items():
        with pytest.raises(vf.InputError, match=message):
            case()


def test_import_does_not_load_dask():
    script = "import sys, vssframe_dask; sys.exit('dask' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_class_of_a_notebook_reads_the_present_globals_on_a_reused_cluster(two):
    notebook = {"__name__": "notebook"}
    exec("class Model:\n def __call__(self, x, xi): return (x[0] - xi - SHIFT) ** 2", notebook)
    problem = vf.Expectation(notebook["Model"](), np.arange(9.0))
    for notebook["SHIFT"] in (1, 2):
        for executor in (two, None):
            result = vf.minimize(problem, [0], "saa-bfgs", seed=0, executor=executor)
            assert result.x == pytest.approx(4 + notebook["SHIFT"], abs=1e-2)


def test_dask_frame_gives_the_answer_of_the_same_pandas_frame(two):
    pd, dd = pytest.importorskip("pandas"), pytest.importorskip("dask.dataframe")
    frame = pd.DataFrame({"y": cloud()[:, 0], "town": ["Oslo", "Bergen"] * 250})

    def run(sample, executor=None):
        problem = vf.Expectation(lambda x, d: (x[0] - d["y"] * (d["town"] == "Oslo")) ** 2, sample)
        return fingerprint(vf.minimize(problem, [0], "saa-bfgs", seed=0, executor=executor))

    assert run(dd.from_pandas(frame, npartitions=3), two) == run(frame)
